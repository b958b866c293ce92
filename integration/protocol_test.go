package integration

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"pgseal/integration/internal/harness"
)

var pipelineCount = flag.Int("pipelines", 300, "how many random pipelines to compare with plain PostgreSQL")

const (
	peopleMap = `
columns:
  people.ssn:   {search: true}
  people.notes: {}
  people.born:  {type: date}
  later.iban:   {search: true}
`
	peopleTable = `CREATE TABLE people (id int PRIMARY KEY, ssn text UNIQUE, notes text, born date)`
	peopleRows  = `INSERT INTO people VALUES (1, '900-11-0001', 'hush-one', '1931-02-03'), (2, '900-22-0002', NULL, NULL), (3, '900-33-0003', 'hush-three', NULL)`
)

// startPeople starts a proxy in front of the table people. more is added to the map.
func startPeople(t *testing.T, more string) (*harness.Env, *harness.Proxy) {
	t.Helper()
	env, proxy := harness.Start(t, peopleMap+more)
	harness.Exec(t, proxy.Connect("app"), peopleTable+";"+peopleRows)
	return env, proxy
}

func TestProtocolMatchesPostgreSQL(t *testing.T) {
	const find = "P find SELECT id, ssn, notes FROM people WHERE ssn = $1"
	const all = "SELECT * FROM people ORDER BY id"
	scripts := map[string][]string{
		"execute without describe": {find, "B - find 900-11-0001", "E -", "Bb - find 900-33-0003", "E -", "S"},
		"describe, then run in later batches": {
			find, "DS find", "S", "Bb - find 900-11-0001", "E -", "S", "B - find 900-22-0002", "DP -", "E -", "S",
		},
		"interleaved suspended portals": {
			"Q BEGIN", "P all " + all, "B a all", "Bb b all", "E a 1", "E b 2", "S", "E a 1", "E b 2", "E a 5", "CP a", "E a", "S",
		},
		"an error skips the rest of its batch": {
			"P - SELECT 1/0", "B - -", "E -", find, "B - find 900-11-0001", "E -", "S", "B - find 900-11-0001", "E -", "S",
		},
		"a failed Parse keeps the statement of that name": {
			find, "S", "P find SELECT $1::text", "S", "B - find 900-11-0001", "E -", "S",
		},
		"a skipped Close keeps the statement": {
			find, "S", "P - SELECT nope", "CS find", "S", "Q SELECT 1", "DS find", "S",
		},
		"a Query destroys the unnamed statement": {"P - SELECT id FROM people WHERE ssn = $1", "S", "Q SELECT 1", "B - - 900-11-0001", "E -", "S"},
		"wrong number of parameters":             {find, "B - find 900-11-0001 900-22-0002", "E -", "S"},
		"two statements in one Parse":            {"P - SELECT 1; SELECT id FROM people WHERE ssn = '900-11-0001'", "S"},
		"empty statements":                       {"Q ", "Q ;", "P - ", "B - -", "DP -", "E -", "S"},
		"Parse and PREPARE share their names": {
			find, "S", "Q EXECUTE find('900-11-0001')", "Q PREPARE find AS SELECT 1", "Q DEALLOCATE find",
			"Q PREPARE find AS SELECT notes FROM people WHERE ssn = $1", "DS find", "B - find 900-33-0003", "E -", "S",
		},
		"DISCARD ALL": {find, "S", "Q DISCARD ALL", "B - find 900-11-0001", "E -", "S", find, "B - find 900-11-0001", "E -", "S"},
		"a cursor as a portal": {
			"Q BEGIN", "Q DECLARE c CURSOR FOR " + all, "E c 1", "S", "P - FETCH 1 FROM c", "Bb - -", "E -", "S",
			"Q DECLARE b BINARY CURSOR FOR " + all, "Q FETCH ALL FROM b",
		},
		"a portal's name goes to a cursor": {
			"Q BEGIN", "P - SELECT 1", "B c -", "E c", "S", "Q CLOSE c", "Q DECLARE c CURSOR FOR " + all, "E c", "S",
		},
		"DDL and use in one batch": {
			"P - CREATE TABLE later (id int, iban text UNIQUE)", "B - -", "E -", "P - INSERT INTO later VALUES (1, $1) RETURNING *",
			"B - - hush-iban", "E -", "B - - hush-iban", "E -", "S", "Q SELECT * FROM later",
		},
		"a statement prepared behind DDL and bound in the next batch": {
			"P - CREATE TEMP TABLE scratch (id int)", "B - -", "E -", "P - CREATE TABLE twin (LIKE people)", "B - -", "E -",
			"P s INSERT INTO twin (id, ssn) VALUES (1, $1) RETURNING ssn", "S", "B - s 900-11-0001", "E -", "S", "Q DROP TABLE twin",
		},
		"a Bind that fails to take a portal's name": {
			"Q BEGIN", "P plain SELECT 1, 'a', 'b', NULL::date", "DS plain", "P all " + all, "B p all", "S", "Q SAVEPOINT a",
			"B p plain", "S", "Q ROLLBACK TO a", "E p", "S",
		},
		"a skipped Close keeps the portal": {
			"Q BEGIN", "P all " + all, "B p all", "S", "Q SAVEPOINT a", "P - SELECT nope", "CP p", "S", "Q ROLLBACK TO a", "E p", "S",
		},
		"a Describe after each Bind": {
			find, "S", "B - find 900-11-0001", "DP -", "E -", "S", "Bb - find 900-11-0001", "DP -", "E -", "S",
			"Bb - find 900-33-0003", "DP -", "DP -", "E -", "S", "B - find 900-33-0003", "DP -", "E -", "S",
		},
		"CONCURRENTLY behind a Close": {
			"CS old", "P - CREATE INDEX CONCURRENTLY by_id ON people (id, ssn)", "B - -", "E -", "S", "Q DROP INDEX by_id",
		},
		"DDL and use in one message, which fails": {
			"Q CREATE TABLE later (iban text); INSERT INTO later VALUES ('hush-a'); SELECT * FROM later; SELECT 1/0", "Q SELECT * FROM later",
		},
		"transactions within one message": {
			"Q UPDATE people SET notes = 'hush-a'; BEGIN; UPDATE people SET notes = 'hush-b' WHERE id = 1", "Q ROLLBACK; " + all,
			"Q UPDATE people SET notes = 'hush-c'; SAVEPOINT s", "Q UPDATE people SET notes = 'hush-d'; ROLLBACK; " + all,
		},
		"a syntax error stops a whole message": {
			"Q BEGIN; UPDATE people SET notes = 'hush-a'; COMMIT; nonsense", "Q SELECT 1; SELECT ssn FROM people WHERE", "Q " + all,
		},
		"a prepared statement whose table gains a column": {
			"Q BEGIN", "P all " + all, "DS all", "S", "Q ALTER TABLE people ADD COLUMN city text", "B - all", "E -", "S", "Q ROLLBACK",
			"B - all", "E -", "S",
		},
		"a setting changed earlier in the batch or message": {
			"P - SET DateStyle = German", "B - -", "E -", "P - SELECT born FROM people WHERE id = 1", "B - -", "E -", "P - SELECT 1/0", "B - -", "S",
			"Q SELECT born FROM people WHERE id = 1", "Q SET LOCAL DateStyle = SQL; SELECT born FROM people WHERE id = 1",
			"Q SELECT born FROM people WHERE id = 1",
		},
		"SET TRANSACTION after a SET": {
			"Q BEGIN", "Q SET LOCAL TimeZone = 'Europe/Oslo'", "Q SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "Q " + all,
		},
		"standard_conforming_strings off": {
			"Q SET standard_conforming_strings = off", `Q SELECT 'a\'; SELECT ssn FROM people --'`,
			"Q SELECT id FROM people WHERE ssn = '900-11-0001'", "Q RESET ALL",
		},
		"COPY in the extended protocol": {
			"Q BEGIN", "P - COPY people (id, ssn) FROM STDIN", "B - -", "DP -", "E -", "S", "d 4\t900-44", "H", "d -0004\n", "c", "S",
			"P - COPY people TO STDOUT", "B - -", "E -", "S",
		},
		"COPY given up by the client": {"Q COPY people (id, ssn) FROM STDIN", "d 4\t900-44-0004\n", "f", "Q " + all},
		"data for a COPY that failed": {"Q COPY people (id, nope) FROM STDIN", "d 4\t900-44-0004\n", "c", "Q " + all},
		"COPY of plain columns":       {"Q BEGIN", "Q COPY people (id) FROM STDIN", "d 4\n5", "c", "Q COPY people (id) TO STDOUT"},
		"a Query in a batch that has failed": {
			"P - SELECT nope", "Q DELETE FROM people WHERE ssn = '900-11-0001'", "S", find, "Q " + all,
		},
		"EXECUTE under other statements": {
			"Q BEGIN", "Q PREPARE plain (int) AS SELECT $1 + 1", "Q EXECUTE plain(-2)", "Q PREPARE gone AS DELETE FROM people WHERE ssn = $1 RETURNING notes",
			"Q EXECUTE gone('900-11-0001')", "Q SELECT id, ssn INTO TEMP kept FROM people; SELECT * FROM kept WHERE ssn = '900-22-0002'",
		},
		"CLOSE ALL ends portals": {"Q BEGIN", "P all " + all, "B p all", "S", "Q CLOSE ALL", "E p", "S"},
		"two COPYs in one message": {
			"Q BEGIN", "Q COPY people (id, ssn) FROM STDIN; COPY people (notes, id) FROM STDIN; " + all,
			"d 4\t900-44-0004\n", "c", "d hush-five\t5\n", "c",
		},
	}
	env, proxy := startPeople(t, "")
	harness.Exec(t, env.Twin().Connect(t, "app"), peopleTable+";"+peopleRows)
	for name, lines := range scripts {
		t.Run(name, func(t *testing.T) {
			want := converse(harness.Dial(t, env.Twin().URL("app")), script(lines...))
			got := converse(harness.Dial(t, proxy.URL("app")), script(lines...))
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("-PostgreSQL +pgseal:\n%s", diff)
			}
			proxy.Tap.Check(t)
		})
	}
}

