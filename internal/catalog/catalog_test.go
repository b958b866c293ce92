package catalog

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5"

	"pgseal/internal/config"
	"pgseal/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

const fixtureMap = `
database: postgres://localhost/shop
columns:
  customers.ssn: {search: true, normalize: digits}
  applicants.ssn: {same_as: customers.ssn}
  "*.members.ssn": {same_as: customers.ssn}
  payees.iban: {}
`

type fixture struct {
	testing.TB
	conn *pgx.Conn
	db   *pgtest.Database
	cfg  *config.File
}

func newFixture(t testing.TB) *fixture {
	f := &fixture{TB: t, db: pgtest.NewDatabase(t)}
	f.conn = f.db.Connect(t, "app")
	f.useMap(fixtureMap)
	f.exec(`CREATE SCHEMA pgseal;
		CREATE TYPE pgseal."customers.ssn" AS (encrypted bytea, hash bytea, next_hash bytea, last4 text);
		COMMENT ON TYPE pgseal."customers.ssn" IS '` + SettingsOf(f.cfg.Columns[0]).Comment() + `';
		CREATE TABLE customers (gone int, id int PRIMARY KEY, code text NOT NULL UNIQUE, nick text UNIQUE, ssn pgseal."customers.ssn");
		ALTER TABLE customers DROP gone;
		CREATE UNIQUE INDEX customers_ssn_key ON customers (lower(nick || '}'), ((ssn).hash), id) INCLUDE (code);
		COMMENT ON INDEX customers_ssn_key IS 'pgseal:unique';
		CREATE TABLE orders (id int)`)
	return f
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) useMap(text string) {
	var err error
	f.cfg, err = config.Parse("map", []byte(text))
	f.must(err)
}

func (f *fixture) exec(sql string, args ...any) {
	f.Helper()
	_, err := f.conn.Exec(f.Context(), sql, args...)
	f.must(err)
}

func (f *fixture) load(pending ...Pending) *Catalog {
	f.Helper()
	c, err := Load(f.Context(), f.conn, f.cfg, pending)
	f.must(err)
	return c
}

func (f *fixture) session(names ...string) *Catalog {
	f.Helper()
	var result []byte
	f.must(f.conn.QueryRow(f.Context(), SessionQuery, names).Scan(&result))
	c, err := FromSession(result, nil, f.cfg, nil)
	f.must(err)
	return c
}

func (f *fixture) equal(want, got any) {
	f.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		f.Errorf("(-want +got):\n%s", diff)
	}
}

func TestRelationKeysAndIndexes(t *testing.T) {
	f := newFixture(t)
	c := f.load()
	r, found := c.Lookup("", "customers")
	f.equal(Yes, found)
	f.equal("", r.Drift)
	f.equal([][]string{{"id"}, {"code"}}, r.Keys)
	f.equal(int16(5), r.Column("ssn").Number)
	f.equal(true, r.Column("ssn").Sealed == c.TypeOf(f.cfg.Entry("applicants.ssn")))
	f.equal(true, c.TypeOf(f.cfg.Entry("payees.iban")) == nil)
	index := c.Indexes["customers_ssn_key"][0]
	f.equal([]IndexKey{{}, {"ssn", "hash"}, {"id", ""}}, index.Keys)
	f.equal(true, index.Constraint && !index.Primary && !c.Stale)
	f.equal(c.Digest, f.load().Digest)
}

