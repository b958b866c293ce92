package main

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgseal/audit"
	"pgseal/internal/printable"
)

// auditLister writes a log, and returns a function that runs audit list on it. No database is involved.
func auditLister(t *testing.T, events ...audit.Event) func(flags string) (stdout string, err error) {
	dir := t.TempDir()
	const columnMap = `
database: postgres://pgseal@127.0.0.1/shop
keys: {provider: env}
audit: {file: audit.jsonl}
columns: {customers.ssn: {}, applicants.ssn: {same_as: customers.ssn}, customers.email: {}}`
	if err := os.WriteFile(filepath.Join(dir, "pgseal.yaml"), []byte(columnMap), 0o600); err != nil {
		t.Fatal(err)
	}
	log, err := audit.Open(audit.Options{Path: filepath.Join(dir, "audit.jsonl"), Key: make([]byte, 32)})
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range events {
		log.Record(&e)
	}
	if err := log.Close(); err != nil {
		t.Fatal(err)
	}
	return func(flags string) (string, error) {
		var out strings.Builder
		root := rootCommand()
		root.SetOut(&out)
		root.SetArgs(append([]string{"audit", "list", "-c", filepath.Join(dir, "pgseal.yaml")}, strings.Fields(flags)...))
		err := root.ExecuteContext(t.Context())
		return out.String(), err
	}
}

func TestAuditListFilters(t *testing.T) {
	march := time.Date(2020, 3, 4, 9, 30, 0, 0, time.UTC)
	list := auditLister(t,
		audit.Event{Time: march, Kind: "statement", Outcome: "ok", Role: "app", Columns: []string{"customers.email", "customers.ssn"}},
		audit.Event{Time: march.AddDate(0, 0, 1), Kind: "statement", Outcome: "denied", Role: "support", Columns: []string{"customers.ssn"}},
		audit.Event{Kind: "statement", Outcome: "unsupported", Role: "app", Columns: []string{"customers.email"}},
		audit.Event{Kind: "login", Outcome: "denied", Role: "intern"},
	)
	for flags, want := range map[string]string{
		"": "1234", "--denied": "24", "--outcome refused": "234", "--outcome ok,unsupported": "13", "--kind login": "4",
		"--role app": "13", "--role support --role intern": "24", "--role app --denied": "",
		"--column public.customers.email": "13", "--column applicants.ssn": "12",
		"--since 7d": "34", "--since 2020-03-05": "234", "--until 2020-03-05T10:30:00+01:00": "1",
		"--last 2": "34", "--last 1 --role app": "3",
	} {
		out, err := list("--json " + flags)
		var records []audit.Record
		if err == nil {
			err = json.Unmarshal([]byte(out), &records)
		}
		got := ""
		for _, r := range records {
			got += fmt.Sprint(r.Seq)
		}
		if err != nil || got != want {
			t.Errorf("%s: got records %q and %v, want %q", flags, got, err, want)
		}
	}
	for flags, want := range map[string]string{
		"--outcome deny": "not one of", "--kind sql": "not one of", "--since yesterday": "an age", "--json --csv": "choose one",
		"--since 1h --until 2h": "earlier", "--fleet": "audit.table",
	} {
		if _, err := list(flags); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", flags, err, want)
		}
	}
}

func TestAuditListTable(t *testing.T) {
	when := time.Date(2026, 3, 4, 9, 30, 0, 0, time.UTC)
	got, err := auditLister(t,
		audit.Event{Time: when, Outcome: "denied", Role: "support", Columns: []string{"a.b"}, Rule: "grant.search", Statement: "SELECT ?"},
		audit.Event{Time: when, Kind: "key", Outcome: "ok", Actor: "ops", Action: "rotate", KeyVersion: "v2", Reason: "yearly"},
	)("")
	const want = `TIME (UTC)           ROLE     ACTOR  OUTCOME  COLUMNS  ROWS  WHY           WHAT
2026-03-04 09:30:00  support  -      denied   a.b      0     grant.search  SELECT ?
2026-03-04 09:30:00  -        ops    ok       -        0     yearly        key rotate v2
`
	if err != nil || got != want {
		t.Errorf("got %v and\n%s", err, got)
	}
}

func TestAuditListKeepsClientTextInert(t *testing.T) {
	cells := map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(1)": "'@SUM(1)", "  =1": "'  =1", "＝1": "'＝1", "a;=1": "a;'=1", "a = 1": "a = 1",
		"\t=1": `\u0009=1`, "a\r\n=1": `a\u000d\u000a=1`, "\x1b[2J\u009b\u202e\x7f": `\u001b[2J\u009b\u202e\u007f`,
	}
	var events []audit.Event
	for text := range cells {
		events = append(events, audit.Event{Role: text, Purpose: text, Statement: text})
	}
	list, out := auditLister(t, events...), map[string]string{}
	for _, flag := range []string{"", "--json", "--csv"} {
		var err error
		out[flag], err = list(flag)
		if err != nil || strings.ContainsFunc(strings.ReplaceAll(out[flag], "\n", ""), printable.Steers) {
			t.Fatalf("%s: got %v and %q", flag, err, out[flag])
		}
	}
	var records []audit.Record
	if err := json.Unmarshal([]byte(out["--json"]), &records); err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(strings.NewReader(out["--csv"])).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for i, e := range events {
		if cell := rows[i+1][slices.Index(rows[0], "purpose")]; cell != cells[e.Purpose] || records[i].Purpose != e.Purpose {
			t.Errorf("%q became %q in CSV and %q in JSON", e.Purpose, cell, records[i].Purpose)
		}
	}
}