// randomPipeline mixes good and failing messages. Each statement name has one
// text, so that a secret is never bound to a statement that is entitled to send it.
func randomPipeline(random *rand.Rand) []string {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	var lines []string
	for range 4 + random.IntN(12) {
		id, ssn := fmt.Sprint(1+random.IntN(6)), fmt.Sprintf("900-%[1]d%[1]d-000%[1]d", 1+random.IntN(6))
		sql := pick(
			"SELECT * FROM people WHERE ssn = '"+ssn+"'", "SELECT notes, born FROM people ORDER BY id", "SELECT 1/0", "SELECT 2",
			"UPDATE people SET notes = 'hush-"+id+"' WHERE id = "+id+" RETURNING *", "DELETE FROM people WHERE ssn = '"+ssn+"'",
			"BEGIN", "COMMIT", "ROLLBACK", "SET DateStyle = "+pick("ISO", "German"), "DEALLOCATE ALL", "SELECT nope FROM people",
			"CREATE TABLE later (iban text)", "INSERT INTO later VALUES ('hush-iban') RETURNING iban", "DROP TABLE later",
		)
		lines = append(lines, strings.Split(pick(
			"S\nQ "+sql,
			"S\nQ "+sql+"; SELECT ssn, born FROM people ORDER BY id",
			"P - "+sql+"\n"+pick("B", "Bb")+" - -\nE -",
			"P - "+sql+"\nB - -\nDP -\nE -\nS",
			"P find SELECT * FROM people WHERE ssn = $1",
			"P add INSERT INTO people (id, ssn) VALUES ($1, $2) RETURNING ssn",
			"B - find "+ssn+"\nE -",
			"Bb - add "+id+" "+ssn+"\nE -",
			"DS "+pick("find", "add"),
			"CS "+pick("find", "add"),
			"S", "H",
		), "\n")...)
	}
	return lines
}

