package keyops

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/pgtest"
	"pgseal/internal/stored"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

const testMap = `
database: %s
keys: {provider: file, file: %s, %s}
audit: {file: audit.jsonl}
columns:
  people.ssn:  {search: true, normalize: digits}
  people.mail: {search: true}
  people.note: {envelope: record, search: true}
`

// fixture is a database with sealed types and no proxy. SQL given to it names
// the types SSN, MAIL and NOTE.
type fixture struct {
	testing.TB
	*Operator
	db     *pgtest.Database
	sql    *pgxpool.Pool // the application's login
	dir    string
	output []string
}

func newFixture(t testing.TB, keySettings, schema string) *fixture {
	f := &fixture{TB: t, db: pgtest.NewDatabase(t), dir: t.TempDir()}
	cfg, pool := f.writeMap("root.key", keySettings), f.connect("pgseal")
	f.must(Prepare(t.Context(), pool, cfg, func(string) error { return nil }))
	_, err := keyring.Install(t.Context(), pool, cfg)
	f.must(err)
	f.login(pool, cfg)
	f.sql = pool
	for _, entry := range cfg.Owners() {
		f.exec(fmt.Sprintf(`CREATE TYPE pgseal.%q AS (encrypted bytea, hash bytea, next_hash bytea, last4 text);
			COMMENT ON TYPE pgseal.%[1]q IS '%s'`, entry.Name, catalog.SettingsOf(entry).Comment()))
	}
	f.sql = f.connect("app")
	f.exec(schema)
	return f
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatalf("%v\n%s", err, strings.Join(f.output, "\n"))
	}
}

func (f *fixture) fails(err error, wants ...string) {
	f.Helper()
	for _, want := range wants {
		if err == nil || !strings.Contains(err.Error(), want) {
			f.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func (f *fixture) said(want string) {
	f.Helper()
	if all := strings.Join(f.output, "\n"); !strings.Contains(all, want) {
		f.Errorf("the output lacks %q:\n%s", want, all)
	}
}

// writeMap makes the key file if there is none.
func (f *fixture) writeMap(keyFile, keySettings string) *config.File {
	if _, err := os.Stat(filepath.Join(f.dir, keyFile)); err != nil {
		key := make([]byte, 32)
		rand.Read(key)
		f.must(os.WriteFile(filepath.Join(f.dir, keyFile), key, 0o600))
	}
	cfg, err := config.Parse(filepath.Join(f.dir, "pgseal.yaml"), fmt.Appendf(nil, testMap, f.db.URL("pgseal"), keyFile, keySettings))
	f.must(err)
	return cfg
}

func (f *fixture) connect(user string) *pgxpool.Pool {
	pool, err := pgxpool.New(context.Background(), f.db.URL(user))
	f.must(err)
	f.Cleanup(pool.Close)
	return pool
}

// login replaces the operator, as starting another command would.
func (f *fixture) login(pool *pgxpool.Pool, cfg *config.File) {
	f.Helper()
	say := func(line string) { f.output = append(f.output, line) }
	o, err := Open(f.Context(), pool, cfg, Options{Actor: "tester", Reason: "a test", Report: say, Note: say})
	f.must(err)
	f.Cleanup(func() { f.must(o.Close()) })
	f.Operator = o
}

var typeNames = strings.NewReplacer("SSN", `pgseal."people.ssn"`, "MAIL", `pgseal."people.mail"`, "NOTE", `pgseal."people.note"`)

func (f *fixture) exec(sql string, args ...any) {
	f.Helper()
	_, err := f.sql.Exec(f.Context(), typeNames.Replace(sql), args...)
	f.must(err)
}

func (f *fixture) query(sql string, args ...any) string {
	f.Helper()
	rows, _ := f.sql.Query(f.Context(), typeNames.Replace(sql), args...)
	list, err := pgx.CollectRows(rows, pgx.RowTo[string])
	f.must(err)
	return strings.Join(list, "\n")
}

func (f *fixture) expect(want, sql string, args ...any) {
	f.Helper()
	if got := f.query(sql, args...); got != want {
		f.Errorf("%s\ngot  %s\nwant %s", sql, got, want)
	}
}

func (f *fixture) columnKeys(column string) *keyring.ColumnKeys {
	keys, err := f.ring.View().Column(f.cfg.Entry("people." + column))
	f.must(err)
	return keys
}

// seal returns the text form of a sealed value.
func (f *fixture) seal(column, value string) string {
	var v stored.Value
	f.must(f.columnKeys(column).Seal(f.Context(), &v, []byte(value)))
	return string(v.AppendText(nil))
}

func (f *fixture) hash(column, value string) []byte {
	hash, err := f.columnKeys(column).Hash(nil, []byte(value))
	f.must(err)
	return hash
}

// fill adds the people from first to last, with each named column holding the row's id.
func (f *fixture) fill(first, last int, columns ...string) {
	f.Helper()
	selected, args := "", []any{first}
	for _, column := range columns {
		var values []string
		for id := first; id <= last; id++ {
			values = append(values, f.seal(column, fmt.Sprint(id)))
		}
		args = append(args, values)
		selected += fmt.Sprintf(", unnest($%d::text[])::%s", len(args), strings.ToUpper(column))
	}
	f.exec(fmt.Sprintf(`INSERT INTO people (id, %s) SELECT generate_series($1::int, %d)%s`, strings.Join(columns, ", "), last, selected), args...)
}

// opened returns the values of a query for sealed values, each after its key version.
func (f *fixture) opened(column, sql string) string {
	f.Helper()
	rows, _ := f.sql.Query(f.Context(), `SELECT (v).encrypted FROM (`+sql+`) q (v)`)
	all, err := pgx.CollectRows(rows, pgx.RowTo[[]byte])
	f.must(err)
	var values []string
	for _, encrypted := range all {
		if encrypted == nil {
			values = append(values, "NULL")
			continue
		}
		value, shredded, err := f.ring.NewOpener().Open(f.Context(), f.cfg.Entry("people."+column), nil, encrypted)
		switch {
		case err != nil:
			values = append(values, "error")
		case shredded:
			values = append(values, "shredded")
		default:
			values = append(values, fmt.Sprintf("%s:%s", encrypted[1:1+encrypted[0]], value))
		}
	}
	return strings.Join(values, " ")
}

func (f *fixture) holds(want, column, sql string) {
	f.Helper()
	if got := f.opened(column, sql); got != want {
		f.Errorf("%s\ngot  %s\nwant %s", sql, got, want)
	}
}
