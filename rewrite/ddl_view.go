package rewrite

import (
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/pgerr"
)

// createFromQuery is CREATE TABLE AS, SELECT INTO and CREATE MATERIALIZED VIEW. A copy of a sealed column stays sealed.
func (a *analyser) createFromQuery(into *pg.IntoClause, query *pg.Node, materialized, ifNotExists bool) error {
	if query.GetExecuteStmt() != nil {
		return pgerr.Unsupported("ddl.execute", "pgseal cannot check the columns of CREATE TABLE AS EXECUTE").
			WithHint("Write the query in the statement.")
	}
	outputs, err := a.defineQuery(query, definition{once: !materialized})
	if err != nil {
		return err
	}
	a.plan.Writes = true
	t := a.editTable(a.newRelation(into.Rel, 'r'))
	if _, found := a.cat.Lookup(t.rel.Schema, t.rel.Name); ifNotExists && found == catalog.Yes {
		return nil
	}
	if targets := query.GetSelectStmt(); targets != nil {
		noteEvidentTypes(outputs, leftmost(targets).TargetList)
	}
	t.addColumns(a.outputColumns(outputs, nameParts(into.ColNames))...)
	if err := t.judgeAdded(); err != nil {
		return err
	}
	t.makeBlindIndexes(t.added)
	return nil
}

// noteEvidentTypes gives a type to the outputs that are plainly booleans or
// times, which the guard lets pass. The analysis does not track plain types.
func noteEvidentTypes(outputs []output, targets []*pg.Node) {
	for _, n := range targets {
		target := n.GetResTarget()
		if i := slices.IndexFunc(outputs, func(out output) bool { return out.name == target.Name }); i >= 0 && outputs[i].typ.OID == 0 {
			outputs[i].typ.OID = evidentType(target.Val)
		}
	}
}

func evidentType(n *pg.Node) uint32 {
	comparisons := []string{"=", "<>", "<", ">", "<=", ">=", "~~", "!~~", "~~*", "!~~*"}
	switch {
	case n.GetNullTest() != nil, n.GetBoolExpr() != nil, n.GetBooleanTest() != nil, n.GetAConst().GetBoolval() != nil,
		n.GetSubLink().GetTestexpr() != nil, n.GetSubLink().GetSubLinkType() == pg.SubLinkType_EXISTS_SUBLINK,
		slices.Contains(comparisons, builtinName(n.GetAExpr().GetName())) && n.GetAExpr().Kind != pg.A_Expr_Kind_AEXPR_NULLIF:
		return pgtype.BoolOID
	case builtinName(n.GetFuncCall().GetFuncname()) == "now", n.GetSqlvalueFunction().GetOp() == pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP:
		return pgtype.TimestamptzOID
	case n.GetTypeCast() != nil:
		return guardedTypeOID(n.GetTypeCast().TypeName)
	}
	return 0
}

// outputColumns returns the columns of a relation that is made from a query. Listed names replace the query's.
func (a *analyser) outputColumns(outputs []output, names []string) []*catalog.Column {
	var columns []*catalog.Column
	for _, out := range outputs {
		col := &catalog.Column{Name: out.name, TypeOID: out.typ.OID, Typmod: -1, Array: out.array && out.entry != nil, Holder: out.holder}
		if out.entry != nil {
			col.Sealed = a.cat.TypeOf(out.entry)
		} else if out.source != nil {
			col.TypeOID = out.source.TypeOID
		}
		if len(names) > 0 && !out.unknown {
			col.Name, names = names[0], names[1:]
		}
		if !out.unknown {
			columns = append(columns, col)
			continue
		}
		// The remaining names have no known place, so each is taken for a plain column.
		for ; len(names) > 0; names = names[1:] {
			columns = append(columns, &catalog.Column{Name: names[0], Typmod: -1})
		}
	}
	return columns
}

func (a *analyser) createView(s *pg.ViewStmt) error {
	t := a.editTable(a.newRelation(s.View, 'v'))
	if a.sealedNameIn(s, nil) == "" {
		return nil
	}
	outputs, err := a.defineQuery(s.Query, definition{})
	if err != nil {
		return err
	}
	t.addColumns(a.outputColumns(outputs, nameParts(s.Aliases))...)
	return t.judgeAdded()
}

// createSchema runs the rules on each element. The server makes the tables
// first, and looks in the new schema before the others.
func (a *analyser) createSchema(s *pg.CreateSchemaStmt) error {
	if len(s.SchemaElts) == 0 {
		return nil
	}
	name := s.Schemaname
	if name == "" {
		name = s.Authrole.GetRolename()
	}
	if name == "" {
		return pgerr.Unsupported("ddl.schema", "pgseal cannot tell which schema CREATE SCHEMA AUTHORIZATION makes here").
			WithHint("Name the schema.")
	}
	outer := a.cat
	defer func() { a.cat = outer }()
	a.cat = withSearchPath(outer, []string{name})
	a.cat.CurrentSchema = name
	for _, n := range s.SchemaElts {
		if table := n.GetCreateStmt(); table != nil {
			rel, err := a.createTable(table, 'r')
			if err != nil {
				return err
			}
			a.cat.Relations[rel.Name] = append([]*catalog.Relation{rel}, a.cat.Relations[rel.Name]...)
		}
	}
	for _, n := range s.SchemaElts {
		if n.GetCreateStmt() != nil {
			continue
		}
		if err := a.defineObject(n); err != nil {
			return err
		}
		// A later element that read this view would not be analysed.
		if view := n.GetViewStmt(); view != nil && a.sealedNameIn(view, nil) != "" && n != s.SchemaElts[len(s.SchemaElts)-1] {
			return pgerr.Unsupported("ddl.schema", "a view on sealed columns must be the last element of CREATE SCHEMA").
				WithHint("Create the view in a statement of its own.")
		}
	}
	return nil
}

// withSearchPath returns a copy of a session catalog in which names are looked for along path first.
func withSearchPath(cat *catalog.Catalog, path []string) *catalog.Catalog {
	other := *cat
	other.Relations = maps.Clone(cat.Relations)
	for name, candidates := range cat.Relations {
		first := slices.IndexFunc(path, func(schema string) bool {
			return slices.ContainsFunc(candidates, func(rel *catalog.Relation) bool { return rel.Schema == schema })
		})
		if first < 0 {
			continue
		}
		other.Relations[name] = nil
		for _, rel := range candidates {
			copied := *rel
			copied.Visible = rel.Schema == path[first]
			other.Relations[name] = append(other.Relations[name], &copied)
		}
	}
	return &other
}