func TestRandomPipelinesMatchPostgreSQL(t *testing.T) {
	env, proxy := startPeople(t, "")
	plain, sealed := harness.Dial(t, env.Twin().URL("app")), harness.Dial(t, proxy.URL("app"))
	plain.Query(peopleTable + ";" + peopleRows)
	for seed := range *pipelineCount {
		lines := randomPipeline(rand.New(rand.NewPCG(uint64(seed), 0)))
		if diff := cmp.Diff(converse(plain, script(lines...)), converse(sealed, script(lines...))); diff != "" {
			t.Fatalf("pipeline %d:\n%s\n-PostgreSQL +pgseal:\n%s", seed, strings.Join(lines, "\n"), diff)
		}
	}
}

func TestARefusalKeepsItsPlaceAndAborts(t *testing.T) {
	_, proxy := startPeople(t, "")
	w := harness.Dial(t, proxy.URL("app"))
	const refused = "SELECT id FROM people WHERE ssn > '900-11-0001'"
	expectReplies(t, w, script("Q DELETE FROM people; "+refused+"; SELECT 1"), "DELETE 3", "error 0A000", "ready I")
	expectReplies(t, w, script("P - DELETE FROM people", "B - -", "E -", "P - "+refused, "B - - 900-11-0001", "E -", "S"),
		"ParseComplete", "BindComplete", "DELETE 3", "error 0A000", "ready I")
	expectReplies(t, w, script("Q BEGIN", "Q DELETE FROM people", "Q "+refused, "Q "+refused, "Q COMMIT"),
		"BEGIN", "ready T", "DELETE 3", "ready T", "error 0A000", "ready E", "error 25P02", "ready E", "ROLLBACK", "ready I")
	if rows := w.Query("SELECT id FROM people").Rows; len(rows) != 3 {
		t.Errorf("a refusal let the DELETE before it stand: %v", rows)
	}
}

