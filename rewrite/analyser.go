package rewrite

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/plan"
)

// analyser holds the work on one statement.
//
// A rule may overwrite its own node, and may point its node at other children,
// but never overwrites a child. That lets edits happen in any order and lets
// one node stand in two places.
type analyser struct {
	ddlState

	req  Request
	cat  *catalog.Catalog
	plan *plan.Plan
	// err is the first refusal. Analysis runs on after it, with plain values
	// in place of those that it could not work out.
	err error

	edited    bool // the client's text will not do
	touched   bool // a sealed column is used
	mayNarrow bool
	narrowed  bool

	definition *definition // being analysed, if any
	stored     bool        // the server keeps this SQL, so it may hold no hash and no ciphertext
	predicate  bool        // the SQL must match an index's predicate as it was written

	pending
	hashed       map[*pg.Node]bool       // nodes of which only the blind index is used
	unordered    map[*pg.SelectStmt]bool // subqueries whose order cannot show
	deduplicated map[*pg.SelectStmt]bool // arms of a UNION, which drops their duplicates
	arguments    map[*routineParam]*flow // the latest mention of each
	params       []parameter             // the client's
	extra        []plan.Value            // the server's further parameters
	markers      []plan.Value
	marked       []bool // by literal: its text does not shape the plan
	aliases      int
}

// pending is work that waits until it is known which flexible values are sealed.
type pending struct {
	flows         []*flow
	constantTests []value // their operands
	demands       []demand
	steps         []func()
	unnamed       []*column // result columns whose name an edit might change
}

func newAnalyser(req Request, mayNarrow bool) *analyser {
	return &analyser{
		req:          req,
		cat:          req.Catalog,
		plan:         &plan.Plan{},
		mayNarrow:    mayNarrow,
		hashed:       map[*pg.Node]bool{},
		unordered:    map[*pg.SelectStmt]bool{},
		deduplicated: map[*pg.SelectStmt]bool{},
		arguments:    map[*routineParam]*flow{},
		marked:       make([]bool, len(req.Statement.Literals)),
	}
}

func (a *analyser) fail(err error) {
	if a.err == nil {
		a.err = err
	}
}

func (a *analyser) later(step func()) { a.steps = append(a.steps, step) }

func (a *analyser) statement(n *pg.Node) {
	a.declareParams(a.req.ParamTypes)
	if isQuery(n) {
		a.results(a.subquery(n, nil), true)
	} else {
		a.command(n)
	}
}

// command analyses a statement that is not itself a query.
func (a *analyser) command(n *pg.Node) {
	switch stmt := n.Node.(type) {
	case *pg.Node_CopyStmt:
		a.copy(stmt.CopyStmt)
	case *pg.Node_DeclareCursorStmt:
		a.results(a.subquery(stmt.DeclareCursorStmt.Query, nil), false)
	case *pg.Node_PrepareStmt:
		a.prepare(stmt.PrepareStmt)
	case *pg.Node_ExecuteStmt:
		a.execute(stmt.ExecuteStmt)
	case *pg.Node_ExplainStmt:
		a.explain(stmt.ExplainStmt)
	case *pg.Node_CallStmt:
		a.read(a.procedure(stmt.CallStmt, nil))
	default:
		a.fail(a.utility(n))
	}
}

func (a *analyser) explain(stmt *pg.ExplainStmt) {
	if isQuery(stmt.Query) {
		a.read(a.subquery(stmt.Query, nil))
	} else {
		a.command(stmt.Query)
	}
	a.plan.Results = nil
	a.plan.Explains = true
}

// isQuery leaves out SELECT INTO, which makes a table.
func isQuery(n *pg.Node) bool {
	switch n.Node.(type) {
	case *pg.Node_InsertStmt, *pg.Node_UpdateStmt, *pg.Node_DeleteStmt, *pg.Node_MergeStmt:
		return true
	case *pg.Node_SelectStmt:
		return leftmost(n.GetSelectStmt()).IntoClause == nil
	}
	return false
}

// query analyses any statement that can stand in a WITH clause. Constants
// among its columns keep the unknown type, for INSERT to resolve.
func (a *analyser) query(n *pg.Node, outer *scope) []*column {
	switch stmt := n.Node.(type) {
	case *pg.Node_SelectStmt:
		return a.selectStmt(stmt.SelectStmt, outer)
	case *pg.Node_InsertStmt:
		return a.insert(stmt.InsertStmt, outer)
	case *pg.Node_UpdateStmt:
		return a.update(stmt.UpdateStmt, outer)
	case *pg.Node_DeleteStmt:
		return a.delete(stmt.DeleteStmt, outer)
	case *pg.Node_MergeStmt:
		return a.mergeStmt(stmt.MergeStmt, outer)
	}
	a.fail(unsupported("sql.statement", nil, "pgseal cannot analyse this kind of statement here").
		WithHint("Send it as a statement of its own."))
	return nil
}

// subquery is query with every column's type resolved.
func (a *analyser) subquery(n *pg.Node, outer *scope) []*column {
	return a.finished(a.query(n, outer))
}

func (a *analyser) finished(columns []*column) []*column {
	for _, c := range columns {
		c.value = a.asText(c.value)
		if c.flow != nil {
			c.flow.shared = true
		}
	}
	return columns
}

// member names the member of a sealed value that holds its blind index now.
// An index rotation moves stored definitions between the members itself.
func (a *analyser) member(entry *config.Column) string { return a.req.Member(entry) }
