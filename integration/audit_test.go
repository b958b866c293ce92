package integration

import (
	"encoding/json"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/jackc/pgx/v5"

	"pgseal/audit"
	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtemp"
	"pgseal/internal/pgtest"
)

const auditEndpoints = `
console: {listen: "${TEST_CONSOLE}", token: token-for-tests-only}
telemetry: {listen: "${TEST_TELEMETRY}"}
`

func auditRecords(t *testing.T, env *harness.Env, filters ...string) (records []audit.Record) {
	t.Helper()
	auditMust(t, json.Unmarshal([]byte(env.Run(append([]string{"audit", "list", "--json"}, filters...)...)), &records))
	return records
}

func auditMust(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantAuditRules does not wait: a refusal is on disk before its reply.
func wantAuditRules(t *testing.T, env *harness.Env, want ...string) {
	t.Helper()
	var got []string
	for _, r := range auditRecords(t, env, "--denied") {
		got = append(got, r.Rule)
	}
	if !slices.Equal(got, want) {
		t.Errorf("denied by the rules %v, want %v", got, want)
	}
}

func auditGet(t *testing.T, addr, path string) (status int, body string) {
	t.Helper()
	response, err := http.Get("http://" + addr + path)
	auditMust(t, err)
	data, err := io.ReadAll(response.Body)
	auditMust(t, err)
	auditMust(t, response.Body.Close())
	return response.StatusCode, string(data)
}

func TestAuditRecordsSayWhoDidWhat(t *testing.T) {
	env, proxy := startAccess(t, accessRoles)
	connect := func(role string) *pgx.Conn {
		conn := pgtest.Connect(t, proxy.URL(role)+"&application_name=desk")
		harness.Exec(t, conn, "SET pgseal.actor = 'agent 7'; SET pgseal.purpose = 'case 12'")
		return conn
	}
	support, compliance, start := connect("support"), connect("compliance"), time.Now()
	harness.Exec(t, support, "SELECT name FROM customers")
	harness.Exec(t, support, "SELECT ssn /* hush-comment */ FROM customers WHERE email = 'boris@canary.example'")
	harness.Exec(t, support, "UPDATE customers SET notes = $1 WHERE id < 3", "hush-note")
	harness.Fails(t, support, "42501", "SELECT id FROM customers WHERE ssn = '900-11-2233'")
	harness.Fails(t, support, "0A000", "SELECT id FROM customers ORDER BY email")
	if _, err := pgx.Connect(t.Context(), strings.Replace(proxy.URL("intern"), pgtest.Password, "hush-password", 1)); err == nil {
		t.Fatal("a wrong password was accepted")
	}
	harness.Eventually(t, "the failed login is recorded", func() bool { return len(auditRecords(t, env, "--kind", "login")) > 0 })
	harness.Exec(t, compliance, "SELECT id, ssn FROM customers ORDER BY id")
	proxy.Kill() // the reveal had to be on disk before its reply

	ssn, email, notes := []string{"customers.ssn"}, []string{"customers.email"}, []string{"customers.notes"}
	want := []audit.Event{
		{Outcome: "ok", Columns: slices.Concat(email, ssn), Masked: ssn, Searched: email, Rows: 1, Statement: "SELECT ssn FROM customers WHERE email = ?"},
		{Outcome: "ok", Columns: notes, Written: notes, Rows: 2, Statement: "UPDATE customers SET notes = $1 WHERE id < ?"},
		{Outcome: "denied", Columns: ssn, SQLState: "42501", Rule: "grant.search", Statement: "SELECT id FROM customers WHERE ssn = ?"},
		{Outcome: "unsupported", Columns: email, SQLState: "0A000", Rule: "sql.order", Statement: "SELECT id FROM customers ORDER BY email"},
		{Outcome: "denied", Kind: "login", Role: "intern", SQLState: "28P01"},
		{Outcome: "ok", Role: "compliance", Columns: ssn, Revealed: ssn, Rows: 3, PrimaryKeys: []string{"1", "2", "3"}, Statement: "SELECT id, ssn FROM customers ORDER BY id"},
	}
	var got []audit.Event
	for _, r := range auditRecords(t, env, "--role", "support", "--role", "compliance", "--role", "intern") {
		explained := r.Message != "" && (r.Hint != "" || r.Kind == "login")
		if r.Time.Before(start) || !strings.HasPrefix(r.Address, "127.0.0.1") || r.Refused() != explained || !r.Refused() && r.DurationUS <= 0 {
			t.Errorf("incomplete: %+v", r)
		}
		if r.Kind == "login" {
			r.Rule = ""
		}
		got = append(got, r.Event)
	}
	for i := range want {
		if e := &want[i]; e.Kind == "" {
			e.Kind, e.Actor, e.Purpose, e.Application = "statement", "agent 7", "case 12", "desk"
			if e.Role == "" {
				e.Role = "support"
			}
		}
	}
	if diff := cmp.Diff(want, got, cmpopts.SortSlices(strings.Compare),
		cmpopts.IgnoreFields(audit.Event{}, "Time", "Address", "DurationUS", "Message", "Hint")); diff != "" {
		t.Errorf("records (-want +got):\n%s", diff)
	}
	if len(auditRecords(t, env, "--kind", "schema")) == 0 {
		t.Error("no schema change was recorded")
	}
}

func TestAuditChainSpansProxiesCommandsAndCrashes(t *testing.T) {
	env, first := startAccess(t, "audit: {file: audit.jsonl, table: true}")
	second := env.Serve()
	for _, proxy := range []*harness.Proxy{first, second} {
		harness.Fails(t, proxy.Connect("intern"), "42501", accessRead)
		env.Run("keys", "rotate", "customers.notes", "--yes")
	}
	first.Kill()
	second.Kill()
	first.Start()
	harness.Fails(t, first.Connect("intern"), "42501", accessRead)
	first.Stop()
	if out := env.Run("audit", "verify"); !strings.Contains(out, "intact") || len(auditRecords(t, env, "--role", "intern")) != 3 {
		t.Errorf("verify said %s", out)
	}
	bySeq := cmpopts.SortSlices(func(a, b audit.Record) bool { return a.Seq < b.Seq })
	if diff := cmp.Diff(auditRecords(t, env), auditRecords(t, env, "--fleet"), bySeq); diff != "" {
		t.Errorf("the copy differs (-file +table):\n%s", diff)
	}

	data, err := os.ReadFile(env.Path("audit.jsonl"))
	auditMust(t, err)
	lines := strings.SplitAfter(string(data), "\n")
	for want, changed := range map[string]string{
		"was edited":                          strings.Replace(string(data), "intern", "nobody", 1),
		"audit.jsonl:2: record 2 was removed": lines[0] + strings.Join(lines[2:], ""),
		"the tail is cut off":                 strings.Join(lines[:len(lines)-2], ""),
		"torn":                                string(data) + lines[0][:30],
	} {
		env.WriteFile("audit.jsonl", changed)
		if result := env.Try("audit", "verify"); !strings.Contains(result.Stdout, want) || (result.Code == 0) != (want == "torn") {
			t.Errorf("want %q, got %+v", want, result)
		}
	}
}

func TestAuditOutageStopsReveals(t *testing.T) {
	env, proxy := startAccess(t, accessRoles+auditEndpoints)
	app, support, compliance := proxy.Connect("app"), proxy.Connect("support"), newAccessClient(t, proxy.URL("compliance"))
	harness.Fails(t, proxy.Connect("intern"), "42501", accessRead) // now nothing is waiting to be written
	path := env.Path("audit.jsonl")
	// Both swaps are atomic: in a gap the proxy would start a new file.
	auditMust(t, os.Link(path, path+".kept"))
	auditMust(t, os.Symlink(env.Dir, path+".broken"))
	auditMust(t, os.Rename(path+".broken", path))

	// A purpose reveal is the first to meet the fault, and must not get ahead of its record.
	err := compliance.run(t.Context(), harness.Simple, "SET pgseal.purpose = 'case 12'; "+accessRead)
	if harness.SQLState(err) != "58000" || strings.Contains(string(compliance.received), accessSSN) {
		t.Errorf("got %v and %q", err, compliance.received)
	}
	for _, sql := range []string{accessRead, "COPY customers TO STDOUT", "DELETE FROM customers RETURNING ssn"} {
		harness.Fails(t, app, "58000", sql)
	}
	wantAccess(t, app, "SELECT count(*)::text FROM customers", "3")
	wantAccess(t, support, accessRead, "***-**-2233")
	if status, _ := auditGet(t, proxy.TelemetryAddr, "/readyz"); status != http.StatusServiceUnavailable {
		t.Errorf("/readyz: %d", status)
	}
	if _, page := auditGet(t, proxy.TelemetryAddr, "/metrics"); !strings.Contains(page, "pgseal_audit_writable 0") {
		t.Error("the metrics do not show the outage")
	}

	auditMust(t, os.Rename(path+".kept", path))
	harness.Eventually(t, "reveals resume", func() bool {
		_, err := app.Exec(t.Context(), accessRead)
		return err == nil
	})
	proxy.Stop()
	env.Run("audit", "verify")
	if len(auditRecords(t, env, "--role", "support")) != 1 {
		t.Error("the record of a mask shown during the outage was lost")
	}
}

func TestAuditNoValueInAnyLogMetricOrTrace(t *testing.T) {
	var mu sync.Mutex
	var exported []byte
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		mu.Lock()
		defer mu.Unlock()
		exported = append(exported, body...)
	}))
	defer collector.Close()
	cluster := pgtest.NewCluster(t, pgtemp.Options{Settings: map[string]string{"log_statement": "all"}})
	env := harness.NewOn(t, cluster, accessColumns+accessRoles+auditEndpoints)
	env.Vars["OTEL_EXPORTER_OTLP_ENDPOINT"] = collector.URL
	env.Apply()
	proxy := serveAccess(t, env)
	app := proxy.Connect("app")
	for _, sql := range []string{"CREATE TABLE keyed AS SELECT ssn FROM customers", "ALTER TABLE keyed ADD PRIMARY KEY (ssn)", "SELECT ssn FROM keyed"} {
		harness.Exec(t, app, sql)
	}

	for _, role := range []string{"app", "intern"} {
		for _, mode := range harness.Modes {
			client := newAccessClient(t, proxy.URL(role))
			for _, sql := range accessLines(`
SELECT * FROM customers WHERE ssn = '900-11-2233' -- hush-comment
SELECT * FROM customers WHERE ssn = E'900-11-2233' OR email = $x$annabel@canary.example$x$
SELECT * FROM customers WHERE ssn LIKE '900-11-2233%'
SELECT * FROM customers WHERE ssn = 900-11-2233
SELECT * FROM customers WHERE ssn = "900-11-2233"
SELECT * FROM customers WHERE email = annabel@canary.example
SELECT * FROM customers WHERE card = 4000001234567899
SELEKT * FROM customers WHERE ssn = '900-11-2233'
SELECT * FROM customers WHERE ssn '900-11-2233' '900-11-2233'
SELECT * FROM customers WHERE ssn = '900-11-2233
SELECT * FROM customers /* 900-11-2233
UPDATE customers SET name = 'O'Neil', ssn = '900-11-2233'
UPDATE customers SET notes = hush-unquoted
UPDATE customers SET born = '1931-02-31'
UPDATE customers SET born = 'hush-no-date'::date
INSERT INTO customers (id, ssn) VALUES (9, '900-11-2233')
INSERT INTO customers (id, ssn) VALUES (100, '900-00-0100')
INSERT INTO customers (id, ssn) VALUES (9, '900-00-0009', 'hush-extra')
INSERT INTO customers (id, snn) VALUES (9, '900-00-0009')
DO $$ BEGIN UPDATE customers SET ssn = '900-11-2233';END $$
EXPLAIN SELECT id FROM customers WHERE ssn = '900-11-2233'`) {
				if err := client.run(t.Context(), mode, sql); err != nil && harness.SQLState(err) == "" {
					t.Fatalf("%s: %v", sql, err)
				}
				if leak := proxy.Tap.Leak(); leak != "" {
					t.Errorf("%s, %s, %s: %s", role, mode, sql, leak)
				}
			}
		}
	}
	_, metrics := auditGet(t, proxy.TelemetryAddr, "/metrics")
	_, console := auditGet(t, proxy.ConsoleAddr, "/?token=token-for-tests-only")
	proxy.Stop()
	mu.Lock()
	defer mu.Unlock()
	for name, c := range map[string]struct{ text, proof string }{
		"the audit log":    {env.Run("audit", "list", "--json"), "FROM customers"},
		"the proxy's log":  {proxy.Log(), "FROM customers"},
		"metrics":          {metrics, "customers.ssn"},
		"console":          {console, "FROM customers"},
		"OTLP":             {string(exported), "FROM customers"},
		"the server's log": {cluster.Log(), "customers"},
	} {
		if canary := harness.FindCanary([]byte(c.text)); canary != "" || strings.Contains(c.text, "annabel") || !strings.Contains(c.text, c.proof) {
			t.Errorf("%s: found %q or an unquoted word, or lacks %q", name, canary, c.proof)
		}
	}
}

