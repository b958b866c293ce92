package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/pgerr"
)

// noChange is what is left of an ALTER TABLE whose work pgseal does in other
// statements. The server still checks that the table exists and whose it is.
func noChange() []*pg.Node {
	return mustStatement("ALTER TABLE t RESET (pgseal_nothing)").GetAlterTableStmt().Cmds
}

// alterTable also serves ALTER VIEW, ALTER TYPE ... ADD ATTRIBUTE and their kin.
func (a *analyser) alterTable(s *pg.AlterTableStmt) error {
	if s.Objtype == pg.ObjectType_OBJECT_INDEX || s.Objtype == pg.ObjectType_OBJECT_SEQUENCE {
		return nil
	}
	rel, err := a.alteredRelation(s.Relation)
	if err != nil {
		return err
	}
	t := a.editTable(rel)
	t.only = !s.Relation.Inh
	// The server drops first, then adds columns, then does the rest, whatever the order of the clauses.
	unindexed := t.dropParts(s)
	if err := t.addColumnClauses(s); err != nil {
		return err
	}
	var kept []*pg.Node
	for _, n := range s.Cmds {
		keep, err := t.alterClause(n.GetAlterTableCmd())
		if err != nil {
			return err
		}
		if keep {
			kept = append(kept, n)
		}
	}
	if s.Cmds = kept; len(kept) == 0 {
		s.Cmds = noChange()
	}
	if err := t.makeKeys(); err != nil {
		return err
	}
	if len(a.plan.Before) > 0 {
		t.dropLoneTwins()
	}
	if len(t.keys) > 0 {
		t.dropSpareBlindIndexes()
	}
	if rel.Kind == 'p' && (len(t.keys) > 0 || s.Cmds[0].GetAlterTableCmd().Subtype == pg.AlterTableType_AT_AttachPartition) {
		t.namePartitionIndexes()
	}
	t.makeBlindIndexes(slices.DeleteFunc(append(unindexed, t.added...), func(col *catalog.Column) bool { return t.rel.Column(col.Name) != col }))
	if s.MissingOk && rel.OID == 0 {
		a.plan.After = nil
	}
	return nil
}

// dropParts follows DROP COLUMN and DROP CONSTRAINT, and returns the columns that may be left without a blind index.
func (t *tableEdit) dropParts(s *pg.AlterTableStmt) (unindexed []*catalog.Column) {
	s.Cmds = slices.DeleteFunc(s.Cmds, func(n *pg.Node) bool {
		switch cmd := n.GetAlterTableCmd(); cmd.Subtype {
		case pg.AlterTableType_AT_DropColumn:
			t.rel.Columns = slices.DeleteFunc(t.rel.Columns, func(col *catalog.Column) bool { return col.Name == cmd.Name })
			unindexed = append(unindexed, t.removeIndexes(func(index *catalog.Index) bool { return slices.Contains(keyColumns(index), cmd.Name) })...)
		case pg.AlterTableType_AT_DropConstraint:
			dropped := indexNamed(t.rel, cmd.Name)
			if dropped == nil || !dropped.Constraint {
				return false
			}
			unindexed = append(unindexed, t.removeIndexes(func(index *catalog.Index) bool { return index == dropped })...)
			if isStandIn(dropped) {
				t.a.plan.Before = append(t.a.plan.Before, "DROP INDEX "+qualifiedName(t.rel.Schema, dropped.Name))
				t.a.edited = true
				return true
			}
		}
		return false
	})
	return unindexed
}

func (t *tableEdit) addColumnClauses(s *pg.AlterTableStmt) error {
	for _, n := range s.Cmds {
		cmd := n.GetAlterTableCmd()
		if cmd.Subtype != pg.AlterTableType_AT_AddColumn {
			continue
		}
		def := cmd.Def.GetColumnDef()
		if t.rel.Column(def.Colname) != nil {
			// The server skips the clause or rejects it, and need not see its default.
			if isProtected(t.rel.Column(def.Colname)) || t.a.sealedNameIn(def, t.scope().tables) != "" {
				def.Constraints, t.a.edited = nil, true
			}
			continue
		}
		if err := t.defineColumn(def); err != nil {
			return err
		}
	}
	return t.judgeAdded()
}

// alterClause reports whether a clause stays in the statement. The clauses not
// listed here hold neither a type nor an expression.
func (t *tableEdit) alterClause(cmd *pg.AlterTableCmd) (keep bool, err error) {
	switch cmd.Subtype {
	case pg.AlterTableType_AT_AddColumn:
		return true, t.takeColumnConstraints(cmd.Def.GetColumnDef())
	case pg.AlterTableType_AT_AddConstraint:
		return t.takeConstraint(cmd.Def.GetConstraint(), "")
	case pg.AlterTableType_AT_ColumnDefault:
		return true, t.columnDefault(cmd.Name, cmd.Def)
	case pg.AlterTableType_AT_SetExpression:
		return true, t.computedFrom(cmd.Name, cmd.Def)
	case pg.AlterTableType_AT_AddIdentity:
		return true, t.plainKey(cmd.Name, nil, "an identity column")
	case pg.AlterTableType_AT_AlterColumnType:
		return t.changeType(cmd.Name, cmd.Def.GetColumnDef())
	case pg.AlterTableType_AT_DropNotNull:
		if slices.ContainsFunc(t.rel.Indexes, func(index *catalog.Index) bool {
			return index.Primary && isStandIn(index) && slices.Contains(keyColumns(index), cmd.Name)
		}) {
			return false, pgerr.New("42P16", "column %q is in a primary key", cmd.Name)
		}
	}
	return true, nil
}

