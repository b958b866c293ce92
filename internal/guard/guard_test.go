package guard

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/config"
	"pgseal/internal/pgerr"
	"pgseal/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func testMap() *config.File {
	return &config.File{
		Columns: []*config.Column{
			{Schema: "public", Table: "customers", Column: "email"},
			{Schema: "*", Table: "people", Column: "born"},
		},
		Guard: config.Guard{
			Patterns: []string{"loyalty id", "secret*", `it's \ (odd)`},
			Strict:   []string{"ledger"},
			Plain:    []string{"ledger.total", "ledger.ssn"},
			Allow: []config.Exception{
				{Column: "cameras.pan", Expires: time.Now().Add(time.Hour)},
				{Column: "*.cameras.map_pin", Expires: time.Now().Add(time.Hour)},
				{Column: "cameras.cvv", Expires: time.Now().Add(time.Hour)},
				{Column: "cameras.iban", Expires: time.Now().Add(-time.Hour)},
			},
		},
	}
}

type verdict struct {
	Column
	rule string
}

func verdicts() []verdict {
	var all []verdict
	add := func(rule, table, typ string, names ...string) {
		for _, name := range names {
			all = append(all, verdict{Column{Schema: "public", Table: table, Name: name, Type: typ, Sealed: typ == "sealed"}, rule})
		}
	}
	add(RuleName, "t", "text", "ssn", "SSN", "customerSSN", "SSNPlain", "SSNs", "ssn2", "old ssn", "cardNumber", "cardnumber",
		"credit_card_no", "pan", "account_number", "IBAN", "national_id", "taxId", "passport_no", "fødselsnummer", "FØDSELSNUMMER",
		"jmbg", "oib", "pib", "jib", "matični_broj")
	add(RuleName, "cards", "int8", "number")
	add("", "t", "text", "company", "span_id", "panel", "japan", "lessons", "number", "card_id", "account_id", "track_id",
		"shipping", "pinned", "taxi_id", "email_plain", "tax", "%s")
	add("", "t", "bool", "has_ssn", "cvv_checked", "secret")
	add("", "t", "timestamptz", "ssn_checked_at")
	add("", "t", "date", "passport_expiry")
	add("", "t", "sealed", "ssn")
	add(RuleNeverStore, "t", "text", "cvv", "CVV2", "cardCvc", "pin", "pin_block", "map_pin", "track2", "track_data", "magstripe")
	add(RuleNeverStore, "t", "sealed", "cvv", "user_pin")
	add(RulePattern, "t", "date", "loyaltyId", "my_secretive_day", "it_s_odd")
	add(RuleMapped, "customers", "text", "email")
	add(RuleSealedName, "customers", "text", "email_plain", "backupEmail")
	add(RuleSealedName, "people", "date", "born_copy")
	add("", "customers", "bool", "email_verified")
	add("", "cameras", "text", "pan", "map_pin")
	add(RuleNeverStore, "cameras", "text", "cvv")
	add(RuleName, "cameras", "text", "iban")
	add(RuleStrict, "ledger", "bool", "anything")
	add(RuleName, "ledger", "text", "ssn")
	add("", "ledger", "int4", "total")
	add("", "ledger", "sealed", "memo")
	return all
}

func TestCheck(t *testing.T) {
	rules := New(testMap())
	for _, v := range verdicts() {
		got := ""
		if f := rules.Check(v.Column, time.Now()); f != nil {
			got = f.Rule
		}
		if got != v.rule {
			t.Errorf("%+v: rule %q", v, got)
		}
	}
}

func guardedDatabase(t *testing.T, setup string) *pgtest.Database {
	t.Helper()
	db := pgtest.NewDatabase(t)
	if _, err := db.Connect(t, "app").Exec(t.Context(), `CREATE SCHEMA pgseal; CREATE TYPE pgseal.sealed AS (encrypted bytea);`+setup); err != nil {
		t.Fatal(err)
	}
	for _, user := range []string{"app", "postgres", "postgres", "app"} {
		pool, err := pgxpool.New(t.Context(), db.URL(user))
		if err != nil {
			t.Fatal(err)
		}
		installed, err := Install(t.Context(), pool, testMap())
		pool.Close()
		if err != nil || installed != (user == "postgres") {
			t.Fatalf("as %s: installed %v, error %v", user, installed, err)
		}
	}
	return db
}

