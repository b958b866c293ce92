package rewrite

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// selectStmt takes the clauses in PostgreSQL's order, which decides the types of parameters.
func (a *analyser) selectStmt(stmt *pg.SelectStmt, outer *scope) []*column {
	a.ignoreSourceOrder(stmt, stmt.WithClause)
	outer = a.with(stmt.WithClause, outer)
	if stmt.Larg != nil {
		return a.setOperation(stmt, outer, nil)
	}
	s := &scope{parent: outer}
	if len(stmt.ValuesLists) > 0 {
		columns := a.valuesLists(stmt.ValuesLists, s)
		s.items = []*item{newItem("*VALUES*", columns)}
		a.order(stmt.SortClause, s, columns)
		a.limit(stmt, s)
		return columns
	}
	grouped := len(stmt.GroupClause) > 0
	a.from(stmt.FromClause, s)
	forgetKeysUnderSets(stmt, s)
	twins := findTwins(stmt)
	s.grouped = grouped
	columns := a.targets(&stmt.TargetList, s)
	s.grouped = false
	a.condition(&stmt.WhereClause, s)
	s.grouped = grouped
	a.condition(&stmt.HavingClause, s)
	gathering := a.gathering(stmt)
	gathered := a.keys(sortSlots(stmt.SortClause[:gathering]), s, columns, false)
	sorted := a.order(stmt.SortClause[gathering:], s, columns)
	for _, w := range stmt.WindowClause {
		a.window(w.GetWindowDef(), s)
	}
	distinctOn := a.keys(slotsOf(stmt.DistinctClause), s, columns, false)
	s.grouped = false
	a.groupBy(stmt, s, columns, twins)
	a.gather(gathered, distinctOn)
	a.distinct(stmt, distinctOn, columns)
	a.limit(stmt, s)
	for _, c := range columns {
		c.free = !grouped && len(stmt.DistinctClause) == 0 && !sorted[c]
	}
	return columns
}

func (a *analyser) limit(stmt *pg.SelectStmt, s *scope) {
	a.plain(a.expr(stmt.LimitOffset, s), inExpression)
	a.plain(a.expr(stmt.LimitCount, s), inExpression)
}

func (a *analyser) valuesLists(lists []*pg.Node, s *scope) []*column {
	var cells [][]value
	open := false
	for i, list := range lists {
		row := a.valuesRow(list.GetList().Items, s)
		open = open || hasUnknown(row)
		if i == 0 {
			cells = make([][]value, len(row))
		} else if len(row) != len(cells) && !open {
			a.fail(errRaggedValues)
		}
		for len(cells) < len(row) {
			cells = append(cells, nil)
		}
		for j, c := range row {
			cells[j] = append(cells[j], c.value)
		}
	}
	if open {
		a.allPlain(slices.Concat(cells...), unlisted)
		return []*column{{unknown: true}}
	}
	columns := make([]*column, len(cells))
	for i, values := range cells {
		columns[i] = &column{name: fmt.Sprintf("column%d", i+1), value: a.oneOf("VALUES", values)}
	}
	return columns
}

// valuesRow analyses a row of VALUES, in which a star stands for its columns.
func (a *analyser) valuesRow(items []*pg.Node, s *scope) []*column {
	row := make([]*column, 0, len(items))
	for _, n := range items {
		if !isStar(n) {
			row = append(row, &column{value: a.expr(n, s), isDefault: n.GetSetToDefault() != nil})
			continue
		}
		sources, _ := a.starSources(n, s)
		for _, c := range sources {
			row = append(row, &column{value: c.value, unknown: c.unknown})
		}
	}
	return row
}

var errRaggedValues = invalid("42601", "VALUES lists must all be the same length")
