package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// cte is a WITH query. It is analysed on first use, because under RECURSIVE one may refer to a later one.
type cte struct {
	node     *pg.CommonTableExpr
	scope    *scope
	started  bool
	known    bool
	recursed bool // it refers to itself
	columns  []*column
}

// with returns the scope that has the clause's queries in it.
func (a *analyser) with(clause *pg.WithClause, outer *scope) *scope {
	if clause == nil {
		return outer
	}
	s := &scope{parent: outer, ctes: map[string]*cte{}}
	queries := make([]*cte, len(clause.Ctes))
	for i, n := range clause.Ctes {
		queries[i] = &cte{node: n.GetCommonTableExpr(), scope: s}
		if clause.Recursive {
			s.ctes[queries[i].node.Ctename] = queries[i]
		}
	}
	for _, c := range queries {
		a.cteColumns(c)
		s.ctes[c.node.Ctename] = c
	}
	return s
}

func (s *scope) cte(rv *pg.RangeVar) *cte {
	for level := s; level != nil && rv.Schemaname == ""; level = level.parent {
		if c := level.ctes[rv.Relname]; c != nil {
			return c
		}
	}
	return nil
}

func (a *analyser) cteColumns(c *cte) []*column {
	if c.started {
		if !c.known {
			a.fail(invalid("42P19", "recursive query %s does not have the form non-recursive-term UNION [ALL] recursive-term", shown(c.node.Ctename)))
		}
		c.recursed = true
		return c.columns
	}
	c.started = true
	stmt := c.node.Ctequery.GetSelectStmt()
	var columns []*column
	if stmt.GetOp() == pg.SetOperation_SETOP_UNION && c.scope.ctes[c.node.Ctename] == c {
		columns = a.finished(a.setOperation(stmt, a.with(stmt.WithClause, c.scope), c))
	} else {
		columns = a.subquery(c.node.Ctequery, c.scope)
	}
	a.publish(c, columns, stmt != nil)
	return c.columns
}

// publish makes a WITH query's columns known. Unless they are of rows as they
// stand in the table, a key does not identify one ciphertext among them.
func (a *analyser) publish(c *cte, columns []*column, asStored bool) {
	c.known = true
	c.columns = a.renamed(newItem("", columns).columns, nameParts(c.node.Aliascolnames))
	if !asStored {
		forgetKeys(c.columns)
	}
	var compared, added []string
	if search := c.node.SearchClause; search != nil {
		compared, added = nameParts(search.SearchColList), []string{search.SearchSeqColumn}
	}
	if cycle := c.node.CycleClause; cycle != nil {
		compared = append(compared, nameParts(cycle.CycleColList)...)
		added = append(added, cycle.CycleMarkColumn, cycle.CyclePathColumn)
	}
	for _, column := range c.columns {
		if slices.Contains(compared, column.name) {
			a.plain(column.value, misuse{"sql.recursion", "in SEARCH or CYCLE", "Use a plain key there."})
		}
	}
	for _, name := range added {
		c.columns = append(c.columns, &column{name: name})
	}
}

func forgetKeys(columns []*column) {
	for _, c := range columns {
		if row := c.origin.row; row != nil {
			c.origin.row = &tableRow{table: row.table}
		}
	}
}
