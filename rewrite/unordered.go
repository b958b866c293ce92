package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
)

// DISTINCT ON (ssn) needs an ORDER BY that starts with ssn. Sorting by blind
// index brings equal rows together just as well, so that is allowed wherever
// the order of the query's rows cannot show in the answer.

// ignoreOrder notes a subquery in such a place.
func (a *analyser) ignoreOrder(query *pg.Node) {
	if stmt := query.GetSelectStmt(); stmt != nil && stmt.LimitCount == nil && stmt.LimitOffset == nil {
		a.unordered[stmt] = true
	}
}

// ignoreSourceOrder notes the subqueries and WITH queries whose order a statement replaces or loses.
func (a *analyser) ignoreSourceOrder(stmt proto.Message, with *pg.WithClause) {
	for _, n := range reordered(stmt) {
		a.ignoreOrder(n.GetRangeSubselect().GetSubquery())
	}
	for _, n := range with.GetCtes() {
		if c := n.GetCommonTableExpr(); hasDistinctOn(c.Ctequery.GetSelectStmt()) && alwaysReordered(stmt, c.Ctename) {
			a.ignoreOrder(c.Ctequery)
		}
	}
}

func hasDistinctOn(stmt *pg.SelectStmt) bool {
	return len(stmt.GetDistinctClause()) > 0 && stmt.DistinctClause[0].GetNode() != nil
}

// reordered returns a statement's FROM items, unless its rows would come in the order of the only one.
func reordered(m proto.Message) []*pg.Node {
	switch stmt := m.(type) {
	case *pg.UpdateStmt:
		return leaves(stmt.FromClause...)
	case *pg.DeleteStmt:
		return leaves(stmt.UsingClause...)
	case *pg.SelectStmt:
		onlyCounts := !slices.ContainsFunc(stmt.TargetList, func(n *pg.Node) bool {
			call := n.GetResTarget().GetVal().GetFuncCall()
			return builtinName(call.GetFuncname()) != "count" || call.Over != nil
		})
		if items := leaves(stmt.FromClause...); len(items) > 1 || len(stmt.SortClause) > 0 || onlyCounts {
			return items
		}
	}
	return nil
}

func leaves(from ...*pg.Node) (items []*pg.Node) {
	for _, n := range from {
		if join := n.GetJoinExpr(); join != nil {
			items = append(items, leaves(join.Larg, join.Rarg)...)
		} else {
			items = append(items, n)
		}
	}
	return items
}

// alwaysReordered reports whether that holds for every mention of a name.
func alwaysReordered(stmt proto.Message, name string) bool {
	mentions := 0
	walk(stmt, func(m proto.Message) bool {
		if rv, ok := m.(*pg.RangeVar); ok && rv.Relname == name {
			mentions++
		}
		for _, n := range reordered(m) {
			if n.GetRangeVar().GetRelname() == name {
				mentions--
			}
		}
		return true
	})
	return mentions == 0
}

// showsInsertOrder reports whether the order of an INSERT's rows could show, in RETURNING or in generated keys.
func showsInsertOrder(stmt *pg.InsertStmt, table *item, into []*column) bool {
	given := func(name string) bool { return named(into, name) != nil }
	key := table.table.PrimaryKey
	return len(stmt.ReturningList) > 0 || len(into) < len(table.columns) &&
		(len(key) == 0 || slices.ContainsFunc(key, func(name string) bool { return !given(name) }))
}

// gathering returns how many items of ORDER BY serve only to bring equal rows together.
func (a *analyser) gathering(stmt *pg.SelectStmt) int {
	if !a.unordered[stmt] || !hasDistinctOn(stmt) {
		return 0
	}
	return min(len(stmt.DistinctClause), len(stmt.SortClause))
}

func (a *analyser) gather(sorted, distinctOn []key) {
	for _, k := range sorted {
		if !slices.ContainsFunc(distinctOn, func(on key) bool {
			return k.result != nil && k.result == on.result || k.origin.row != nil && k.origin == on.origin || k.bare != nil && k.bare == on.bare
		}) {
			a.plain(k.value, inOrder)
		}
	}
	a.hashKeys(sorted)
}