// try runs SQL in a transaction that is thrown away, and returns the denial, if any.
func try(t *testing.T, conn *pgx.Conn, sql string) string {
	t.Helper()
	_, err := conn.Exec(t.Context(), "BEGIN;"+sql)
	if _, err := conn.Exec(t.Context(), "ROLLBACK"); err != nil {
		t.Fatal(err)
	}
	if denial, ok := errors.AsType[*pgconn.PgError](err); ok && denial.Code == pgerr.CodeDenied {
		return denial.Message + "\n" + denial.Hint
	}
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return ""
}

func TestTriggerAgreesWithCheck(t *testing.T) {
	conn := guardedDatabase(t, "").Connect(t, "app")
	rules := New(testMap())
	for _, v := range verdicts() {
		want := ""
		if f := rules.Check(v.Column, time.Now()); f != nil {
			want = f.Denial(v.Column).Message + "\n" + f.Denial(v.Column).Hint
		}
		sql := fmt.Sprintf("SET LOCAL search_path = public, pgseal; CREATE TABLE %s (%s %s)", v.Table, pgx.Identifier{v.Name}.Sanitize(), v.Type)
		if got := try(t, conn, sql); got != want {
			t.Errorf("%s\ngot  %s\nwant %s", sql, got, want)
		}
	}
}

func TestTriggerOnEveryRoute(t *testing.T) {
	db := guardedDatabase(t, `CREATE TABLE old (ssn text, code text, has_iban bool) PARTITION BY LIST (code);
		CREATE TABLE ledger (legacy int); CREATE TABLE pgseal.keys (); CREATE TYPE pair AS (a int); CREATE TABLE typed OF pair;
		GRANT CREATE ON SCHEMA public TO PUBLIC`)
	conn := db.Connect(t, "app")
	for sql, denied := range map[string]bool{
		"ALTER TABLE old ADD iban text":                               true,
		"SAVEPOINT s; ALTER TABLE old RENAME code TO iban":            true,
		"ALTER TABLE old ALTER has_iban TYPE text":                    true,
		"ALTER TABLE old DROP ssn, ADD ssn text":                      true,
		"ALTER TYPE pair ADD ATTRIBUTE ssn text CASCADE":              true,
		"CREATE TABLE t AS SELECT 1 AS ssn":                           true,
		"SELECT 1 AS ssn INTO TEMP t":                                 true,
		"CREATE TABLE t (LIKE old)":                                   true,
		"CREATE MATERIALIZED VIEW v AS SELECT 1 AS ssn":               true,
		"CREATE SCHEMA s CREATE TABLE t (ssn text)":                   true,
		"DO $$BEGIN EXECUTE 'CREATE TABLE t (s' || 'sn text)'; END$$": true,
		"CREATE TABLE t (a pgseal.sealed, a_plain text)":              true,
		"ALTER TABLE old ALTER ssn SET NOT NULL, ADD company text":    false,
		"ALTER TABLE old RENAME TO older":                             false,
		"ALTER TABLE ledger ALTER legacy SET NOT NULL":                false,
		"CREATE TABLE part PARTITION OF old DEFAULT":                  false,
		"CREATE VIEW v AS SELECT ssn FROM old":                        false,
		"CREATE TABLE pgseal.side (ssn text)":                         false,
		Suspend + "; CREATE TABLE customers (email text)":             false,
	} {
		if got := try(t, conn, sql); (got != "") != denied {
			t.Errorf("%s: denial %q", sql, got)
		}
	}
	db.Cluster.Admin(t, "DROP ROLE IF EXISTS outsider; CREATE ROLE outsider LOGIN PASSWORD '"+pgtest.Password+"'")
	outsider := db.Connect(t, "outsider")
	if got := try(t, outsider, "CREATE TABLE t (name text)"); got != "" {
		t.Errorf("a role without rights on the pgseal schema: %s", got)
	}
	if try(t, outsider, Suspend+"; CREATE TABLE t (ssn text)") == "" {
		t.Error("a role that does not own the keyring suspended the guard")
	}
}

func TestImportCheck(t *testing.T) {
	conn := pgtest.NewDatabase(t).Connect(t, "postgres")
	check, err := New(testMap()).ImportCheck("public")
	if err != nil {
		t.Fatal(err)
	}
	for column, denied := range map[string]bool{"name": false, "ssn": true} {
		sql := fmt.Sprintf("CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w; CREATE FOREIGN TABLE t (%s text) SERVER s; DO %s", column, quote(check))
		if got := try(t, conn, sql); (got != "") != denied {
			t.Errorf("%s: denial %q", column, got)
		}
	}
}
