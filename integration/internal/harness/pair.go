package harness

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5/pgproto3"
)

// Mode is a way in which drivers send a statement and its values.
type Mode string

// The modes, each with drivers that use it.
const (
	Simple   Mode = "simple"   // literals in a Query message: psql, psycopg 2
	Text     Mode = "text"     // untyped text parameters in one flight: node-postgres
	Binary   Mode = "binary"   // typed binary parameters and results in one flight: JDBC
	Prepared Mode = "prepared" // described first, then run by name in binary: pgx, asyncpg
)

// Modes lists every mode.
var Modes = []Mode{Simple, Text, Binary, Prepared}

// Statement is SQL in which {{'value'}} and {{NULL}} mark what a driver would
// send as a parameter. Equal values share one parameter.
type Statement struct {
	SQL      string
	CopyData string
}

var (
	marker = regexp.MustCompile(`\{\{(NULL|'(?:[^']|'')*')\}\}`)
	quoted = regexp.MustCompile(`'[^']*'`)
)

func (s Statement) inlined() string {
	return marker.ReplaceAllString(s.SQL, "$1")
}

func (s Statement) parameterized() (sql string, values [][]byte) {
	if strings.HasPrefix(strings.ToUpper(s.SQL), "COPY") { // takes no parameters
		return s.inlined(), nil
	}
	var marks []string
	sql = marker.ReplaceAllStringFunc(s.SQL, func(mark string) string {
		if !slices.Contains(marks, mark) {
			marks = append(marks, mark)
			values = append(values, markedValue(mark))
		}
		return fmt.Sprint("$", slices.Index(marks, mark)+1)
	})
	return sql, values
}

// ordered ignores the ORDER BY of a subquery, an aggregate or a window, which
// leaves the order of the rows open.
func (s Statement) ordered() bool {
	sql := quoted.ReplaceAllString(strings.ToUpper(s.SQL), "")
	depth := 0
	if strings.HasPrefix(sql, "COPY") {
		depth = -1
	}
	parts := strings.Split(sql, "ORDER BY")
	for _, before := range parts[:len(parts)-1] {
		if depth += strings.Count(before, "(") - strings.Count(before, ")"); depth == 0 {
			return true
		}
	}
	return false
}

func markedValue(mark string) []byte {
	if mark == "{{NULL}}" {
		return nil
	}
	return []byte(strings.ReplaceAll(mark[len("{{'"):len(mark)-len("'}}")], "''", "'"))
}

// Pair is two sessions that are given the same statements: one on plain
// PostgreSQL and one through pgseal.
type Pair struct {
	Plain, Sealed *Wire

	t        testing.TB
	plainURL string
	encoder  *Wire // a third session, outside the test's transaction
	prepared int
}

// Pair logs in as a role to the twin, and through the proxy.
func (p *Proxy) Pair(t testing.TB, user string) *Pair {
	t.Helper()
	return NewPair(t, p.env.Twin().URL(user), p.URL(user))
}

// NewPair logs in with two connection strings.
func NewPair(t testing.TB, plainURL, sealedURL string) *Pair {
	t.Helper()
	return &Pair{Plain: Dial(t, plainURL), Sealed: Dial(t, sealedURL), t: t, plainURL: plainURL}
}

// Must runs SQL that has to succeed on both sides.
func (p *Pair) Must(sql string) {
	p.t.Helper()
	if reply := p.Plain.Query(sql); reply.SQLState != "" {
		p.t.Fatalf("%s\non plain PostgreSQL: %s (SQLSTATE %s)", sql, reply.Message, reply.SQLState)
	}
	if reply := p.Sealed.Query(sql); reply.SQLState != "" {
		p.t.Fatalf("%s\nthrough pgseal: %s (SQLSTATE %s)", sql, reply.Message, reply.SQLState)
	}
}

// Run sends a statement to both sides. SQL with "; " in it is taken for
// several statements, which only the simple protocol carries. Rows are sorted
// unless the outermost query has an ORDER BY.
func (p *Pair) Run(mode Mode, s Statement) (want, got Reply) {
	p.t.Helper()
	sql, values := s.parameterized()
	parse, bind := &pgproto3.Parse{Query: sql}, &pgproto3.Bind{Parameters: values}
	switch {
	case mode == Simple || strings.Contains(sql, "; "):
		want, got = p.both(s.CopyData, &pgproto3.Query{String: s.inlined()})
	case mode == Text:
		want, got = p.both(s.CopyData, oneFlight(parse, bind)...)
	case mode == Binary:
		want, got = p.runTyped(s.CopyData, parse, bind)
	default:
		want, got = p.runPrepared(s.CopyData, parse, bind)
	}
	if !s.ordered() {
		slices.Sort(want.Rows)
		slices.Sort(got.Rows)
	}
	return want, got
}

