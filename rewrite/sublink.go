package rewrite

import (
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
)

func (a *analyser) sublink(link *pg.SubLink, s *scope) value {
	if link.Testexpr != nil && (len(link.OperName) == 0 || isEquality(link.OperName)) {
		a.ignoreOrder(link.Subselect)
		a.compareWithQuery(&link.Testexpr, link, s)
		return value{}
	}
	columns := a.subquery(link.Subselect, s)
	switch {
	case link.SubLinkType == pg.SubLinkType_EXISTS_SUBLINK:
	case link.Testexpr != nil || len(columns) != 1:
		a.plain(a.expr(link.Testexpr, s), inOperator)
		a.allPlain(valuesOf(columns), inOperator)
	case link.SubLinkType == pg.SubLinkType_ARRAY_SUBLINK:
		return a.arrayOf(columns[0].value)
	default:
		v := columns[0].value
		v.bare, v.origin, v.label = nil, origin{}, columns[0].name
		return v
	}
	return value{}
}

// compareWithQuery compares a value or a row with a subquery's rows.
func (a *analyser) compareWithQuery(tested **pg.Node, link *pg.SubLink, s *scope) {
	columns := a.subquery(link.Subselect, s)
	var left []operand
	if a.listsRow(*tested, s) {
		row := (*tested).GetRowExpr()
		for i := range row.Args {
			left = append(left, a.operand(&row.Args[i], s))
		}
	} else {
		left = append(left, a.operand(tested, s))
	}
	if len(left) != len(columns) || hasUnknown(columns) {
		for _, o := range left {
			a.plain(o.value, withPlain)
		}
		a.allPlain(valuesOf(columns), withPlain)
		return
	}
	hashed := make([]bool, len(columns))
	for i, c := range columns {
		a.equate([]operand{left[i], {value: c.value, hash: func() { hashed[i] = true }}})
	}
	a.later(func() {
		if slices.Contains(hashed, true) {
			template := fmt.Sprintf("SELECT %s FROM (SELECT) AS pgseal_rows (%s)", a.keyList(columns, hashed), numbered(len(columns)))
			link.Subselect, a.edited = selectNode(around(template, link.Subselect.GetSelectStmt())), true
		}
	})
}

// numbered returns "c1, c2, ...", the names that a wrapped query's columns get.
func numbered(count int) string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprintf("c%d", i+1)
	}
	return strings.Join(names, ", ")
}

// keyList is numbered with the blind index in place of some columns.
func (a *analyser) keyList(columns []*column, hashed []bool) string {
	keys := make([]string, len(columns))
	for i, c := range columns {
		keys[i] = fmt.Sprintf("c%d", i+1)
		if hashed[i] {
			keys[i] = fmt.Sprintf("(c%d).%s", i+1, a.member(c.owner()))
		}
	}
	return strings.Join(keys, ", ")
}