func TestAValueThatFailsToOpenUndoesItsTransaction(t *testing.T) {
	env, proxy := startPeople(t, "")
	direct := env.Direct("app")
	harness.Exec(t, direct, `UPDATE people SET notes.encrypted = set_byte((notes).encrypted, 20, get_byte((notes).encrypted, 20) # 1) WHERE id = 1`)
	w := harness.Dial(t, proxy.URL("app"))
	const write, read = "UPDATE people SET id = 9 WHERE id = 1", "SELECT notes FROM people WHERE id IN (1, 9)"
	harness.Exec(t, direct, "CREATE FUNCTION renumber() RETURNS void LANGUAGE sql AS '"+write+"'")
	for name, lines := range map[string][]string{
		"RETURNING":                   {"Q " + write + " RETURNING notes"},
		"RETURNING, extended":         {"P - " + write + " RETURNING notes", "B - -", "E -", "S"},
		"one message":                 {"Q " + write + "; " + read},
		"one message that commits":    {"Q BEGIN; " + write + "; " + read + "; COMMIT"},
		"a pipelined COMMIT":          {"Q BEGIN", "Q " + write, "Q " + read, "Q COMMIT"},
		"a write later in a batch":    {"P - " + read, "B - -", "E -", "P - " + write, "B - -", "E -", "S"},
		"a COMMIT later in a batch":   {"Q BEGIN", "Q " + write, "P - " + read, "B - -", "E -", "P - COMMIT", "B - -", "E -", "S", "Q COMMIT"},
		"a function that writes":      {"Q " + read + "; SELECT renumber()"},
		"a function later in a batch": {"P - " + read, "B - -", "E -", "P - SELECT renumber()", "B - -", "E -", "S"},
		"a COPY in later in a batch":  {"P - " + read, "B - -", "E -", "P - COPY people (id) FROM STDIN", "B - -", "E -", "S"},
		"COPY":                        {"Q COPY (" + write + " RETURNING notes) TO STDOUT"},
	} {
		replies := strings.Join(converse(w, script(lines...)), "\n")
		if strings.Count(replies, "error XX001") != 1 || strings.Contains(replies, "row ") || strings.Contains(replies, "COMMIT") {
			t.Errorf("%s: the replies were\n%s", name, replies)
		}
		if harness.Value[int](t, direct, "SELECT count(*) FROM people WHERE id = 9") != 0 {
			t.Fatalf("%s: the write was committed", name)
		}
	}
}