func (p *Pair) both(copyData string, messages ...pgproto3.FrontendMessage) (want, got Reply) {
	p.t.Helper()
	return p.Plain.Exchange(copyData, messages...), p.Sealed.Exchange(copyData, messages...)
}

func oneFlight(parse *pgproto3.Parse, bind *pgproto3.Bind) []pgproto3.FrontendMessage {
	return []pgproto3.FrontendMessage{parse, &pgproto3.Describe{ObjectType: 'S'}, bind, &pgproto3.Execute{}, &pgproto3.Sync{}}
}

// runTyped declares the parameter types that plain PostgreSQL infers.
func (p *Pair) runTyped(copyData string, parse *pgproto3.Parse, bind *pgproto3.Bind) (want, got Reply) {
	p.t.Helper()
	described := p.Plain.Exchange("", parse, &pgproto3.Describe{ObjectType: 'S'}, &pgproto3.Sync{})
	if described.SQLState != "" {
		return described, p.Sealed.Exchange(copyData, oneFlight(parse, bind)...)
	}
	for _, oid := range described.Params {
		parse.ParameterOIDs = append(parse.ParameterOIDs, oid%firstUserOID) // a database's own types stay undeclared
	}
	p.toBinary(bind, described.Params)
	return p.both(copyData, oneFlight(parse, bind)...)
}

func (p *Pair) runPrepared(copyData string, parse *pgproto3.Parse, bind *pgproto3.Bind) (want, got Reply) {
	p.t.Helper()
	p.prepared++
	parse.Name = fmt.Sprint("statement_", p.prepared)
	bind.PreparedStatement = parse.Name
	want, got = p.both("", parse, &pgproto3.Describe{ObjectType: 'S', Name: parse.Name}, &pgproto3.Sync{})
	p.toBinary(bind, want.Params)
	// pgseal may raise at Bind what PostgreSQL raises at Parse, or the reverse.
	finish := func(side *Wire, described Reply) Reply {
		if described.SQLState != "" {
			return described
		}
		ran := side.Exchange(copyData, bind, &pgproto3.Describe{ObjectType: 'P'}, &pgproto3.Execute{}, &pgproto3.Sync{})
		ran.Params, ran.Columns = described.Params, append(described.Columns, ran.Columns...)
		return ran
	}
	return finish(p.Plain, want), finish(p.Sealed, got)
}

// toBinary asks for binary results and has PostgreSQL encode the parameters.
// A value that its type rejects stays text.
func (p *Pair) toBinary(bind *pgproto3.Bind, types []uint32) {
	p.t.Helper()
	bind.ResultFormatCodes = []int16{pgproto3.BinaryFormat}
	if len(types) != len(bind.Parameters) {
		return
	}
	bind.ParameterFormatCodes = make([]int16, len(types))
	for i, oid := range types {
		if oid == firstUserOID {
			continue
		}
		if encoded, ok := p.encode(bind.Parameters[i], oid); ok {
			bind.Parameters[i], bind.ParameterFormatCodes[i] = encoded, pgproto3.BinaryFormat
		}
	}
}

func (p *Pair) encode(text []byte, oid uint32) (encoded []byte, ok bool) {
	p.t.Helper()
	if p.encoder == nil {
		p.encoder = Dial(p.t, p.plainURL)
	}
	p.encoder.Send(oneFlight(
		&pgproto3.Parse{Query: "SELECT $1", ParameterOIDs: []uint32{oid}},
		&pgproto3.Bind{Parameters: [][]byte{text}, ResultFormatCodes: []int16{pgproto3.BinaryFormat}})...)
	for {
		switch m := p.encoder.Receive().(type) {
		case *pgproto3.DataRow:
			encoded, ok = slices.Clone(m.Values[0]), true
		case *pgproto3.ReadyForQuery:
			return encoded, ok
		}
	}
}

// Diff describes how pgseal's reply differs from PostgreSQL's, or returns "".
// After an error it compares the code, the constraint and the transaction
// status, since the two may fail at different points.
func Diff(want, got Reply) string {
	if want.SQLState != got.SQLState {
		return fmt.Sprintf("pgseal: %s\nPostgreSQL: %s", got.outcome(), want.outcome())
	}
	if diff := cmp.Diff(want.comparable(), got.comparable()); diff != "" {
		return "(-PostgreSQL +pgseal)\n" + diff
	}
	return ""
}

func (r Reply) comparable() Reply {
	if r.SQLState != "" {
		return Reply{SQLState: r.SQLState, Constraint: r.Constraint, Status: r.Status}
	}
	return r
}

func (r Reply) outcome() string {
	if r.SQLState == "" {
		return "success"
	}
	return fmt.Sprintf("%s (SQLSTATE %s)", r.Message, r.SQLState)
}