func TestConcernsFollowsSealedValuesEverywhere(t *testing.T) {
	f := newFixture(t)
	f.exec(`CREATE VIEW listed AS SELECT array_agg(ssn) AS ssns FROM customers;
		CREATE DOMAIN wrapped AS customers[];
		CREATE TABLE history (old wrapped);
		CREATE FUNCTION everyone() RETURNS SETOF customers LANGUAGE sql AS 'TABLE customers';
		CREATE FUNCTION pairs(n int) RETURNS TABLE (id int, s pgseal."customers.ssn") LANGUAGE sql AS 'SELECT id, ssn FROM customers';
		CREATE FUNCTION harmless() RETURNS SETOF orders LANGUAGE sql AS 'TABLE orders'`)
	c := f.load()
	for _, name := range strings.Fields("customers listed history everyone pairs payees members customers_pkey pgseal") {
		f.equal(name+" true", name+map[bool]string{true: " true"}[c.Concerns([]byte(name))])
	}
	f.equal(false, c.Concerns([]byte("orders")) || c.Concerns([]byte("harmless")) || c.Concerns([]byte("ssn")))
	f.equal(true, c.Relations["listed"][0].Columns[0].Array && c.Relations["history"][0].Columns[0].Holder)
	f.equal([]int{0, 4, 1, 2}, []int{len(c.Functions["everyone"][0].Args), len(c.Functions["everyone"][0].Columns),
		len(c.Functions["pairs"][0].Args), len(c.Functions["pairs"][0].Columns)})
	name := []byte(strings.Repeat("x", 60))
	f.equal(0.0, testing.AllocsPerRun(10, func() { c.Concerns(name) }))
}

func TestDrift(t *testing.T) {
	for name, tc := range map[string]struct{ sql, edit, table, want string }{
		"plaintext":     {sql: "CREATE TABLE payees (iban text)", table: "payees", want: "stored in plaintext"},
		"any schema":    {sql: "CREATE SCHEMA a CREATE TABLE members (ssn text)", table: "members", want: "a.members.ssn is in the column map"},
		"another type":  {sql: `CREATE TABLE payees (iban pgseal."customers.ssn")`, table: "payees", want: "sealed type of its entry"},
		"shape":         {sql: `ALTER TYPE pgseal."customers.ssn" ADD ATTRIBUTE plain text`, table: "customers", want: "members"},
		"lost settings": {sql: `COMMENT ON TYPE pgseal."customers.ssn" IS NULL`, table: "customers", want: "lost"},
		"normalize":     {edit: "search: true", table: "customers", want: "normalize: digits -> none"},
		"search":        {edit: "normalize: digits", table: "customers", want: "search: true -> false"},
		"last4":         {edit: `search: true, normalize: digits, mask: "*####"`, table: "customers", want: "last4"},
		"aad":           {edit: "search: true, normalize: digits, aad: x", table: "customers", want: "aad"},
		"type in a copy": {sql: "CREATE TABLE copied AS TABLE customers", edit: "search: true, normalize: digits, type: varchar(9)",
			table: "copied", want: "type: text -> character varying(9)"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.exec(tc.sql)
			if tc.edit != "" {
				f.useMap(strings.Replace(fixtureMap, "search: true, normalize: digits", tc.edit, 1))
			}
			c := f.load()
			if got := c.Relations[tc.table][0].Drift; !strings.Contains(got, tc.want) || !c.Stale {
				t.Errorf("drift = %q, stale = %t; want %q", got, c.Stale, tc.want)
			}
			f.equal("", c.Relations["orders"][0].Drift)
		})
	}
}

func TestOnlyAuthenticMarkersExcusePlaintext(t *testing.T) {
	f := newFixture(t)
	key := []byte("marker key")
	pending, err := LoadPending(t.Context(), f.conn, key)
	f.equal(true, err == nil && pending == nil)

	f.exec(`CREATE TABLE payees (iban text); CREATE TABLE ` + MarkerTable +
		` (schema_name text, table_name text, column_name text, switching bool, expires timestamptz, mac bytea)`)
	soon := time.Now().Add(time.Hour)
	insert := func(p Pending, expires time.Time, mac []byte) {
		f.exec(`INSERT INTO `+MarkerTable+` VALUES ($1, $2, $3, $4, $5, $6)`, p.Schema, p.Table, p.Column, p.Switching, expires, mac)
	}
	plain, switching, other := Pending{"public", "payees", "iban", false}, Pending{"public", "orders", "", true}, Pending{"public", "x", "y", false}
	past := time.Now().Add(-time.Minute)
	insert(plain, soon, plain.MAC(key, soon))
	insert(switching, soon, switching.MAC(key, soon))
	insert(other, soon, plain.MAC(key, soon))
	insert(other, soon, other.MAC(key, past))
	insert(other, past, other.MAC(key, past))
	pending, err = LoadPending(t.Context(), f.conn, key)
	f.must(err)
	f.equal([]Pending{switching, plain}, pending)
	c := f.load(pending...)
	f.equal("", c.Relations["payees"][0].Drift)
	f.equal(true, c.Relations["orders"][0].Switching && c.Concerns([]byte("orders")) && !c.Relations["payees"][0].Switching)
}