func (t *tableEdit) changeType(name string, def *pg.ColumnDef) (keep bool, err error) {
	if err := t.a.checkType(def.TypeName); err != nil {
		return false, err
	}
	col := t.rel.Column(name)
	switch {
	case col == nil:
		col = &catalog.Column{Name: name}
	case col.Sealed != nil && col.Sealed.Entry != nil && !col.Array:
		t.a.edited = true
		return false, t.restateType(col, def)
	}
	if t.a.isHolderType(def.TypeName) {
		return false, pgerr.Unsupported("ddl.type", "column %s cannot change to a type that has sealed columns", t.label(name)).
			WithHint("Add a new column of that type.")
	}
	if err := t.computedFrom(name, def.RawDefault); err != nil {
		return false, err
	}
	changed := *col
	changed.TypeOID = guardedTypeOID(def.TypeName)
	return true, t.a.judgeChange(t.rel, t.rel, col, &changed)
}

// restateType accepts an ALTER COLUMN ... TYPE that changes nothing, as ORMs write when anything else about a column changes.
func (t *tableEdit) restateType(col *catalog.Column, def *pg.ColumnDef) error {
	entry := col.Sealed.Entry
	if !declaresType(def.TypeName, entry) {
		return typeDisagrees(pgerr.CodeDenied, t.label(col.Name), entry, def.TypeName)
	}
	using := def.RawDefault
	for cast := using.GetTypeCast(); cast != nil && declaresType(cast.TypeName, entry); cast = using.GetTypeCast() {
		using = cast.Arg
	}
	if using != nil && (using.GetColumnRef() == nil || expressionLabel(using) != col.Name) {
		return t.computedFrom(col.Name, using)
	}
	return t.checkCollation(col.Name, def.CollClause)
}

func (a *analyser) renameObject(n *pg.Node) error {
	s := n.GetRenameStmt()
	switch s.RenameType {
	case pg.ObjectType_OBJECT_COLUMN, pg.ObjectType_OBJECT_ATTRIBUTE:
		return a.renameColumn(s)
	case pg.ObjectType_OBJECT_TABCONSTRAINT:
		rel, _ := a.cat.Lookup(s.Relation.Schemaname, s.Relation.Relname)
		if rel == nil || !isStandIn(indexNamed(rel, s.Subname)) {
			return nil
		}
		a.plan.After = append(a.plan.After, "ALTER INDEX "+qualifiedName(rel.Schema, s.Subname)+" RENAME TO "+quoteName(s.Newname))
		n.Node = &pg.Node_AlterTableStmt{AlterTableStmt: &pg.AlterTableStmt{Relation: s.Relation, Objtype: pg.ObjectType_OBJECT_TABLE, Cmds: noChange()}}
		a.edited = true
	case pg.ObjectType_OBJECT_TABLE, pg.ObjectType_OBJECT_VIEW, pg.ObjectType_OBJECT_MATVIEW, pg.ObjectType_OBJECT_FOREIGN_TABLE,
		pg.ObjectType_OBJECT_INDEX: // ALTER INDEX renames a table too
		if index := a.findIndex(s.Relation.Schemaname, s.Relation.Relname); index != nil && isOwnIndex(index.Name) != isOwnIndex(s.Newname) {
			return errOwnIndex(s.Newname)
		}
		return a.relocate(s.Relation, func(rel *catalog.Relation) { rel.Name = s.Newname })
	}
	return nil
}

func (a *analyser) renameColumn(s *pg.RenameStmt) error {
	rel, err := a.alteredRelation(s.Relation)
	if err != nil {
		return err
	}
	var renamed catalog.Column
	if col := rel.Column(s.Subname); col != nil {
		renamed = *col
	}
	renamed.Name = s.Newname
	return a.judgeColumn(rel, &renamed)
}

func (a *analyser) moveToSchema(s *pg.AlterObjectSchemaStmt) error {
	if s.Relation == nil {
		return nil
	}
	return a.relocate(s.Relation, func(rel *catalog.Relation) { rel.Schema = s.Newschema })
}

// relocate judges a relation's columns under the name that move gives it.
func (a *analyser) relocate(rv *pg.RangeVar, move func(*catalog.Relation)) error {
	rel, err := a.alteredRelation(rv)
	if err != nil || rel.Kind == 'S' {
		return err
	}
	moved := *rel
	move(&moved)
	for _, col := range rel.Columns {
		if err := a.judgeChange(rel, &moved, col, col); err != nil {
			return err
		}
	}
	return nil
}
