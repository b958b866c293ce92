package auditdb_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/audit"
	"pgseal/internal/auditdb"
	"pgseal/internal/config"
	"pgseal/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

var key = bytes.Repeat([]byte{9}, 32)

// site is a proxy's map and serving login, in a database where the owner has installed the tables.
type site struct {
	*testing.T
	db    *pgtest.Database
	login string // has no rights but those that Install grants
	cfg   config.File
	pool  *pgxpool.Pool
}

func newSite(t *testing.T) site {
	s := site{T: t, db: pgtest.NewDatabase(t)}
	s.login = "serve_" + s.db.Name
	s.db.Cluster.Admin(t, "CREATE ROLE "+s.login+" LOGIN PASSWORD '"+pgtest.Password+"'")
	s.cfg = config.File{Database: s.db.URL(s.login), Audit: config.Audit{File: filepath.Join(t.TempDir(), "audit.jsonl")}}
	s.pool = s.connect(s.login)
	for range 2 {
		s.must(auditdb.Install(t.Context(), s.connect("app"), &s.cfg))
	}
	return s
}

func (s site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s site) connect(user string) *pgxpool.Pool {
	pool, err := pgxpool.New(s.Context(), s.db.URL(user))
	s.must(err)
	s.Cleanup(pool.Close)
	return pool
}

func (s site) exec(user, sql string) error {
	_, err := s.db.Connect(s.T, user).Exec(s.Context(), sql)
	return err
}

// write records one event for each role, and returns the error of Close.
func (s site) write(roles ...string) error {
	s.Helper()
	l, err := auditdb.Open(s.Context(), s.pool, &s.cfg, key)
	s.must(err)
	for _, role := range roles {
		l.Record(&audit.Event{Kind: "statement", Outcome: "ok", Role: role})
	}
	return l.Close()
}

func (s site) wantProblems(kinds ...string) *audit.Report {
	s.Helper()
	report, err := auditdb.Verify(s.Context(), s.pool, &s.cfg, key, time.Time{})
	s.must(err)
	if !slices.EqualFunc(report.Problems, kinds, func(f audit.Finding, kind string) bool { return f.Kind == kind }) {
		s.Fatalf("got %v, want %v", report.Problems, kinds)
	}
	return report
}

func (s site) wantCopy(want string, wantSkipped int) {
	s.Helper()
	var got strings.Builder
	skipped, err := auditdb.ReadCopy(s.Context(), s.pool, key, time.Time{}, func(r *audit.Record) error {
		got.WriteString(r.Role)
		return nil
	})
	s.must(err)
	if got.String() != want || skipped != wantSkipped {
		s.Fatalf("the copy holds %.40q and %d bad rows, want %.40q and %d", got.String(), skipped, want, wantSkipped)
	}
}

func TestCutTailStaysEvident(t *testing.T) {
	s := newSite(t)
	s.must(s.write("a", "b", "c"))
	if report := s.wantProblems(); report.Checkpoint != 3 {
		t.Errorf("checkpoint at %d", report.Checkpoint)
	}
	s.wantCopy("", 0)

	data, err := os.ReadFile(s.cfg.Audit.File)
	s.must(err)
	s.must(os.Truncate(s.cfg.Audit.File, int64(bytes.IndexByte(data, '\n')+1)))
	s.wantProblems("cut")
	s.must(s.write("d", "e", "f"))
	s.wantProblems("removed")
}

func TestRemovedLogStaysEvident(t *testing.T) {
	s := newSite(t)
	s.must(s.write("a"))
	s.must(os.Remove(s.cfg.Audit.File))
	s.wantProblems("removed")
	s.must(s.write("b", "c"))
	s.wantProblems("removed")
}

func TestEditedCheckpointIsNotBelieved(t *testing.T) {
	s := newSite(t)
	s.must(s.write("a"))
	s.must(s.exec("app", "UPDATE pgseal.audit_checkpoints SET seq = 1000"))
	s.must(s.write("b"))
	if report := s.wantProblems("edited"); report.Last != 2 {
		t.Errorf("the chain moved to record %d", report.Last)
	}
}

func TestTablesOnlyMoveForward(t *testing.T) {
	s := newSite(t)
	s.cfg.Audit.Table = true
	s.must(s.write("a", "b"))
	for _, sql := range []string{
		"UPDATE pgseal.audit_log SET seq = seq + 10", "DELETE FROM pgseal.audit_log", "TRUNCATE pgseal.audit_log",
		"UPDATE pgseal.audit_checkpoints SET seq = 1", "DELETE FROM pgseal.audit_checkpoints", "TRUNCATE pgseal.audit_checkpoints",
	} {
		for _, user := range []string{"app", s.login, "support"} {
			if err := s.exec(user, sql); err == nil || !strings.Contains(err.Error(), "42501") {
				t.Errorf("%s as %s: %v", sql, user, err)
			}
		}
	}
}

func TestCopyShowsAFleet(t *testing.T) {
	first := newSite(t)
	first.cfg.Audit.Table = true
	second := first
	second.cfg.Audit.File += ".other"
	first.must(first.write("a"))
	second.must(second.write("é\x00'"))
	first.must(first.write("c"))
	first.wantProblems()
	second.wantProblems()
	first.must(first.exec("app", "SELECT record->>'role' FROM pgseal.audit_log"))

	first.must(first.exec("app", `INSERT INTO pgseal.audit_log
		SELECT chain, 9, time, replace(record::text, '"seq":2', '"seq":9')::json FROM pgseal.audit_log WHERE seq = 2`))
	first.wantCopy("aé\uFFFD'c", 1)
}

func TestCopyCatchesUpAfterAnOutage(t *testing.T) {
	s := newSite(t)
	s.cfg.Audit.Table, s.cfg.Audit.RotateBytes = true, 1
	s.must(s.write("a"))
	s.must(s.exec("app", "REVOKE INSERT ON pgseal.audit_log FROM "+s.login))
	if s.write(slices.Repeat([]string{"b"}, 6000)...) == nil {
		t.Error("Close hid the failure to copy")
	}
	s.must(auditdb.Install(t.Context(), s.connect("app"), &s.cfg))
	s.must(s.write("c"))
	s.wantCopy("a"+strings.Repeat("b", 6000)+"c", 0)
}

func TestReadOnlyDatabaseIsHarmless(t *testing.T) {
	s := newSite(t)
	s.cfg.Audit.Table = true
	s.must(s.exec("app", "ALTER DATABASE "+s.db.Name+" SET default_transaction_read_only = on"))
	s.must(s.write("a", "b"))
	if report := s.wantProblems(); report.Records != 2 || report.Checkpoint != 0 {
		t.Errorf("got %+v", report)
	}
}

func TestOpenWithoutTables(t *testing.T) {
	s := newSite(t)
	s.must(s.exec("app", "DROP SCHEMA pgseal CASCADE"))
	if _, err := auditdb.Open(t.Context(), s.pool, &s.cfg, key); err == nil || !strings.Contains(err.Error(), "run pgseal apply") {
		t.Errorf("a login that cannot create them: %v", err)
	}
	s.pool = s.connect("app")
	s.must(s.write("a"))
	s.wantProblems()
}
