package rewrite

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/pgerr"
	"pgseal/internal/pgtest"
	"pgseal/internal/plan"
)

// twins runs DDL on two databases: rewritten on one, and as written on a plain one.
type twins struct {
	*shop
	plain *pgx.Conn
}

func newTwins(t *testing.T) *twins {
	w := &twins{shop: &shop{TB: t, conn: pgtest.NewDatabase(t).Connect(t, "app")}, plain: pgtest.NewDatabase(t).Connect(t, "app")}
	var err error
	w.cfg, err = config.Load("testdata/ddl/pgseal.yaml")
	w.must(err)
	ddl := "CREATE SCHEMA pgseal; CREATE TABLE pgseal.keys (wrapped bytea);"
	for _, entry := range w.cfg.Owners() {
		ddl += fmt.Sprintf("CREATE TYPE pgseal.%s AS (encrypted bytea, hash bytea, next_hash bytea, last4 text); COMMENT ON TYPE pgseal.%[1]s IS %s;",
			quoteName(catalog.TypeName(entry)), textConstant(catalog.SettingsOf(entry).Comment()))
	}
	_, err = w.conn.Exec(t.Context(), ddl)
	w.must(err)
	w.shared, err = catalog.Load(t.Context(), w.conn, w.cfg, nil)
	w.must(err)
	w.run("CREATE TABLE customers (id int PRIMARY KEY, name text, email text UNIQUE, ssn text, notes text, has_iban bool)")
	w.run("CREATE TABLE orders (id int, total int)")
	w.shared, err = catalog.Load(t.Context(), w.conn, w.cfg, nil)
	w.must(err)
	return w
}

func (w *twins) plan(sql string) (p *plan.Plan, rewritten string, err error) {
	req := w.request(sql, "app")
	req.Now = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	if !Needed(req.Statement, w.shared) {
		return &plan.Plan{}, sql, nil
	}
	if p, err = w.rewrite(req); err != nil {
		return nil, "", err
	}
	return p, planSQL(req.Statement, p, func(*plan.Value) string { return "NULL" }), nil
}

// attempt returns the last statement's rows, or the SQLSTATE. An error does not end the surrounding transaction.
func (w *twins) attempt(conn *pgx.Conn, statements ...string) []string {
	nested := conn.PgConn().TxStatus() != 'I'
	if nested {
		_, err := conn.Exec(w.Context(), "SAVEPOINT attempt")
		w.must(err)
	}
	var rows []string
	for _, sql := range statements {
		result := conn.PgConn().ExecParams(w.Context(), sql, nil, nil, nil, nil).Read()
		if failure, ok := errors.AsType[*pgconn.PgError](result.Err); ok && nested {
			w.Logf("%.200s: %v", sql, failure)
			_, err := conn.Exec(w.Context(), "ROLLBACK TO attempt")
			w.must(err)
			return []string{failure.Code}
		}
		w.must(result.Err)
		rows = nil
		for _, row := range result.Rows {
			var line strings.Builder
			for i, field := range result.FieldDescriptions {
				fmt.Fprintf(&line, "%s:%d=%q%s ", field.Name, field.DataTypeOID, row[i], flagged("NULL", row[i] == nil))
			}
			rows = append(rows, strings.ReplaceAll(line.String(), conn.Config().Database, "db"))
		}
	}
	return rows
}

// The steps that choose a name are long, and are judged by their effect.
var nameChoice = regexp.MustCompile(`^DO .*?ARRAY\[('(?:[^']|'')*').*?format\(('(?:[^']|'')*').*`)

// run returns the outcome of a statement, and requires both databases to answer alike unless it is refused.
func (w *twins) run(sql string) []string {
	p, rewritten, err := w.plan(sql)
	var lines, got []string
	if err != nil {
		e := pgerr.From(err)
		lines, got = []string{fmt.Sprintf("%s %s: %s", e.Code, e.Rule, e.Message)}, []string{e.Code}
		w.checkNoSecret(sql, e.Message+e.Hint)
		if e.Rule == "ddl.type" {
			lines = append(lines, "hint: "+e.Hint)
		}
		if e.Code == pgerr.CodeDenied || e.Code == pgerr.CodeUnsupported {
			return lines
		}
	} else {
		steps := append(append(p.Before, rewritten), p.After...)
		w.checkNoSecret(sql, strings.Join(steps, " "))
		for _, step := range steps {
			if step == sql {
				step = "as written"
			}
			if step == defaultsGoneByCommit {
				step = "fail at commit if the default is still there"
			}
			if strings.Contains(step, "pg_partition_tree") {
				step = "name the partitions' indexes"
			}
			lines = append(lines, nameChoice.ReplaceAllString(step, "under $1 or the next free name: $2"))
		}
		got = w.attempt(w.conn, steps...)
	}
	if diff := cmp.Diff(w.attempt(w.plain, sql), got); diff != "" {
		w.Errorf("%s\n(-plain +sealed) %s", sql, diff)
	}
	return lines
}

// reflectAlike runs testdata/ddl/reflect.sql, whose queries must not tell the two databases apart.
func (w *twins) reflectAlike() {
	queries, err := os.ReadFile("testdata/ddl/reflect.sql")
	w.must(err)
	for sql := range strings.SplitSeq(strings.TrimSuffix(string(queries), ";\n"), ";\n") {
		_, rewritten, err := w.plan(sql)
		if err != nil {
			w.Fatalf("%s: %v", sql, err)
		}
		want := w.attempt(w.plain, sql)
		if len(want) == 1 && len(want[0]) == len("42601") {
			w.Fatalf("%s: fails on the plain database", sql)
		}
		if diff := cmp.Diff(want, w.attempt(w.conn, rewritten)); diff != "" {
			w.Errorf("%s\n(-plain +sealed) %s", sql, diff)
		}
	}
}

// TestDDL reads testdata/ddl/*.txt, in TestGolden's format. A blank line ends a
// transaction. One whose comment says "reflect" ends with a comparison of the catalogs.
func TestDDL(t *testing.T) {
	w := newTwins(t)
	w.checkGolden(t, "testdata/ddl/*.txt", func(text string) string {
		var got []string
		for block := range strings.SplitSeq(text, "\n\n") {
			got = append(got, w.runBlock(block))
		}
		return strings.Join(got, "\n")
	})
}

func (w *twins) runBlock(block string) string {
	for _, conn := range []*pgx.Conn{w.conn, w.plain} {
		_, err := conn.Exec(w.Context(), "ROLLBACK; BEGIN")
		w.must(err)
	}
	got := withOutcomes(strings.TrimSuffix(block, "\n")+"\n", w.run)
	if heading, _, _ := strings.Cut(block, "\n"); strings.Contains(heading, "reflect") {
		w.reflectAlike()
	}
	return got
}
