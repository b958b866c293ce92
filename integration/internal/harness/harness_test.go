package harness

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/pgtemp"
	"pgseal/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(Main(m)) }

func tapped(t *testing.T) (*Tap, string) {
	db := pgtest.NewDatabase(t)
	tap := NewTap(t, db.Cluster.Addr())
	return tap, pgtemp.URL(tap.Addr, "app", pgtest.Password, db.Name)
}

func TestTapSeesCanaries(t *testing.T) {
	tap, url := tapped(t)
	tap.Watch("Open Sesame")
	conn := pgtest.Connect(t, url)
	for sql, leaks := range map[string]bool{
		"SELECT '900-11-0001'":                                        true,
		"SELECT 'ADA@CANARY.EXAMPLE'":                                 true,
		"SELECT 'hu' || 'sh-from the server'":                         true,
		`SELECT '\x3930302d31312d30303031'::bytea IS NULL`:            true,
		"SELECT 876543210000 + 985":                                   true,
		"SELECT 76543200 + 10.25":                                     true,
		"SELECT ('5ec2' || 'e7ed-0000-4000-8000-000000000001')::uuid": true,
		"SELECT 'open sesame'":                                        true,
		"SELECT '***-**-0001', '800-11-0001', '2031-02-03', 'hush'":   false,
	} {
		rows, _ := conn.Query(t.Context(), sql) // asks for binary results
		if rows.Close(); rows.Err() != nil {
			t.Fatal(rows.Err())
		}
		if leak := tap.Leak(); (leak != "") != leaks {
			t.Errorf("%s: the tap saw %q", sql, leak)
		}
	}
}

func TestCanaryIsFoundOnceWhereverAReadEnds(t *testing.T) {
	data := []byte("a-b 900-11-0001 c-d")
	for cut := range len(data) {
		first, second := firstMatch(canaries, data[:cut], 0), firstMatch(canaries, data, cut)
		if first+second != "900-11-0001" {
			t.Errorf("cut at %d: found %q, then %q", cut, first, second)
		}
	}
}

func TestTapRecordsAndBreaksLinks(t *testing.T) {
	tap, url := tapped(t)
	conn := pgtest.Connect(t, url)
	if sent := tap.Record(func() { Exec(t, conn, "SELECT 41 + 1") }); !bytes.Contains(sent, []byte("SELECT 41 + 1")) {
		t.Errorf("recorded %q", sent)
	}
	tap.Block()
	if err := conn.Ping(t.Context()); err == nil {
		t.Error("a link survived Block")
	}
	if _, err := pgx.Connect(t.Context(), url); err == nil {
		t.Error("a new link got through Block")
	}
	tap.Restore()
	tap.Stall()
	if _, err := pgx.Connect(t.Context(), url+"&connect_timeout=1"); err == nil {
		t.Error("a new link got through Stall")
	}
	tap.Restore()
	Exec(t, pgtest.Connect(t, url), "SELECT 1")
}

// Two plain databases that differ on purpose show that each kind of
// difference is noticed, in every mode.
func TestCasesNoticeDifferences(t *testing.T) {
	left, right := pgtest.NewDatabase(t), pgtest.NewDatabase(t)
	const both = "CREATE TABLE empty (id int, day date); CREATE TYPE mood AS ENUM ('calm');"
	Exec(t, left.Connect(t, "app"), both+`CREATE TABLE t (v text, n varchar(3), p int, a int, CONSTRAINT one UNIQUE (p));
		INSERT INTO t VALUES (NULL, 'x', 1, 1); CREATE TABLE u (a int)`)
	Exec(t, right.Connect(t, "app"), both+`CREATE TABLE t (v text, n varchar(4), p bigint, b int, CONSTRAINT two UNIQUE (p));
		INSERT INTO t VALUES ('', 'x', 1, 1); CREATE TABLE u (b int); REVOKE ALL ON empty FROM app`)
	cases, err := ParseCases(`
-- same: holds: values
SELECT {{'it''s'}}::text, {{NULL}}::int, {{'2001-02-03'}}::date,
  {{'calm'}}::mood, {{''}}::text
SELECT {{'not a date'}}::date
-- same: holds: copy
COPY empty FROM STDIN
1	2001-02-03
\.
COPY empty TO STDOUT
-- same: NULL or empty
SELECT v FROM t
-- same: typmod
SELECT n FROM t
-- same: type
SELECT p FROM t
-- same: name
SELECT * FROM u
-- same: tag
DELETE FROM t WHERE v IS NULL
-- same: constraint
INSERT INTO t (p) VALUES ({{'1'}})
-- same: error
SELECT a FROM u
-- same or refused: another error
SELECT a FROM u
-- unsupported: not refused
SELECT 1
-- denied: holds: refused
TRUNCATE empty
`)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range cases {
		for _, mode := range Modes {
			t.Run(c.Name+"/"+string(mode), func(t *testing.T) {
				fault := c.Run(NewPair(t, left.URL("app"), right.URL("app")), mode)
				if (fault == "") != strings.HasPrefix(c.Name, "holds") {
					t.Errorf("fault: %q", fault)
				}
			})
		}
	}
}

func TestOnlyTheOutermostOrderCounts(t *testing.T) {
	for sql, want := range map[string]bool{
		"SELECT a FROM t": false,
		"SELECT '(', rank() OVER (ORDER BY a) FROM t":            false,
		"SELECT '(', rank() OVER (ORDER BY a) FROM t order by 2": true,
		"COPY (SELECT a FROM t ORDER BY a) TO STDOUT":            true,
	} {
		if got := (Statement{SQL: sql}).ordered(); got != want {
			t.Errorf("%s: got %v", sql, got)
		}
	}
}
