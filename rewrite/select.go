package rewrite

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// selectStmt takes the clauses in PostgreSQL's order, which decides the types of parameters.
func (a *analyser) selectStmt(stmt *pg.SelectStmt, outer *scope) []*column {
	a.reorders(stmt)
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

func (a *analyser) valuesLists(rows []*pg.Node, s *scope) []*column {
	cells := make([][]value, len(rows[0].GetList().Items))
	starred := false
	for _, row := range rows {
		items := row.GetList().Items
		if slices.ContainsFunc(items, isStar) {
			starred = true
		} else if len(items) != len(cells) && !starred {
			a.fail(errRaggedValues)
		}
		for i, v := range a.exprs(items, s) {
			if i < len(cells) {
				cells[i] = append(cells[i], v)
			} else {
				a.plain(v, inRow)
			}
		}
	}
	var columns []*column
	for i, values := range cells {
		if starred {
			a.allPlain(values, inRow)
			continue
		}
		columns = append(columns, &column{name: fmt.Sprintf("column%d", i+1), value: a.oneOf("VALUES", values)})
	}
	if starred {
		return []*column{{unknown: true}}
	}
	return columns
}

var errRaggedValues = invalid("42601", "VALUES lists must all be the same length")
