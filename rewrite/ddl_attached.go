package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
)

// defineOnTable handles the objects that hang on a table and hold expressions over its rows.
func (a *analyser) defineOnTable(n *pg.Node) error {
	switch s := n.Node.(type) {
	case *pg.Node_CreatePolicyStmt:
		return a.tableConditions(s.CreatePolicyStmt.Table, "a policy", s.CreatePolicyStmt.Qual, s.CreatePolicyStmt.WithCheck)
	case *pg.Node_AlterPolicyStmt:
		return a.tableConditions(s.AlterPolicyStmt.Table, "a policy", s.AlterPolicyStmt.Qual, s.AlterPolicyStmt.WithCheck)
	case *pg.Node_CreatePublicationStmt:
		return a.publicationFilters(s.CreatePublicationStmt.Pubobjects)
	case *pg.Node_AlterPublicationStmt:
		return a.publicationFilters(s.AlterPublicationStmt.Pubobjects)
	case *pg.Node_CreateStatsStmt:
		return a.createStatistics(s.CreateStatsStmt)
	case *pg.Node_CreateTrigStmt:
		return a.createTrigger(s.CreateTrigStmt)
	case *pg.Node_RuleStmt:
		return a.createRule(s.RuleStmt)
	default:
		return a.refuseUnlisted(n)
	}
}

func (a *analyser) tableConditions(rv *pg.RangeVar, place string, conditions ...*pg.Node) error {
	rel, err := a.alteredRelation(rv)
	if err != nil {
		return err
	}
	for _, condition := range conditions {
		if err := a.editTable(rel).condition(condition, place); err != nil {
			return err
		}
	}
	return nil
}

func (a *analyser) publicationFilters(objects []*pg.Node) error {
	for _, n := range objects {
		if table := n.GetPublicationObjSpec().GetPubtable(); table != nil {
			if err := a.tableConditions(table.Relation, "a publication's row filter", table.WhereClause); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *analyser) createStatistics(s *pg.CreateStatsStmt) error {
	if len(s.Relations) != 1 || s.Relations[0].GetRangeVar() == nil {
		return a.refuseUnlisted(&pg.Node{Node: &pg.Node_CreateStatsStmt{CreateStatsStmt: s}})
	}
	rel, err := a.alteredRelation(s.Relations[0].GetRangeVar())
	if err != nil {
		return err
	}
	for _, n := range s.Exprs {
		if err := a.editTable(rel).plainKey(n.GetStatsElem().Name, n.GetStatsElem().Expr, "extended statistics"); err != nil {
			return err
		}
	}
	return nil
}

func newAndOld(rel *catalog.Relation) definition {
	return definition{tables: []namedTable{{name: "new", rel: rel}, {name: "old", rel: rel}}}
}

func (a *analyser) createTrigger(s *pg.CreateTrigStmt) error {
	rel, err := a.alteredRelation(s.Relation)
	if err != nil {
		return err
	}
	// Generic trigger functions, such as tsvector_update_trigger, take column names for arguments.
	for _, column := range nameParts(s.Args) {
		if isProtected(rel.Column(column)) && !a.allowsRoutine(s.Funcname) {
			return cannotBeUsedIn(columnLabel(rel, column), "a trigger's arguments")
		}
	}
	return a.plainExpression(s.WhenClause, newAndOld(rel), "a trigger's condition")
}

func (a *analyser) allowsRoutine(names []*pg.Node) bool {
	schema, name := splitName(names)
	return slices.ContainsFunc(a.cat.Functions[name], func(f *catalog.Function) bool {
		return (f.Schema == schema || schema == "" && f.Visible) && a.guard().AllowsRoutine(f.Schema, name)
	})
}

func (a *analyser) createRule(s *pg.RuleStmt) error {
	rel, err := a.alteredRelation(s.Relation)
	if err != nil {
		return err
	}
	d := newAndOld(rel)
	switch s.Event { // an unqualified name in the condition means the one row that the event has
	case pg.CmdType_CMD_INSERT:
		d.tables = d.tables[:1]
	case pg.CmdType_CMD_DELETE:
		d.tables = d.tables[1:]
	}
	if err := a.plainExpression(s.WhereClause, d, "a rule's condition"); err != nil {
		return err
	}
	for _, action := range s.Actions {
		if action.GetNotifyStmt() != nil || a.sealedNameIn(action, d.tables) == "" {
			continue
		}
		outputs, err := a.defineQuery(action, d)
		if err != nil {
			return err
		}
		// What an action returns takes the place of the table's own rows.
		if len(outputs) > 0 && (s.Event == pg.CmdType_CMD_SELECT || action.GetSelectStmt() == nil) {
			if err := sameSealing(outputs, rel.Columns, "the rule"); err != nil {
				return err
			}
		}
	}
	return nil
}
