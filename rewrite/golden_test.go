package rewrite

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
	"pgseal/internal/pgtest"
	"pgseal/internal/plan"
)

var updateGolden = flag.Bool("update", false, "rewrite the golden files")

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// shop is a real database with testdata/queries/schema.sql in it.
type shop struct {
	testing.TB
	conn     *pgx.Conn
	cfg      *config.File
	shared   *catalog.Catalog
	prepared map[string]*plan.Plan
}

func newShop(t testing.TB) *shop {
	s := &shop{TB: t, conn: pgtest.NewDatabase(t).Connect(t, "app"), prepared: map[string]*plan.Plan{}}
	var err error
	s.cfg, err = config.Load("testdata/queries/pgseal.yaml")
	s.must(err)
	ddl := "CREATE SCHEMA pgseal;"
	for _, entry := range s.cfg.Owners() {
		ddl += fmt.Sprintf("CREATE TYPE pgseal.%s AS (encrypted bytea, hash bytea, next_hash bytea, last4 text); COMMENT ON TYPE pgseal.%[1]s IS $$%s$$;",
			quoteName(catalog.TypeName(entry)), catalog.SettingsOf(entry).Comment())
	}
	schema, err := os.ReadFile("testdata/queries/schema.sql")
	s.must(err)
	_, err = s.conn.Exec(t.Context(), ddl+string(schema))
	s.must(err)
	s.shared, err = catalog.Load(t.Context(), s.conn, s.cfg, nil)
	s.must(err)
	return s
}

func (s *shop) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *shop) request(sql, role string) Request {
	var lex lexer.Lexer
	return Request{
		Statement: &lex.Scan([]byte(sql), true)[0], Config: s.cfg, Catalog: s.shared, Role: role, Now: time.Now(),
		Grants:   func(owner *config.Column) config.Grants { return s.cfg.Roles[role].Grants[owner.Name] },
		Member:   func(*config.Column) string { return "hash" },
		Prepared: func(name string) *plan.Plan { return s.prepared[name] },
	}
}

// rewrite turns to a session catalog when it is asked to, as the proxy does.
func (s *shop) rewrite(req Request) (*plan.Plan, error) {
	p, err := Rewrite(req)
	if !errors.Is(err, ErrAskBackend) {
		return p, err
	}
	s.checkNoSecret(string(req.Statement.SQL), fmt.Sprint(Names(req.Statement)))
	var result []byte
	s.must(s.conn.QueryRow(s.Context(), catalog.SessionQuery, Names(req.Statement)).Scan(&result))
	req.Catalog, err = catalog.FromSession(result, s.shared, s.cfg, nil)
	s.must(err)
	return Rewrite(req)
}

// TestGolden reads testdata/queries/*.txt. A line is a comment (#), a statement,
// or, when indented, the outcome of the statement above; -update writes those.
// A statement may start with settings: [role=support types=23,25 member=next_hash].
func TestGolden(t *testing.T) {
	s := newShop(t)
	s.checkGolden(t, "testdata/queries/*.txt", func(text string) string { return withOutcomes(text, s.outcome) })
}

// checkGolden requires each file to be what answer makes of it.
func (s *shop) checkGolden(t *testing.T, pattern string, answer func(text string) string) {
	paths, err := filepath.Glob(pattern)
	if len(paths) == 0 {
		t.Fatal("no golden files", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			s.TB = t
			want, err := os.ReadFile(path)
			s.must(err)
			if got := answer(string(want)); *updateGolden {
				s.must(os.WriteFile(path, []byte(got), 0o644))
			} else if diff := cmp.Diff(string(want), got); diff != "" {
				t.Errorf("(-want +got):\n%s", diff)
			}
		})
	}
}

// withOutcomes replaces the indented lines under each statement with its outcome.
func withOutcomes(text string, outcome func(statement string) []string) string {
	var got strings.Builder
	for line := range strings.Lines(text) {
		if strings.HasPrefix(line, "\t") {
			continue
		}
		got.WriteString(line)
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			got.WriteString("\t" + strings.Join(outcome(line), "\n\t") + "\n")
		}
	}
	return got.String()
}

func (s *shop) parseCase(line string) Request {
	settings := map[string]string{"role": "app", "member": "hash"}
	if rest, ok := strings.CutPrefix(line, "["); ok {
		rest, line, _ = strings.Cut(rest, "] ")
		for setting := range strings.FieldsSeq(rest) {
			name, value, _ := strings.Cut(setting, "=")
			settings[name] = value
		}
	}
	req := s.request(line, settings["role"])
	req.Member = func(*config.Column) string { return settings["member"] }
	for number := range strings.FieldsFuncSeq(settings["types"], func(r rune) bool { return r == ',' }) {
		oid, err := strconv.ParseUint(number, 10, 32)
		s.must(err)
		req.ParamTypes = append(req.ParamTypes, uint32(oid))
	}
	return req
}

func (s *shop) outcome(line string) []string {
	req := s.parseCase(line)
	if !Needed(req.Statement, s.shared) {
		return []string{"not needed"}
	}
	p, err := s.rewrite(req)
	if err != nil {
		e := pgerr.From(err)
		lines := []string{strings.TrimSpace(fmt.Sprintf("%s %s %s", e.Code, e.Rule, e.Column)) + ": " + e.Message}
		if e.Hint != "" {
			lines = append(lines, "hint: "+e.Hint)
		}
		s.checkNoSecret(line, strings.Join(lines, " "))
		return lines
	}
	s.checkOnServer(line, req, p)
	if p.Prepare != nil {
		s.prepared[p.Prepare.Name] = p.Prepare.Plan
	}
	return describePlan(req.Statement, p)
}

