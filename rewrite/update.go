package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// update takes SET last, as PostgreSQL does when it infers the types of parameters.
func (a *analyser) update(stmt *pg.UpdateStmt, outer *scope) []*column {
	a.ignoreSourceOrder(stmt, stmt.WithClause)
	table, s := a.changed(stmt.Relation, stmt.WithClause, outer)
	a.from(stmt.FromClause, s)
	a.condition(&stmt.WhereClause, s)
	columns := a.returning(&stmt.ReturningList, table, s)
	a.set(stmt.TargetList, table, s)
	return columns
}

func (a *analyser) delete(stmt *pg.DeleteStmt, outer *scope) []*column {
	a.ignoreSourceOrder(stmt, stmt.WithClause)
	table, s := a.changed(stmt.Relation, stmt.WithClause, outer)
	a.from(stmt.UsingClause, s)
	a.condition(&stmt.WhereClause, s)
	return a.returning(&stmt.ReturningList, table, s)
}

// changed returns the table that a statement changes, and a scope with it.
func (a *analyser) changed(rv *pg.RangeVar, with *pg.WithClause, outer *scope) (*item, *scope) {
	a.plan.Writes = true
	outer = a.with(with, outer)
	table := a.target(rv)
	return table, &scope{parent: outer, items: []*item{table}}
}

func (a *analyser) mergeStmt(stmt *pg.MergeStmt, outer *scope) []*column {
	table, onlyTarget := a.changed(stmt.Relation, stmt.WithClause, outer)
	onlySource := &scope{parent: onlyTarget.parent}
	a.from([]*pg.Node{stmt.SourceRelation}, onlySource)
	both := &scope{parent: onlyTarget.parent, items: slices.Concat(onlySource.items, onlyTarget.items)}
	a.condition(&stmt.JoinCondition, both)
	for _, n := range stmt.MergeWhenClauses {
		when, s := n.GetMergeWhenClause(), both
		switch when.MatchKind {
		case pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_SOURCE:
			s = onlyTarget
		case pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_TARGET:
			s = onlySource
		}
		a.condition(&when.Condition, s)
		if when.CommandType == pg.CmdType_CMD_UPDATE {
			a.set(when.TargetList, table, s)
		} else if len(when.Values) > 0 {
			into := a.destinations(when.TargetList, table, s)
			a.insertRow(a.valuesRow(when.Values, s), into, len(when.TargetList) > 0)
		}
	}
	return a.returning(&stmt.ReturningList, table, both)
}

// returning also knows the names old and new, which PostgreSQL 18 gives the row's two versions.
func (a *analyser) returning(list *[]*pg.Node, table *item, s *scope) []*column {
	if len(*list) > 0 && a.cat.ServerVersion >= 180000 {
		s = &scope{parent: s.parent, items: slices.Clone(s.items)}
		for _, name := range []string{"old", "new"} {
			if taken, _ := s.item([]string{name}); taken == nil {
				version := newItem(name, table.columns)
				version.hidden, version.table = true, table.table
				s.items = append(s.items, version)
			}
		}
	}
	return a.finished(a.targets(list, s))
}
