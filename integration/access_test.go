package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"pgseal/integration/internal/harness"
)

const (
	accessRead   = "SELECT ssn FROM customers WHERE id = 1"
	accessStored = "SELECT string_agg(c::text, '' ORDER BY id) FROM customers c"
)

func wantAccess(t *testing.T, conn *pgx.Conn, sql, want string, args ...any) {
	t.Helper()
	if got := harness.Value[string](t, conn, sql, args...); got != want {
		t.Errorf("%s: got %q, want %q", sql, got, want)
	}
}

func accessDenied(t *testing.T, conn *pgx.Conn, sql string, args ...any) bool {
	_, err := conn.Exec(t.Context(), sql, args...)
	return harness.SQLState(err) == "42501"
}

func TestAccessComparingNeedsSearch(t *testing.T) {
	_, proxy := startAccess(t, accessRoles)
	support := proxy.Connect("support")
	for _, sql := range accessLines(`
SELECT id FROM customers WHERE @ = 'guess'
SELECT id FROM customers WHERE @ <> 'guess'
SELECT id FROM customers WHERE @ IN ('a', 'b')
SELECT id FROM customers WHERE @ = ANY ('{a,b}')
SELECT id FROM customers WHERE @ IS NOT DISTINCT FROM 'guess'
SELECT id FROM customers WHERE @ IN (SELECT @ FROM customers WHERE id = 1)
SELECT a.id FROM customers a JOIN customers b ON a.@ = b.@
SELECT a.id FROM customers a JOIN customers b USING (@)
SELECT count(*) FROM customers GROUP BY @
SELECT count(DISTINCT @) FROM customers
SELECT DISTINCT @ FROM customers
SELECT count(*) OVER (PARTITION BY @) FROM customers
SELECT @ FROM customers UNION SELECT @ FROM customers
DELETE FROM customers WHERE @ = 'guess'`) {
		if _, err := support.Exec(t.Context(), strings.ReplaceAll(sql, "@", "email")); err != nil {
			t.Errorf("%s with the grant: %v", sql, err)
		}
		if !accessDenied(t, support, strings.ReplaceAll(sql, "@", "ssn")) {
			t.Errorf("%s was not denied without the grant", sql)
		}
	}
}

func TestAccessDeniedStatementChangesNothing(t *testing.T) {
	env, proxy := startAccess(t, "  intern: {write: [customers.email]}")
	direct := env.Direct("app")
	harness.Exec(t, direct, `
		CREATE FUNCTION rename_all() RETURNS customers.ssn%TYPE LANGUAGE sql AS $$UPDATE customers SET name = 'x' RETURNING ssn$$`)
	harness.Eventually(t, "the proxy knows the function", func() bool {
		return accessDenied(t, proxy.Connect("intern"), "SELECT rename_all() WHERE false")
	})
	before := harness.Value[string](t, direct, accessStored)
	for _, mode := range harness.Modes {
		client := newAccessClient(t, proxy.URL("intern"))
		for _, sql := range accessLines(`
INSERT INTO customers (id, ssn) VALUES (9, '900-00-0009')
UPDATE customers SET name = 'x', ssn = '900-00-0009' WHERE id = 1
UPDATE customers SET ssn = NULL
UPDATE customers SET ssn = DEFAULT
UPDATE customers c SET ssn = o.ssn FROM customers o WHERE o.id = c.id
UPDATE customers SET name = 'x' WHERE ssn = '900-11-2233'
UPDATE customers SET email = 'new@canary.example' RETURNING email
DELETE FROM customers RETURNING *
WITH gone AS (DELETE FROM customers RETURNING ssn) SELECT * FROM gone
INSERT INTO customers (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET ssn = '900-00-0009'
COPY (DELETE FROM customers RETURNING ssn) TO STDOUT
COPY customers (id, ssn) FROM STDIN
EXPLAIN ANALYZE UPDATE customers SET ssn = '900-00-0009' WHERE id = 1
SELECT rename_all()
BEGIN; UPDATE customers SET name = 'x'; SELECT ssn FROM customers`) {
			if err := client.run(t.Context(), mode, sql); harness.SQLState(err) != "42501" {
				t.Errorf("%s, %s: %v", mode, sql, err)
			}
			if err := client.run(t.Context(), harness.Simple, "COMMIT"); err != nil {
				t.Fatal(err)
			}
			if harness.Value[string](t, direct, accessStored) != before {
				t.Fatalf("%s, %s changed the table", mode, sql)
			}
		}
	}
	harness.Fails(t, proxy.Connect("intern"), "42501", "UPDATE customers SET name = 'x'; SELECT ssn FROM customers")
	wantAccess(t, direct, accessStored, before)
}