// A lookup or a long result that repeats is prepared on the server, and a Describe that repeats is answered by pgseal.
// These happen only once the earlier replies are in, so these messages go one at a time.
func TestRepeatedLookupsMatchPostgreSQL(t *testing.T) {
	env, proxy := startPeople(t, "")
	plain, sealed := harness.Dial(t, env.Twin().URL("app")), harness.Dial(t, proxy.URL("app"))
	plain.Query(peopleTable + ";" + peopleRows)
	compare := func(lines ...string) {
		t.Helper()
		if diff := cmp.Diff(plain.Exchange("", script(lines...)...), sealed.Exchange("", script(lines...)...),
			cmpopts.IgnoreFields(harness.Reply{}, "Message")); diff != "" {
			t.Fatalf("%s: -PostgreSQL +pgseal:\n%s", lines, diff)
		}
	}
	for _, change := range []string{
		"SELECT 1", "DEALLOCATE ALL", "SET DateStyle = German", "ALTER TABLE people ADD city varchar(5)", "ALTER TABLE people ALTER city TYPE text",
		"BEGIN", "SELECT 1/0", "ROLLBACK", "DISCARD ALL", "CREATE TEMP TABLE people (id int, born date, ssn_seen bool)", "DROP TABLE pg_temp.people",
	} {
		compare("Q " + change)
		compare("CS find", "P find SELECT ssn, born FROM public.people WHERE id = $1", "S")
		for i := range 8 {
			ssn := fmt.Sprintf("'900-%[1]d%[1]d-000%[1]d'", 1+i%4)
			compare("Q SELECT * FROM public.people WHERE ssn = " + ssn + " LIMIT 1")
			compare("Q SELECT count(*) FROM public.people WHERE ssn = " + ssn + " OR ssn IN ('900-11-0001', '900-99-0009')")
			compare("Q SELECT ssn = " + ssn + " FROM public.people GROUP BY ssn = " + ssn + " ORDER BY 1")
			compare(fmt.Sprintf("Q SELECT p.*, n / %d FROM public.people p, generate_series(1, 50) n ORDER BY id, n", (i+2)%7))
			compare([]string{"B", "Bb"}[i/4]+" - find 1", "DP -", "E -", "S")
		}
	}
	if kept := sealed.Query("SELECT 1 FROM pg_prepared_statements WHERE name LIKE 'pgseal.%' AND name <> 'pgseal.own'").Rows; len(kept) != 3 {
		t.Errorf("%d statements were prepared, want two lookups and the long result", len(kept))
	}
}

func TestFetchFromABoundPortalIsRefused(t *testing.T) {
	_, proxy := startPeople(t, "")
	expectReplies(t, harness.Dial(t, proxy.URL("app")), script("Q BEGIN", "P - SELECT ssn FROM people", "B c -", "S", "Q FETCH ALL FROM c"),
		"BEGIN", "ready T", "ParseComplete", "BindComplete", "ready T", "error 0A000", "ready E")
}

func TestOnlyTheClientStatesAPurpose(t *testing.T) {
	env, proxy := startPeople(t, `roles: {app: {write: ["*"]}, compliance: {reveal: ["*"], require_purpose: true}}`+"\n")
	env.DB.Cluster.Admin(t, "ALTER ROLE compliance IN DATABASE "+env.DB.Name+" SET pgseal.purpose = 'always'")
	conn := proxy.Connect("compliance")
	const set, read = "SELECT set_config($1, $2, false)", "SELECT notes FROM people WHERE id = 1"
	harness.Exec(t, conn, set, "app.tenant", "7")
	harness.Fails(t, conn, "42501", read)
	harness.Exec(t, conn, set, "pgseal.purpose", "a request")
	if got := harness.Value[string](t, conn, read); got != "hush-one" {
		t.Errorf("got %q", got)
	}
	harness.Fails(t, conn, "0A000", "SELECT set_config('DateStyle', 'German', false), born FROM people")
}