// checkNoSecret looks for the mark that the cases put in every protected value.
func (s *shop) checkNoSecret(line, text string) {
	if strings.Contains(text, "hush") {
		s.Errorf("%s\nleaks in: %s", line, text)
	}
}

// checkOnServer has PostgreSQL analyse the plan's SQL, with NULL for each converted constant.
func (s *shop) checkOnServer(line string, req Request, p *plan.Plan) {
	sql := planSQL(req.Statement, p, func(*plan.Value) string { return "NULL" })
	s.checkNoSecret(line, fmt.Sprint(sql, p.Pinned))
	oids := make([]uint32, max(len(p.Params), len(req.ParamTypes)))
	copy(oids, req.ParamTypes)
	for i, v := range p.Params {
		if v.Op != plan.Pass {
			oids[i] = 0
		}
	}
	_, err := s.conn.PgConn().Prepare(s.Context(), "", sql, oids)
	if err == nil && p.Prepare != nil {
		_, err = s.conn.PgConn().Exec(s.Context(), sql).ReadAll()
	}
	if err != nil && (s.shared.ServerVersion >= 150000 || !strings.Contains(sql, "MERGE")) {
		s.Errorf("%s\nbecomes %s\n%v", line, sql, err)
	}
}

func planSQL(st *lexer.Statement, p *plan.Plan, converted func(*plan.Value) string) string {
	if len(p.Parts) == 0 {
		return string(st.SQL)
	}
	var sql strings.Builder
	for _, part := range p.Parts {
		sql.WriteString(part.SQL)
		switch v := part.Value; {
		case v == nil:
		case v.Op == plan.Pass:
			sql.WriteString(describeSource(st, v))
		default:
			sql.WriteString(converted(v))
		}
	}
	return sql.String()
}

func describePlan(st *lexer.Statement, p *plan.Plan) []string {
	lines := []string{"as written"}
	if len(p.Parts) > 0 {
		lines[0] = planSQL(st, p, func(v *plan.Value) string { return describeValue(st, v) })
	}
	add := func(label string, items []string) {
		if len(items) > 0 {
			lines = append(lines, label+": "+strings.Join(items, ", "))
		}
	}
	if p.Prepare != nil {
		p = p.Prepare.Plan
	}
	add("params", describeEach(p.Params, func(v plan.Value) string { return describeValue(st, &v) }))
	add("pinned", describeEach(p.Pinned, func(pin plan.Pin) string { return pin.Text }))
	add("results", describeEach(p.Results, func(r plan.Result) string {
		if r.Column == nil {
			return flagged("key", r.RowKey)
		}
		return r.Type.String()
	}))
	add("uses", describeEach(p.Uses, func(u plan.Use) string {
		return u.Column.Name + flagged(" read", u.Read) + flagged(" search", u.Search) + flagged(" write", u.Write)
	}))
	if c := p.Copy; c != nil {
		add(fmt.Sprintf("copy %s in=%t header=%t %q", c.Format, c.In, c.Header, []string{string(c.Delimiter), string(c.Quote), string(c.Escape), c.Null}),
			describeEach(c.Columns, func(c plan.CopyColumn) string {
				return c.Name + flagged(" sealed", c.Column != nil) + flagged(" forced", c.ForceNull || c.ForceNotNull || c.ForceQuote)
			}))
	}
	return lines
}

// describeEach leaves out what has no description.
func describeEach[T any](items []T, describe func(T) string) []string {
	var texts []string
	for _, item := range items {
		if text := describe(item); text != "" {
			texts = append(texts, text)
		}
	}
	return texts
}

func flagged(text string, set bool) string {
	if set {
		return text
	}
	return ""
}

func describeSource(st *lexer.Statement, v *plan.Value) string {
	switch {
	case v.Param > 0:
		return fmt.Sprintf("$%d", v.Param)
	case v.Const != nil:
		return v.Const.Text + flagged("NULL", v.Const.Null)
	}
	literal := st.Literals[v.Literal]
	return flagged("-", v.Negate) + string(st.SQL[literal.Start:literal.End])
}

func describeValue(st *lexer.Statement, v *plan.Value) string {
	if v.Op == plan.Pass {
		return describeSource(st, v)
	}
	ops := map[plan.Op]string{plan.Seal: "seal", plan.SealExact: "exact", plan.Hash: "hash",
		plan.Presence: "presence", plan.Emptiness: "emptiness", plan.Token: "token", plan.IsMask: "ismask", plan.SealUnlessMask: "unmask"}
	text := fmt.Sprintf("{%s %s %s%s", ops[v.Op], describeSource(st, v), v.Input, flagged("[]", v.Array))
	for _, cast := range v.Casts {
		text += "::" + cast.String()
	}
	return text + flagged(" lower", v.Fold&plan.Lower != 0) + flagged(" upper", v.Fold&plan.Upper != 0) +
		flagged(" ltrim", v.Fold&plan.TrimLeft != 0) + flagged(" rtrim", v.Fold&plan.TrimRight != 0) + "}"
}