func TestAccessMasks(t *testing.T) {
	env, proxy := startAccess(t, accessRoles)
	support := proxy.Connect("support")
	for column, want := range map[string]string{
		"ssn": "***-**-2233", "email": "a***@canary.example", "card": "400000******7899", "notes": "****",
	} {
		wantAccess(t, support, "SELECT "+column+" FROM customers WHERE id = 1", want)
	}
	for _, sql := range []string{"SELECT born FROM customers WHERE id = 1", "SELECT card FROM customers WHERE id = 2"} {
		if got := harness.Value[any](t, support, sql); got != nil {
			t.Errorf("%s: got %v, want NULL", sql, got)
		}
	}

	// The last four need no key: they show even when the ciphertext cannot be opened.
	harness.Exec(t, env.Direct("app"), `UPDATE customers SET ssn.encrypted = (ssn).encrypted || '\x00'::bytea WHERE id = 1`)
	wantAccess(t, support, accessRead, "***-**-2233")
	harness.Fails(t, proxy.Connect("app"), "XX001", accessRead)
}

func TestAccessMaskWrittenBackKeepsTheValue(t *testing.T) {
	env, proxy := startAccess(t, accessRoles)
	support, app := proxy.Connect("support"), proxy.Connect("app")
	const whole = "SELECT ssn, email, card, born, notes FROM customers WHERE id = 1"
	row := func(conn *pgx.Conn) []any {
		rows, _ := conn.Query(t.Context(), whole)
		values, err := pgx.CollectOneRow(rows, pgx.CollectableRow.Values)
		if err != nil {
			t.Fatal(err)
		}
		return values
	}
	want, shown := fmt.Sprint(row(app)), row(support)
	for _, mode := range []pgx.QueryExecMode{pgx.QueryExecModeCacheStatement, pgx.QueryExecModeExec, pgx.QueryExecModeSimpleProtocol} {
		harness.Exec(t, support, "UPDATE customers SET name = $1, ssn = $2, email = $3, card = $4, born = $5, notes = $6 WHERE id = 1",
			append([]any{mode, mode.String()}, shown...)...)
		wantAccess(t, app, "SELECT name FROM customers WHERE id = 1", mode.String())
		if got := fmt.Sprint(row(app)); got != want {
			t.Fatalf("%v: got %s, want %s", mode, got, want)
		}
	}

	before := harness.Value[string](t, env.Direct("app"), accessStored)
	wire := harness.Dial(t, proxy.URL("support"))
	if reply := wire.Query("INSERT INTO customers (id, ssn) VALUES (9, '***-**-2233')"); reply.SQLState == "" {
		t.Error("a mask was inserted")
	}
	if _, err := support.PgConn().CopyFrom(t.Context(), strings.NewReader("9\t***-**-2233\n"), "COPY customers (id, ssn) FROM STDIN"); err == nil {
		t.Error("a mask was copied in")
	}
	wire.Query("INSERT INTO customers (id, ssn) VALUES (1, '***-**-2233') ON CONFLICT (id) DO UPDATE SET ssn = excluded.ssn")
	wire.Query("UPDATE customers SET ssn = CASE id WHEN 1 THEN '***-**-2233' ELSE ssn END")
	wire.Query("UPDATE customers SET ssn = v.ssn FROM (VALUES ('***-**-2233')) v (ssn) WHERE id = 1")
	wantAccess(t, env.Direct("app"), accessStored, before)

	harness.Exec(t, support, "UPDATE customers SET ssn = $1 WHERE id = 1", "900-00-0001")
	wantAccess(t, app, accessRead, "900-00-0001")
}