func TestFlushWithoutSync(t *testing.T) {
	_, proxy := startPeople(t, "")
	w := harness.Dial(t, proxy.URL("app"))
	expect := func(messages flight, want ...string) {
		t.Helper()
		w.Send(messages...)
		for _, want := range want {
			if got := describeMessage(w.Receive()); got != want {
				t.Fatalf("got %s, want %s", got, want)
			}
		}
	}
	expect(script("P s SELECT notes FROM people WHERE ssn = $1", "DS s", "H"), "ParseComplete", "parameters [25]", "columns notes:3:25:-1:0")
	expect(script("B - s 900-11-0001", "E -", "H"), "BindComplete", `row ["hush-one"]`, "SELECT 1")
	expect(script("P - SELECT max(ssn) FROM people", "H"), "error 0A000")
	expect(script("B - s 900-11-0001", "E -", "S"), "ready I")
}

func TestRowsStream(t *testing.T) {
	_, proxy := startPeople(t, "")
	w := harness.Dial(t, proxy.URL("app"))
	w.Send(script("Q SELECT ssn, generate_series(1, 1000000000000) FROM people WHERE id = 1")...)
	w.Receive()
	if got := describeMessage(w.Receive()); got != `row ["900-11-0001" "1"]` {
		t.Errorf("the first of a trillion rows is %s", got)
	}
	w.Close()
	proxy.Kill()
}

func TestNoticesAndNotifications(t *testing.T) {
	_, proxy := startPeople(t, "")
	listener := proxy.Connect("app")
	harness.Exec(t, listener, "LISTEN news")
	harness.Exec(t, proxy.Connect("app"), "NOTIFY news, 'hello'")
	if news, err := listener.WaitForNotification(t.Context()); err != nil || news.Payload != "hello" {
		t.Errorf("got %v, %v", news, err)
	}
	w := harness.Dial(t, proxy.URL("app"))
	w.Send(script("Q DROP TABLE IF EXISTS nothing")...)
	if notice, ok := w.Receive().(*pgproto3.NoticeResponse); !ok || !strings.Contains(notice.Message, "skipping") {
		t.Errorf("got %v", notice)
	}
}

func TestErrorsShowNoMember(t *testing.T) {
	_, proxy := startPeople(t, "")
	conn := proxy.Connect("app")
	duplicate := harness.Fails(t, conn, "23505", "INSERT INTO people VALUES (4, '900-11-0001')")
	if duplicate.ConstraintName != "people_ssn_key" || duplicate.Detail != "Key (ssn)=([sealed]) already exists." {
		t.Errorf("got %s: %s", duplicate.ConstraintName, duplicate.Detail)
	}
	for _, form := range []string{"hex", "escape"} {
		harness.Exec(t, conn, "SET bytea_output = "+form)
		if detail := harness.Fails(t, conn, "23502", "INSERT INTO people VALUES (NULL, '900-44-0004')").Detail; detail != "Failing row contains (null, [sealed], null, null)." {
			t.Errorf("%s: %s", form, detail)
		}
	}
}

