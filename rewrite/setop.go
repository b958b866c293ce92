package rewrite

import (
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/sqltype"
)

// setOperation analyses UNION, INTERSECT and EXCEPT. The right side of a
// recursive query sees the left side's columns under the query's name.
func (a *analyser) setOperation(stmt *pg.SelectStmt, s *scope, recursive *cte) []*column {
	if stmt.Op == pg.SetOperation_SETOP_UNION && !stmt.All && stmt.Larg.LimitCount == nil && stmt.Larg.LimitOffset == nil {
		a.deduplicated[stmt.Larg] = true
	}
	left := a.selectStmt(stmt.Larg, s)
	if recursive != nil {
		a.publish(recursive, a.finishedCopy(left), false)
	}
	right := a.selectStmt(stmt.Rarg, s)
	name := strings.TrimPrefix(stmt.Op.String(), "SETOP_")
	columns := a.combine(name, left, right)
	if stmt.Op != pg.SetOperation_SETOP_UNION || !stmt.All {
		decide := a.implyEquality(valuesOf(columns))
		recurses := recursive != nil && recursive.recursed
		a.later(func() { a.setByHash(stmt, columns, decide(), recurses) })
	}
	a.orderOfSet(stmt.SortClause, s, columns)
	a.limit(stmt, s)
	return columns
}

// finishedCopy resolves the columns' types in a copy, for a recursive
// reference. If there is none, the union is still free to type its constants.
func (a *analyser) finishedCopy(columns []*column) []*column {
	copied := newItem("", columns).columns
	for _, c := range copied {
		if c.untyped() {
			c.value = a.derived(&flow{kind: joinFlow}, value{typ: sqltype.Text}, c.value)
		}
	}
	return a.finished(copied)
}

func (a *analyser) combine(name string, left, right []*column) []*column {
	certainLeft, allLeft := a.positioned(left)
	certainRight, allRight := a.positioned(right)
	if allLeft && allRight && len(left) != len(right) {
		a.fail(a.mismatch("42601", "each %s query must have the same number of columns", name))
	}
	paired := min(len(certainLeft), len(certainRight))
	a.allPlain(valuesOf(slices.Concat(left[paired:], right[paired:])), unlisted)
	rows := map[[2]*tableRow]*tableRow{}
	columns := make([]*column, len(left))
	for i, l := range left {
		c := &column{name: l.name, unknown: l.unknown}
		columns[i] = c
		if i >= paired {
			continue
		}
		r := right[i]
		c.value = a.oneOf(name, []value{l.value, r.value})
		if l.origin.row != nil && l.origin.column == r.origin.column {
			// Both sides read this column of one table, so its keys still hold.
			pair := [2]*tableRow{l.origin.row, r.origin.row}
			if rows[pair] == nil {
				rows[pair] = &tableRow{table: pair[0].table, keyed: pair[0].keyed && pair[1].keyed && pair[0].table.OID == pair[1].table.OID}
			}
			c.origin = origin{rows[pair], l.origin.column}
		}
	}
	return columns
}

// setByHash rebuilds a set operation from UNION ALL, so that it compares blind indexes.
func (a *analyser) setByHash(stmt *pg.SelectStmt, columns []*column, hashed []bool, recurses bool) {
	first := slices.Index(hashed, true)
	switch {
	case first < 0:
		return
	case a.deduplicated[stmt] && stmt.Op == pg.SetOperation_SETOP_UNION:
		stmt.All, a.edited = true, true
		return
	case recurses:
		a.refuse(columns[first].owner(), misuse{"sql.recursion", "compared by a recursive UNION", "Use UNION ALL, or recurse on plain keys and join the column afterwards."})
	case hasUnknown(columns):
		a.refuse(columns[first].owner(), unlisted)
	}
	results := make([]string, len(columns))
	for i, c := range columns {
		results[i] = fmt.Sprintf("c%d AS %s", i+1, quoteName(c.name))
	}
	both := selectOf()
	both.Op, both.All, both.Larg, both.Rarg = pg.SetOperation_SETOP_UNION, true, stmt.Larg, stmt.Rarg
	list, keys, names := strings.Join(results, ", "), a.keyList(columns, hashed), numbered(len(columns))
	template := fmt.Sprintf("SELECT %s FROM (SELECT DISTINCT ON (%s) * FROM (SELECT) AS pgseal_rows (%s)) AS pgseal_set", list, keys, names)
	if stmt.Op != pg.SetOperation_SETOP_UNION {
		both.Larg, both.Rarg = withSide(stmt.Larg, "true"), withSide(stmt.Rarg, "false")
		template = fmt.Sprintf(`SELECT %s FROM (SELECT *,
			pg_catalog.row_number() OVER (PARTITION BY %s, on_left) AS copy_number,
			pg_catalog.count(*) FILTER (WHERE NOT on_left) OVER (PARTITION BY %[2]s) AS on_right
			FROM (SELECT) AS pgseal_rows (%s, on_left)) AS pgseal_set WHERE on_left AND %s`, list, keys, names, survivors(stmt))
	}
	rebuilt := around(template, both)
	stmt.TargetList, stmt.FromClause, stmt.WhereClause = rebuilt.TargetList, rebuilt.FromClause, rebuilt.WhereClause
	stmt.Op, stmt.All, stmt.Larg, stmt.Rarg = pg.SetOperation_SETOP_NONE, false, nil, nil
	a.edited = true
}

// survivors picks among the left side's copies of a row, given how many the right side has.
func survivors(stmt *pg.SelectStmt) string {
	switch intersect := stmt.Op == pg.SetOperation_SETOP_INTERSECT; {
	case intersect && stmt.All:
		return "copy_number <= on_right"
	case intersect:
		return "copy_number = 1 AND on_right > 0"
	case stmt.All:
		return "copy_number > on_right"
	}
	return "copy_number = 1 AND on_right = 0"
}

// withSide adds a last column. It wraps a query only where it must, because that would make untyped constants text.
func withSide(stmt *pg.SelectStmt, side string) *pg.SelectStmt {
	if len(stmt.TargetList) == 0 {
		stmt = around("SELECT * FROM (SELECT) AS pgseal_side", stmt)
	}
	stmt.TargetList = append(stmt.TargetList, pg.MakeResTargetNodeWithNameAndVal("pgseal_side", mustExpression(side), -1))
	return stmt
}