func TestAccessPurpose(t *testing.T) {
	_, proxy := startAccess(t, `
  compliance: {reveal: [customers.ssn], require_purpose: true}
  support:    {reveal: [customers.ssn], mask: [customers.ssn], require_purpose: true}
  intern:     {reveal: [customers.ssn], require_purpose: true, purpose_ttl: 1s}`)
	compliance := proxy.Connect("compliance")
	if refusal := harness.Fails(t, compliance, "42501", accessRead); !strings.Contains(refusal.Hint, "pgseal.purpose") {
		t.Errorf("the hint is %q", refusal.Hint)
	}
	for _, end := range []string{"RESET pgseal.purpose", "SET pgseal.purpose = ''", "SET pgseal.purpose = '  '", "SET pgseal.purpose TO DEFAULT", "RESET ALL"} {
		harness.Exec(t, compliance, "SET pgseal.purpose = 'case 12'")
		wantAccess(t, compliance, accessRead, accessSSN)
		harness.Fails(t, proxy.Connect("compliance"), "42501", accessRead)
		harness.Exec(t, compliance, end)
		if !accessDenied(t, compliance, accessRead) {
			t.Errorf("the purpose outlived %s", end)
		}
	}
	for set, end := range map[string]string{"SET LOCAL": "COMMIT", "SET": "ROLLBACK"} {
		harness.Exec(t, compliance, "BEGIN; "+set+" pgseal.purpose = 'case 13'")
		wantAccess(t, compliance, accessRead, accessSSN)
		harness.Exec(t, compliance, end)
		if !accessDenied(t, compliance, accessRead) {
			t.Errorf("%s outlived %s", set, end)
		}
	}

	pooled := harness.Dial(t, proxy.URL("compliance"))
	pooled.Query("SET pgseal.purpose = 'the previous user'")
	pooled.Query("DISCARD ALL")
	if reply := pooled.Query(accessRead); reply.SQLState != "42501" {
		t.Errorf("after DISCARD ALL: %+v", reply)
	}

	support := proxy.Connect("support")
	wantAccess(t, support, accessRead, "***-**-2233")
	harness.Exec(t, support, "SET pgseal.purpose = 'call 4'")
	wantAccess(t, support, accessRead, accessSSN)

	intern := proxy.Connect("intern")
	harness.Eventually(t, "a fresh purpose reveals", func() bool {
		harness.Exec(t, intern, "SET pgseal.purpose = 'brief'")
		return !accessDenied(t, intern, accessRead)
	})
	harness.Eventually(t, "the purpose expires", func() bool { return accessDenied(t, intern, accessRead) })
}

func TestAccessGoesByLoginRoleAndAddress(t *testing.T) {
	env, proxy := startAccess(t, `
  support:    {reveal: ["*"], from: [127.0.0.0/8]}
  compliance: {reveal: ["*"], from: [192.0.2.0/24, "2001:db8::/32"]}`)
	wantAccess(t, proxy.Connect("support"), accessRead, accessSSN)
	if refusal := harness.Fails(t, proxy.Connect("compliance"), "42501", accessRead); !strings.Contains(refusal.Hint, "from") {
		t.Errorf("the hint is %q", refusal.Hint)
	}
	for role, become := range map[string]string{"pgseal": "SET ROLE app", "postgres": "SET SESSION AUTHORIZATION app"} {
		conn := proxy.Connect(role)
		harness.Exec(t, conn, become)
		harness.Fails(t, conn, "42501", accessRead)
	}
	wantAuditRules(t, env, "role.from", "grant.reveal", "grant.reveal")
}