func TestAuditConsoleAndMetricsShowRealTraffic(t *testing.T) {
	env, proxy := startAccess(t, accessRoles+auditEndpoints)
	app, support := proxy.Connect("app"), proxy.Connect("support")
	harness.Exec(t, app, "SELECT ssn FROM customers")
	harness.Exec(t, support, "SELECT ssn FROM customers WHERE email = 'boris@canary.example'")
	harness.Fails(t, app, "0A000", "SELECT id FROM customers ORDER BY ssn")
	refusal := harness.Fails(t, support, "42501", "SELECT id FROM customers WHERE ssn = '900-11-2233'")
	harness.Fails(t, support, "42501", "SELECT id FROM customers WHERE ssn = '900-44-5566'")

	if status, _ := auditGet(t, proxy.ConsoleAddr, "/"); status != http.StatusUnauthorized {
		t.Errorf("without the token: %d", status)
	}
	shows := func(addr, path string, phrases ...string) (page string) {
		t.Helper()
		for _, phrase := range phrases {
			harness.Eventually(t, path+" shows "+phrase, func() bool {
				_, page = auditGet(t, addr, path)
				return strings.Contains(page, phrase)
			})
		}
		return page
	}
	const token = "?token=token-for-tests-only"
	link := regexp.MustCompile(`/denial/\w+`).FindString(shows(proxy.ConsoleAddr, "/"+token, "3 refusals of 2 roles, in 2 groups"))
	shows(proxy.ConsoleAddr, link+token, "Denied to support", "grant.search", html.EscapeString(refusal.Hint))
	shows(proxy.ConsoleAddr, "/reveals"+token, "3 rows in 1 statement")
	shows(proxy.ConsoleAddr, "/columns"+token, ">sealed<", "current")
	shows(proxy.ConsoleAddr, "/integrity"+token, "The chain verifies")
	shows(proxy.TelemetryAddr, "/readyz", "ok")
	shows(proxy.TelemetryAddr, "/metrics",
		`pgseal_statements_total{outcome="denied"} 2`+"\n", `pgseal_statements_total{outcome="unsupported"} 1`+"\n",
		`pgseal_values_revealed_total{role="app"} 3`+"\n", `pgseal_values_revealed_total{role="compliance"} 0`+"\n",
		"pgseal_values_sealed_total 8\n", "pgseal_values_opened_total 3\n", "pgseal_values_masked_total 1\n", "pgseal_values_searched_total 1\n",
		"pgseal_connections 3\n", "pgseal_drift_relations 0\n", "pgseal_key_service_duration_seconds_count")

	env.Run("keys", "rotate", "customers.ssn", "--yes")
	harness.Exec(t, app, accessRead)
	harness.Exec(t, env.Direct("app"), `UPDATE customers SET notes.encrypted = (notes).encrypted || '\x00'::bytea WHERE id = 1`)
	harness.Fails(t, app, "XX001", "SELECT notes FROM customers")
	harness.Exec(t, env.Direct("app"), "ALTER TABLE customers DROP card, ADD card text")
	shows(proxy.TelemetryAddr, "/metrics", "pgseal_old_key_uses_total 1\n", "pgseal_open_failures_total 1\n", "pgseal_drift_relations 1\n",
		`pgseal_keys_versions{column="customers.ssn",purpose="data",state="retired"} 1`)
}
