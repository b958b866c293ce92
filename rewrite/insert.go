package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
)

func (a *analyser) insert(stmt *pg.InsertStmt, outer *scope) []*column {
	a.plan.Writes = true
	outer = a.with(stmt.WithClause, outer)
	table := a.target(stmt.Relation)
	source := &scope{parent: outer}
	into := a.destinations(stmt.Cols, table, source)
	switch query := stmt.SelectStmt.GetSelectStmt(); {
	case query == nil: // DEFAULT VALUES
	case isBareValues(query):
		width := 0
		for i, list := range query.ValuesLists {
			row := a.valuesRow(list.GetList().Items, source)
			if i > 0 && len(row) != width && !hasUnknown(row) {
				a.fail(errRaggedValues)
			}
			width = len(row)
			a.insertRow(row, into, len(stmt.Cols) > 0)
		}
	default:
		if !showsInsertOrder(stmt, table, into[:min(len(into), len(query.TargetList))]) {
			a.ignoreOrder(stmt.SelectStmt)
		}
		a.insertRow(a.selectStmt(query, source), into, len(stmt.Cols) > 0)
	}
	s := &scope{parent: outer, items: []*item{table}}
	if stmt.OnConflictClause != nil {
		a.onConflict(stmt.OnConflictClause, table, s)
	}
	return a.returning(&stmt.ReturningList, table, s)
}

// isBareValues reports whether each cell is assigned on its own, without a type in common with its column's other rows.
func isBareValues(query *pg.SelectStmt) bool {
	return len(query.ValuesLists) > 0 && query.WithClause == nil && len(query.SortClause) == 0 &&
		query.LimitCount == nil && query.LimitOffset == nil
}

func (a *analyser) destinations(list []*pg.Node, table *item, s *scope) []*column {
	if len(list) == 0 {
		return table.columns
	}
	columns := make([]*column, len(list))
	for i, n := range list {
		columns[i] = a.destination(n.GetResTarget(), table, s)
	}
	return columns
}

func (a *analyser) insertRow(columns, into []*column, listed bool) {
	certain, all := a.positioned(columns)
	if !a.checkCount(len(certain), len(into), listed && all) {
		return
	}
	for i, c := range into {
		switch {
		case i < len(certain) && certain[i].isDefault:
			a.store(nil, c)
		case i < len(certain):
			a.store(&certain[i].value, c)
		case !all:
			a.store(&value{}, c)
		}
	}
}

func (a *analyser) checkCount(values, columns int, listed bool) bool {
	switch {
	case values > columns:
		a.fail(a.mismatch("42601", "INSERT has more expressions than target columns"))
	case values < columns && listed:
		a.fail(a.mismatch("42601", "INSERT has more target columns than expressions"))
	default:
		return true
	}
	return false
}

func (a *analyser) onConflict(clause *pg.OnConflictClause, table *item, s *scope) {
	if infer := clause.Infer; infer != nil {
		a.predicate = true
		for _, n := range infer.IndexElems {
			a.conflictKey(n.GetIndexElem(), s)
		}
		a.condition(&infer.WhereClause, s)
		a.predicate = false
		a.conflictConstraint(infer, table)
	}
	excluded := newItem("excluded", table.columns)
	forgetKeys(excluded.columns)
	both := &scope{parent: s.parent, items: []*item{table, excluded}}
	a.set(clause.TargetList, table, both)
	a.condition(&clause.WhereClause, both)
}

// conflictKey names the blind index in place of a sealed column, as the unique index does.
func (a *analyser) conflictKey(elem *pg.IndexElem, s *scope) {
	key := elem.Expr
	if key == nil {
		key = columnRef(elem.Name)
	}
	if name, entry := a.indexKey(key, s); entry != nil {
		a.needSearch(entry)
		elem.Name, elem.Expr, elem.Collation, elem.Opclass = "", a.hashOf(columnRef(name), entry), nil, nil
	}
}

// conflictConstraint lists the keys of a constraint that is really a unique index, which ON CONSTRAINT cannot name.
func (a *analyser) conflictConstraint(infer *pg.InferClause, table *item) {
	i := slices.IndexFunc(table.table.Indexes, func(index *catalog.Index) bool {
		return index.Name == infer.Conname && index.Constraint &&
			slices.ContainsFunc(index.Keys, func(k catalog.IndexKey) bool { return k.Member != "" })
	})
	if i < 0 {
		return
	}
	infer.Conname = ""
	for _, k := range table.table.Indexes[i].Keys {
		elem := &pg.IndexElem{Name: k.Column, Ordering: pg.SortByDir_SORTBY_DEFAULT, NullsOrdering: pg.SortByNulls_SORTBY_NULLS_DEFAULT}
		a.conflictKey(elem, &scope{items: []*item{table}})
		infer.IndexElems = append(infer.IndexElems, &pg.Node{Node: &pg.Node_IndexElem{IndexElem: elem}})
	}
}
