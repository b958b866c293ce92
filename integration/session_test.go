package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtest"
)

func TestStringsThatTheServerWouldReadOtherwiseAreRefused(t *testing.T) {
	_, proxy := startPeople(t, "")
	w := harness.Dial(t, proxy.URL("app"))
	const write = `UPDATE people SET notes = 'hush-\n' WHERE id = 1`
	expectReplies(t, w, script("Q SET standard_conforming_strings = off; "+write), "SET", "error 0A000", "ready I")
	expectReplies(t, w, script("P - SET standard_conforming_strings = off", "B - -", "E -", "P - "+write, "S"),
		"ParseComplete", "BindComplete", "SET", "error 0A000", "ready I")
	expectReplies(t, w, script("Q SET standard_conforming_strings = off", "Q "+write, "Q "+strings.Replace(write, "'", "E'", 1)),
		"SET", "ready I", "error 0A000", "ready I", "UPDATE 1", "ready I")
}

// The proxy has read neither function, so only the type of a result column can stop them.
func TestRowsFromADirectlyMadeFunctionAreChecked(t *testing.T) {
	env, proxy := startPeople(t, "")
	harness.Exec(t, env.Direct("app"), `CREATE FUNCTION open_on(query text) RETURNS void LANGUAGE plpgsql AS
		$$DECLARE c refcursor := 'c'; BEGIN OPEN c FOR EXECUTE query; END$$`)
	for _, c := range []struct{ role, query, want string }{
		{"app", "SELECT p FROM people p", "0A000"},
		{"app", "SELECT ssn FROM people", ""},
		{"intern", "SELECT ssn FROM people", "42501"},
	} {
		got := harness.Dial(t, proxy.URL(c.role)).Query(fmt.Sprintf("BEGIN; SELECT open_on('%s'); FETCH c", c.query))
		if revealed := harness.FindCanary([]byte(fmt.Sprint(got.Rows))) != ""; got.SQLState != c.want || revealed != (c.want == "") {
			t.Errorf("%s as %s: %+v", c.query, c.role, got)
		}
	}
}

func TestCopyThatTheServerFailsMidway(t *testing.T) {
	_, proxy := startPeople(t, "")
	w := harness.Dial(t, proxy.URL("app"))
	w.Send(script("Q COPY people (id, ssn) FROM STDIN", "d one\t900-44-0004\n")...)
	for reply := ""; reply != "ready I"; {
		reply = describeMessage(w.Receive())
	}
	expectReplies(t, w, script("d 5\t900-55-0005\n", "c", "Q SELECT FROM people"), "columns", "row []", "row []", "row []", "SELECT 3", "ready I")
}

func TestGrantWithdrawnBetweenBindAndExecute(t *testing.T) {
	env, proxy := startPeople(t, "")
	portals := map[string]*harness.Wire{}
	for _, sql := range []string{"UPDATE people SET notes = 'hush-new' WHERE id = 1", "SELECT id FROM people WHERE ssn = '900-11-0001'", "SELECT ssn FROM people"} {
		portals[sql] = harness.Dial(t, proxy.URL("app"))
		portals[sql].Query("BEGIN")
		portals[sql].Exchange("", script("P - "+sql, "B p -", "S")...)
	}
	env.WriteMap(peopleMap + "roles: {}")
	proxy.Reload()
	other := proxy.Connect("app")
	harness.Eventually(t, "the grant is withdrawn", func() bool { return accessDenied(t, other, "SELECT ssn FROM people") })
	for sql, w := range portals {
		if got := w.Exchange("", script("E p", "S")...); got.SQLState != "42501" || got.Rows != nil || got.Status != "E" {
			t.Errorf("%s: %+v", sql, got)
		}
	}
}

const purposeRole = `roles: {app: {reveal: ["*"], write: ["*"], require_purpose: true}}` + "\n"

func TestEveryWayToStateAPurpose(t *testing.T) {
	_, proxy := startPeople(t, purposeRole)
	const read = "SELECT notes FROM people WHERE id = 1"
	wantAccess(t, pgtest.Connect(t, proxy.URL("app")+"&options=-c%20pgseal.purpose%3Dreport"), read, "hush-one")
	for _, statements := range [][]string{
		{"SELECT set_config('pgseal.purpose', 'report', false)"},
		{"PREPARE say AS SELECT set_config($1, $2, false)", "EXECUTE say('pgseal.purpose', 'report')"},
	} {
		conn := proxy.Connect("app")
		harness.Fails(t, conn, "42501", read)
		for _, sql := range statements {
			harness.Exec(t, conn, sql)
		}
		wantAccess(t, conn, read, "hush-one")
	}
}

func TestALongPurposeRevealIsRecordedBeforeItsFirstRow(t *testing.T) {
	env, proxy := startPeople(t, purposeRole)
	w := harness.Dial(t, proxy.URL("app"))
	w.Query("SET pgseal.purpose = 'export'")
	w.Send(script("Q SELECT notes, generate_series(1, 1000000000000) FROM people WHERE id = 1")...)
	w.Receive()
	if _, isRow := w.Receive().(*pgproto3.DataRow); !isRow {
		t.Fatal("no row came")
	}
	proxy.Kill()
	records := auditRecords(t, env, "--last", "1")
	if r := records[0]; r.Action != "begin" || r.Purpose != "export" || fmt.Sprint(r.Revealed) != "[people.notes]" {
		t.Errorf("the last record is %+v", r)
	}
}

func TestASettingFixedAtStartIsReportedOnReload(t *testing.T) {
	env, proxy := startPeople(t, "")
	env.WriteMap(peopleMap + "audit: {file: audit-moved.jsonl}")
	proxy.Reload()
	proxy.WaitForLog("only after a restart")
	expectPeople(t, proxy)
}