func TestOtherEncodings(t *testing.T) {
	_, proxy := startPeople(t, "")
	w := harness.Dial(t, proxy.URL("app"))
	w.Query("UPDATE people SET notes = 'hush-å' WHERE id = 2; SET client_encoding = LATIN1")
	for sql, want := range map[string]string{
		"SELECT notes FROM people WHERE ssn = '900-11-0001'": "",
		"SELECT '\xe5'":                         "",
		"SELECT notes FROM people WHERE id = 2": "0A000",
		"UPDATE people SET notes = 'hush-\xe5'": "0A000",
	} {
		if got := w.Query(sql); got.SQLState != want {
			t.Errorf("%q: got %q %s, want %q", sql, got.SQLState, got.Message, want)
		}
	}
	// The second byte of this character is a backslash, which hides the quote from a UTF-8 lexer.
	w.Query("SET client_encoding = SJIS")
	if got := w.Query("SELECT E'\x95\x5c', ssn = '900-11-0001' FROM people --'"); got.SQLState != "0A000" {
		t.Errorf("SJIS: got %q %s", got.SQLState, got.Message)
	}
}

func TestOnlyLargeObjectsUseFunctionCall(t *testing.T) {
	_, proxy := startPeople(t, "")
	w := harness.Dial(t, proxy.URL("app"))
	const loCreate, tableToXML = 715, 2923
	call := func(function uint32, argument string) flight {
		return flight{&pgproto3.FunctionCall{Function: function, Arguments: [][]byte{[]byte(argument)}}}
	}
	expectReplies(t, w, call(loCreate, "0"), "FunctionCallResponse", "ready I")
	expectReplies(t, w, call(tableToXML, "people"), "error 0A000", "ready I")
}

func TestCancelThroughAnotherProxy(t *testing.T) {
	env, first := startPeople(t, "")
	second := env.Serve()
	conn, direct := first.Connect("app").PgConn(), env.Direct("app")
	failed := make(chan error, 1)
	go func() {
		failed <- conn.Exec(context.WithoutCancel(t.Context()), "SELECT ssn, pg_sleep(600) FROM people").Close()
	}()
	harness.Eventually(t, "the statement runs", func() bool {
		return harness.Value[bool](t, direct, "SELECT EXISTS (SELECT FROM pg_stat_activity WHERE pid = $1 AND wait_event = 'PgSleep')", conn.PID())
	})
	request, err := (&pgproto3.CancelRequest{ProcessID: conn.PID(), SecretKey: conn.SecretKey()}).Encode(nil)
	if err != nil {
		t.Fatal(err)
	}
	sendRaw(t, dialRaw(t, second.Addr), request)
	if err := <-failed; harness.SQLState(err) != "57014" {
		t.Errorf("got %v", err)
	}
}

func TestDDLIsSeenAtOnceOnOtherConnections(t *testing.T) {
	_, proxy := startPeople(t, "")
	migrator, worker := proxy.Connect("app"), proxy.Connect("app")
	for i := range 5 {
		harness.Exec(t, migrator, fmt.Sprintf("CREATE VIEW v%d AS SELECT id, ssn AS code FROM people", i))
		if id := harness.Value[int](t, worker, fmt.Sprintf("SELECT id FROM v%d WHERE code = $1", i), "900-22-0002"); id != 2 {
			t.Errorf("got %d", id)
		}
	}
}

func TestSearchPathDecidesWhichTableIsMeant(t *testing.T) {
	_, proxy := startPeople(t, "")
	conn := proxy.Connect("app")
	harness.Exec(t, conn, `CREATE SCHEMA other; CREATE TABLE other.people (id int, notes text);
		CREATE FUNCTION choose(path text) RETURNS text LANGUAGE plpgsql AS $$BEGIN RETURN set_config('search_path', path, false); END$$`)
	for _, step := range []struct{ path, notes string }{{"other, public", "open"}, {"public", "hush-new"}, {"other, public", "ajar"}} {
		harness.Exec(t, conn, "SELECT choose($1)", step.path)
		if got := harness.Value[string](t, conn, "INSERT INTO people (id, notes) VALUES (9, $1) RETURNING notes", step.notes); got != step.notes {
			t.Errorf("on path %s: got %q", step.path, got)
		}
	}
}

func connectError(t *testing.T, url string) error {
	t.Helper()
	conn, err := pgconn.Connect(t.Context(), url)
	if err == nil {
		err = conn.Close(t.Context())
	}
	return err
}