func TestAccessRateLimits(t *testing.T) {
	env, proxy := startAccess(t, `
  compliance: {reveal: ["*"], reveal_rate: 4/d}
  support:    {mask: ["*"], search: ["*"], search_rate: 5/d}`)
	harness.Exec(t, proxy.Connect("compliance"), "SELECT ssn, NULL FROM customers")
	client := newAccessClient(t, proxy.URL("compliance"))
	err := client.run(t.Context(), harness.Simple, "COPY customers (ssn) TO STDOUT")
	if shown := strings.Count(string(client.received), "900-"); harness.SQLState(err) != "54000" || shown > 1 {
		t.Errorf("with one value left, a second connection saw %d, and then %v", shown, err)
	}
	wantAccess(t, proxy.Connect("app"), accessRead, accessSSN)

	support := proxy.Connect("support")
	harness.Exec(t, support, "SELECT id FROM customers WHERE ssn IN ('900-00-0001', '900-00-0002')")
	harness.Exec(t, support, "SELECT id FROM customers WHERE ssn = ANY ($1)", []string{"900-00-0003", "900-00-0004"})
	harness.Exec(t, support, "SELECT id FROM customers WHERE ssn = $1", "900-00-0005")
	harness.Fails(t, support, "54000", "SELECT id FROM customers WHERE ssn = $1", "900-00-0006")
	harness.Fails(t, proxy.Connect("support"), "54000", "SELECT id FROM customers WHERE ssn = '900-00-0006'")
	wantAccess(t, support, accessRead, "***-**-2233")
	wantAuditRules(t, env, "role.reveal_rate", "role.search_rate", "role.search_rate")
}

func TestAccessReloadReachesOpenSessions(t *testing.T) {
	const granted = `  support: {reveal: ["*"], write: ["*"]}`
	env, proxy := startAccess(t, granted)
	support, inCursor := proxy.Connect("support"), proxy.Connect("support")
	uses := map[string][]any{ // pgx prepares each once
		"SELECT ssn FROM customers WHERE id = $1":      {1},
		"SELECT id FROM customers WHERE ssn = $1":      {accessSSN},
		"UPDATE customers SET notes = $1 WHERE id = 2": {"hush-new"},
		"EXECUTE reading":                  nil,
		"EXECUTE searching('900-11-2233')": nil,
	}
	harness.Exec(t, support, "PREPARE reading AS "+accessRead)
	harness.Exec(t, support, "PREPARE searching AS SELECT id FROM customers WHERE ssn = $1")
	useAll := func() {
		for sql, args := range uses {
			harness.Exec(t, support, sql, args...)
		}
	}
	useAll()
	harness.Exec(t, inCursor, "BEGIN; DECLARE c CURSOR FOR SELECT ssn FROM customers ORDER BY id")
	wantAccess(t, inCursor, "FETCH c", accessSSN)

	env.WriteMap(accessColumns + `  support: {revael: []}`)
	proxy.Reload()
	proxy.WaitForLog("revael")
	useAll()

	env.WriteMap(accessColumns)
	proxy.Reload()
	harness.Eventually(t, "the grant is withdrawn", func() bool { return accessDenied(t, support, accessRead) })
	for sql, args := range uses {
		if !accessDenied(t, support, sql, args...) {
			t.Errorf("%s outlived its grant", sql)
		}
	}
	harness.Fails(t, inCursor, "42501", "FETCH c")
	harness.Exec(t, inCursor, "ROLLBACK")

	env.WriteMap(accessColumns + granted)
	proxy.Reload()
	harness.Eventually(t, "the grant is back", func() bool { return !accessDenied(t, support, accessRead) })
	useAll()

	proxy.Stop()
	var outcomes []string
	for _, r := range auditRecords(t, env, "--kind", "config") {
		if r.Action == "reload" {
			outcomes = append(outcomes, r.Outcome)
		}
	}
	if got := strings.Join(outcomes, " "); got != "error ok ok" {
		t.Errorf("the reloads were recorded as %q", got)
	}
}
