package rewrite

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"pgseal/internal/catalog"
)

// from adds a FROM list to a query's scope.
func (a *analyser) from(list []*pg.Node, s *scope) {
	for _, n := range list {
		s.items = append(s.items, a.fromItem(n, s)...)
	}
}

// fromItem returns the items that n brings into view; the last has all its
// columns. The items of lateral are those that LATERAL can see.
func (a *analyser) fromItem(n *pg.Node, lateral *scope) []*item {
	switch e := n.Node.(type) {
	case *pg.Node_JoinExpr:
		return a.join(n, lateral)
	case *pg.Node_RangeVar:
		return []*item{a.namedItem(n, lateral)}
	case *pg.Node_RangeSubselect:
		return []*item{a.subqueryItem(e.RangeSubselect, lateral)}
	case *pg.Node_RangeFunction:
		return []*item{a.functionItem(n, lateral)}
	case *pg.Node_RangeTableSample:
		a.allPlain(a.exprs(e.RangeTableSample.Args, lateral), inExpression)
		a.plain(a.expr(e.RangeTableSample.Repeatable, lateral), inExpression)
		return a.fromItem(e.RangeTableSample.Relation, lateral)
	case *pg.Node_RangeTableFunc:
		return []*item{a.documentItem(e.RangeTableFunc, "xmltable", e.RangeTableFunc.Alias, lateral)}
	case *pg.Node_JsonTable:
		return []*item{a.documentItem(e.JsonTable, "json_table", e.JsonTable.Alias, lateral)}
	}
	a.fail(unsupported("sql.statement", nil, "pgseal cannot analyse this kind of FROM item").WithHint("Put it in a view."))
	return []*item{newItem("", nil)}
}

func (a *analyser) namedItem(n *pg.Node, s *scope) *item {
	rv := n.GetRangeVar()
	if c := s.cte(rv); c != nil {
		return a.aliased(newItem(rv.Relname, a.cteColumns(c)), rv.Alias)
	}
	it := a.target(rv)
	if a.err != nil {
		return it
	}
	replacement, err := a.introspect(rv, it.table)
	a.fail(err)
	if replacement != nil {
		n.Node, it.replaced, a.edited = replacement.Node, true, true
	}
	return it
}

// target returns the item for a relation. A WITH query cannot hide the target of a write.
func (a *analyser) target(rv *pg.RangeVar) *item {
	rel, err := a.relation(rv)
	if err != nil {
		a.fail(err)
		rel = &catalog.Relation{Name: rv.Relname}
	}
	return a.aliased(tableItem(rel, rv), rv.Alias)
}

func (a *analyser) relation(rv *pg.RangeVar) (*catalog.Relation, error) {
	if rv.Schemaname == ownSchema {
		return nil, errOwnSchema
	}
	rel, found := a.cat.Lookup(rv.Schemaname, rv.Relname)
	switch {
	case found != catalog.Yes:
		return nil, a.mismatch("42P01", "relation %s does not exist", shown(rv.Relname))
	case rel.Schema == ownSchema && !a.cat.Session:
		return nil, ErrAskBackend
	case rel.Schema == ownSchema:
		return nil, errOwnSchema
	case rel.Drift != "":
		return nil, unsupported("drift", nil, "relation %s does not agree with the column map: %s", quoteName(rel.Name), rel.Drift).
			WithHint("Run pgseal plan to see the difference, and pgseal apply to resolve it.")
	}
	return rel, nil
}

func (a *analyser) aliased(it *item, alias *pg.Alias) *item {
	if alias != nil {
		it.name = alias.Aliasname
		it.columns = a.renamed(it.columns, nameParts(alias.Colnames))
		for _, c := range it.columns {
			c.item = it
		}
	}
	return it
}

// renamed gives the first columns new names.
func (a *analyser) renamed(columns []*column, names []string) []*column {
	certain := slices.IndexFunc(columns, func(c *column) bool { return c.unknown })
	if certain >= 0 && certain < len(names) {
		a.positioned(columns)
		columns = slices.Clone(columns[:certain])
		for len(columns) < len(names) {
			columns = append(columns, &column{})
		}
		columns = append(columns, &column{unknown: true})
	}
	if len(names) > len(columns) {
		a.fail(a.mismatch("42P10", "a table has %d columns available but %d columns specified", len(columns), len(names)))
		return columns
	}
	for i, name := range names {
		columns[i].name = name
	}
	return columns
}

func (a *analyser) subqueryItem(e *pg.RangeSubselect, lateral *scope) *item {
	s := lateral
	if !e.Lateral {
		s = lateral.parent
	}
	it := a.aliased(newItem("", a.subquery(e.Subquery, s)), e.Alias)
	it.qualifier = func() []string {
		if e.Alias == nil {
			a.aliases++
			e.Alias = &pg.Alias{Aliasname: fmt.Sprintf("pgseal_%d", a.aliases)}
		}
		return []string{e.Alias.Aliasname}
	}
	return it
}

// documentItem analyses XMLTABLE and JSON_TABLE, which take and give only plain values.
func (a *analyser) documentItem(table proto.Message, name string, alias *pg.Alias, s *scope) *item {
	var columns []*column
	walk(table, func(m proto.Message) bool {
		switch c := m.(type) {
		case *pg.RangeTableFuncCol:
			columns = append(columns, &column{name: c.Colname})
		case *pg.JsonTableColumn:
			if c.Name != "" {
				columns = append(columns, &column{name: c.Name})
			}
		case *pg.SubLink:
			return false
		}
		return true
	})
	a.children(table, s, inFunction)
	return a.aliased(newItem(name, columns), alias)
}