func TestUnqualifiedNames(t *testing.T) {
	f := newFixture(t)
	f.exec(`CREATE SCHEMA a CREATE TABLE members (id int PRIMARY KEY, ssn pgseal."customers.ssn");
		CREATE SCHEMA b CREATE TABLE members (id int PRIMARY KEY, ssn pgseal."customers.ssn") CREATE TABLE customers (id int)`)
	c := f.load()
	r, found := c.Lookup("", "members")
	f.equal(true, found == Yes && r.OID == 0)
	_, found = c.Lookup("", "customers")
	f.equal(Ambiguous, found)
	_, found = c.Lookup("a", "customers")
	f.equal(No, found)

	f.exec(`SET search_path = b, public`)
	r, _ = f.session("customers").Lookup("", "customers")
	f.equal("b", r.Schema)
	f.equal("customers", f.session("customers_ssn_key").Indexes["customers_ssn_key"][0].Table.Name)
}

func TestSessionQuerySeesItsOwnSessionUnderAnySettings(t *testing.T) {
	f := newFixture(t)
	f.exec(`BEGIN;
		CREATE TEMP TABLE "kopía" AS SELECT ssn FROM customers;
		CREATE TEMP TABLE pg_class (x int); CREATE TEMP TABLE text (x int);
		CREATE FUNCTION public.never(oid, oid) RETURNS bool LANGUAGE sql AS 'SELECT false';
		CREATE OPERATOR public.= (FUNCTION = never, LEFTARG = oid, RIGHTARG = oid);
		SET search_path = public, pg_catalog; SET standard_conforming_strings = off; SET bytea_output = escape`)
	c := f.session("kopía")
	r, found := c.Lookup("pg_temp", "kopía")
	f.equal(true, found == Yes && r.Visible && r.Columns[0].Sealed.Entry == f.cfg.Columns[0])
	f.equal("kopía", c.Holders[r.RowType])
	f.equal("public", c.CurrentSchema)
}

func TestFingerprintChangesWithLastingDDLOnly(t *testing.T) {
	f := newFixture(t)
	last := ""
	changes := func(sql string) bool {
		f.exec(sql)
		previous := last
		var err error
		last, err = Fingerprint(t.Context(), f.conn)
		f.must(err)
		return last != previous
	}
	for _, sql := range []string{
		"", "ALTER TABLE orders RENAME id TO n", "ALTER TABLE orders ALTER n SET NOT NULL", "CREATE SCHEMA s", "ALTER SCHEMA s RENAME TO z",
		"ALTER TABLE orders SET SCHEMA z", "CREATE FUNCTION f() RETURNS int RETURN 1", "COMMENT ON INDEX customers_ssn_key IS NULL",
		"CREATE DOMAIN d AS int", "DROP INDEX customers_ssn_key", "DROP FUNCTION f",
	} {
		if !changes(sql) {
			t.Errorf("%s went unnoticed", sql)
		}
	}
	f.equal(false, changes("INSERT INTO z.orders VALUES (1); CREATE TEMP TABLE scratch (id int PRIMARY KEY, note text)"))
}

func TestLongNamesStayDistinct(t *testing.T) {
	long := strings.Repeat("é", 31)
	a, b := BlindIndexName(long, "a"), BlindIndexName(long, "b")
	if a == b || len(a) > 63 || strings.ToValidUTF8(a, "") != a {
		t.Errorf("got %q and %q", a, b)
	}
	// Installed types are found by this name, so it is frozen.
	if got := TypeName(&config.Column{Name: strings.Repeat("a", 64)}); got != strings.Repeat("a", 49)+"_ffe054fe7ae0" {
		t.Errorf("TypeName = %q", got)
	}
}

func BenchmarkSessionQuery(b *testing.B) {
	f := newFixture(b)
	for b.Loop() {
		f.session("select", "customers", "ssn")
	}
}
