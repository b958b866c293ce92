// Package rewrite decides what becomes of a statement that may involve a
// sealed column. It is a pure function from SQL and a catalog to a plan or a
// refusal, and it handles no keys and does no I/O.
//
// The analysis follows PostgreSQL's name resolution and gives every expression
// a value: plain, sealed, a holder of sealed values, or flexible (made of
// constants, and so able to become either). Uses are allowed by list: a sealed
// value or a holder in a place that no rule covers is refused.
package rewrite

import (
	"errors"
	"slices"
	"time"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
)

// ErrAskBackend means that the shared catalog cannot settle one of the
// statement's names. The caller tries again with a session catalog.
var ErrAskBackend = errors.New("the statement needs the session's own catalog")

// Request is a statement and all that its plan depends on.
type Request struct {
	Statement  *lexer.Statement
	ParamTypes []uint32 // as the client declared them; 0 or missing means unspecified
	Config     *config.File
	Catalog    *catalog.Catalog
	Role       string                                   // for messages
	Grants     func(owner *config.Column) config.Grants // those in effect now
	Member     func(owner *config.Column) string        // the member that comparisons use: "hash" or "next_hash"
	Prepared   func(name string) *plan.Plan             // for EXECUTE; nil if the session has no such statement
	Now        time.Time                                // for the guard's exceptions
}

// Needed reports whether a statement must go through Rewrite. One that need
// not can involve neither a sealed column nor the guard. It does not allocate.
func Needed(st *lexer.Statement, cat *catalog.Catalog) bool {
	return concerned(st, cat) || preparesOrExecutes(st) || ddlNeeded(st, cat)
}

func concerned(st *lexer.Statement, cat *catalog.Catalog) bool {
	for _, name := range st.Names {
		if cat.Concerns(name) || readsByText(name) {
			return true
		}
	}
	return false
}

// Names returns the names that a session catalog for the statement must cover.
// They go to the server, so a name that only ever stands alone as a column is
// left out: it may be a value in the wrong quotes.
func Names(st *lexer.Statement) []string {
	uses := map[string]int{}
	for _, name := range st.Names {
		uses[string(name)]++
	}
	if root, err := parseStatement(st); err == nil {
		walk(root, func(m proto.Message) bool {
			if ref, ok := m.(*pg.ColumnRef); ok && len(ref.Fields) == 1 {
				uses[ref.Fields[0].GetString_().GetSval()]--
			}
			multi, repeated := m.(*pg.MultiAssignRef)
			return !repeated || multi.Colno == 1
		})
	}
	names := bodyNames(st)
	for name, count := range uses {
		if count > 0 {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Rewrite returns the statement's plan. The error is ErrAskBackend or a
// refusal, which holds none of the statement's values.
func Rewrite(req Request) (*plan.Plan, error) {
	a := newAnalyser(req, true)
	p, err := a.run()
	if a.narrowed && errors.Is(err, errDeparse) {
		// Narrowing is only for speed, and may have been the only edit.
		return newAnalyser(req, false).run()
	}
	return p, err
}

func (a *analyser) run() (p *plan.Plan, err error) {
	defer func() {
		// The panic's text is dropped because it may quote the statement.
		if recover() != nil {
			a.fail(pgerr.New(pgerr.CodeInternal, "pgseal could not analyse the statement").WithRule("internal"))
			p, err = nil, a.err
		}
	}()
	root, err := parseStatement(a.req.Statement)
	if err != nil {
		if a.harmlessUnparsed() {
			return &plan.Plan{Transient: true}, nil
		}
		return nil, err
	}
	calls := a.catalogCallsIn(root)
	a.statement(root)
	a.settle()
	a.introspectCalls(calls)
	a.emit(root)
	if a.err != nil {
		return nil, a.err
	}
	return a.plan, nil
}
