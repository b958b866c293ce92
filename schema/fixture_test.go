package schema

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/config"
	"pgseal/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// fixture is a database, a root key and a map. Commands log in as pgseal, which is no superuser.
type fixture struct {
	testing.TB
	db    *pgtest.Database
	conn  *pgx.Conn
	dir   string
	cfg   *config.File
	opts  Options
	notes []string
}

func newFixture(t testing.TB, setup, columns string) *fixture {
	return newFixtureOn(t, pgtest.NewDatabase(t), setup, columns)
}

func newFixtureOn(t testing.TB, db *pgtest.Database, setup, columns string) *fixture {
	f := &fixture{TB: t, db: db, conn: db.Connect(t, "app"), dir: t.TempDir()}
	f.opts.Note = func(line string) { f.notes = append(f.notes, line) }
	key := make([]byte, 32)
	_, _ = rand.Read(key)
	f.must(os.WriteFile(filepath.Join(f.dir, "key"), []byte(hex.EncodeToString(key)), 0o600))
	f.exec(setup)
	f.useMap(columns)
	return f
}

// useMap takes the content of a flow mapping of columns, which further top-level keys may follow after a blank line.
func (f *fixture) useMap(columns string) {
	f.Helper()
	columns, rest, _ := strings.Cut(columns, "\n\n")
	text := fmt.Sprintf("database: %s\nkeys: {provider: file, file: key}\ncolumns: {%s}\n%s", f.db.URL("pgseal"), strings.ReplaceAll(columns, "\t", " "), rest)
	var err error
	f.cfg, err = config.Parse(filepath.Join(f.dir, "pgseal.yaml"), []byte(text))
	f.must(err)
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) exec(sql string, args ...any) {
	f.Helper()
	_, err := f.conn.Exec(f.Context(), sql, args...)
	f.must(err)
}

// rows returns each row of a query in its text form, sorted.
func (f *fixture) rows(query string) []string {
	f.Helper()
	rows, err := queryColumn[string](f.Context(), f.conn, "SELECT (q.*)::text FROM ("+query+") q ORDER BY 1", pgx.QueryExecModeExec)
	f.must(err)
	return rows
}

func (f *fixture) expect(query string, want ...string) {
	f.Helper()
	f.equal(append([]string{}, want...), f.rows(query))
}

func (f *fixture) equal(want, got any) {
	f.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		f.Errorf("(-want +got):\n%s", diff)
	}
}

func (f *fixture) mentions(got any, wants ...string) {
	f.Helper()
	for _, want := range wants {
		if !strings.Contains(fmt.Sprint(got), want) {
			f.Errorf("%q is missing from: %v", want, got)
		}
	}
}

// with runs one command.
func (f *fixture) with(command func(*Database)) {
	f.Helper()
	login, err := pgxpool.ParseConfig(f.db.URL("pgseal"))
	f.must(err)
	d, err := Open(f.Context(), login, f.cfg, f.opts)
	f.must(err)
	defer d.Close()
	command(d)
}

func (f *fixture) plan() (plan *Plan) {
	f.Helper()
	f.with(func(d *Database) {
		var err error
		plan, err = d.Plan(f.Context())
		f.must(err)
	})
	return plan
}

func (f *fixture) carryOut(plan *Plan) (result Result, err error) {
	f.Helper()
	if len(plan.Blockers) > 0 {
		f.Fatal(plan.Blockers)
	}
	f.with(func(d *Database) { result, err = d.Apply(f.Context(), plan) })
	return result, err
}

// apply also checks that nothing is left to do, and that every value opens.
func (f *fixture) apply() *Plan {
	f.Helper()
	plan := f.plan()
	_, err := f.carryOut(plan)
	f.must(err)
	if again := f.plan(); !again.Empty() {
		f.Fatalf("left to do: %+v", again)
	}
	f.equal([]string{}, f.verify().Problems)
	return plan
}

func (f *fixture) verify() (report *Report) {
	f.Helper()
	f.with(func(d *Database) {
		var err error
		report, err = d.Verify(f.Context())
		f.must(err)
	})
	return report
}

func (f *fixture) unseal(columns ...string) {
	f.Helper()
	f.with(func(d *Database) {
		plan, err := d.PlanUnseal(f.Context(), columns...)
		f.must(err)
		f.equal([]Blocker{}, plan.Blockers)
		_, err = d.Apply(f.Context(), plan)
		f.must(err)
	})
}

// onFirstBatch runs once, when apply has prepared its first rows.
func (f *fixture) onFirstBatch(do func()) {
	f.opts.Progress = func(task string, _, _ int64) {
		if once := do; once != nil && strings.HasPrefix(task, "preparing") {
			do = nil
			once()
		}
	}
}
