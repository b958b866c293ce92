package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/pgerr"
)

// takeConstraints checks the constraints among a table's elements, and returns the elements that stay.
func (t *tableEdit) takeConstraints(elements []*pg.Node) ([]*pg.Node, error) {
	var kept []*pg.Node
	for _, n := range elements {
		keep, err := true, error(nil)
		if def := n.GetColumnDef(); def != nil {
			err = t.takeColumnConstraints(def)
		} else if c := n.GetConstraint(); c != nil {
			keep, err = t.takeConstraint(c, "")
		}
		if err != nil {
			return nil, err
		}
		if keep {
			kept = append(kept, n)
		}
	}
	return kept, nil
}

func (t *tableEdit) takeColumnConstraints(def *pg.ColumnDef) error {
	var kept []*pg.Node
	keep := true // DEFERRABLE and its kin are nodes of their own, which share the fate of the one before
	for _, n := range def.Constraints {
		var err error
		switch c := n.GetConstraint(); c.Contype {
		case pg.ConstrType_CONSTR_ATTR_DEFERRABLE, pg.ConstrType_CONSTR_ATTR_DEFERRED:
			if !keep {
				err = t.cannotDefer(def.Colname)
			}
		case pg.ConstrType_CONSTR_ATTR_NOT_DEFERRABLE, pg.ConstrType_CONSTR_ATTR_IMMEDIATE:
		default:
			keep, err = t.takeConstraint(c, def.Colname)
		}
		if err != nil {
			return err
		}
		if keep {
			kept = append(kept, n)
		}
	}
	def.Constraints = kept
	return nil
}

// takeConstraint reports whether a constraint stays in the statement. column is empty for a table constraint.
func (t *tableEdit) takeConstraint(c *pg.Constraint, column string) (keep bool, err error) {
	switch c.Contype {
	case pg.ConstrType_CONSTR_NULL, pg.ConstrType_CONSTR_NOTNULL:
		return true, nil
	case pg.ConstrType_CONSTR_DEFAULT:
		return true, t.columnDefault(column, c.RawExpr)
	case pg.ConstrType_CONSTR_IDENTITY:
		return true, t.plainKey(column, nil, "an identity column")
	case pg.ConstrType_CONSTR_GENERATED:
		return true, t.computedFrom(column, c.RawExpr)
	case pg.ConstrType_CONSTR_CHECK:
		return true, t.condition(c.RawExpr, "a CHECK constraint")
	case pg.ConstrType_CONSTR_PRIMARY, pg.ConstrType_CONSTR_UNIQUE:
		return t.takeKey(c, column)
	case pg.ConstrType_CONSTR_FOREIGN:
		return true, t.foreignKey(c, column)
	case pg.ConstrType_CONSTR_EXCLUSION:
		for _, n := range c.Exclusions {
			key := n.GetList().Items[0].GetIndexElem()
			if err := t.plainKey(key.Name, key.Expr, "an exclusion constraint"); err != nil {
				return false, err
			}
		}
		return true, t.condition(c.WhereClause, "an exclusion constraint")
	default:
		return false, pgerr.Unsupported("ddl.constraint", "pgseal does not know this kind of constraint")
	}
}

func (t *tableEdit) scope() definition {
	return definition{tables: []namedTable{{name: t.rel.Name, rel: t.rel}}}
}

func (t *tableEdit) condition(n *pg.Node, place string) error {
	return t.a.plainExpression(n, t.scope(), place)
}

// plainExpression rewrites a stored expression, which may be nil, whose result must not be sealed.
func (a *analyser) plainExpression(n *pg.Node, d definition, place string) error {
	if n == nil || a.sealedNameIn(n, d.tables) == "" {
		return nil
	}
	out, err := a.defineExpression(n, d)
	switch {
	case err != nil:
		return err
	case out.entry != nil:
		return cannotBeUsedIn(out.entry.Name, place)
	case out.holder:
		return pgerr.Unsupported("ddl.place", "a row with sealed columns cannot be used in %s", place).WithHint("Name its plain columns.")
	}
	return nil
}

func cannotBeUsedIn(column, place string) error {
	return pgerr.Unsupported("ddl.place", "sealed column %s cannot be used in %s", column, place).
		WithHint("The server sees only its ciphertext. Use a plain column, such as the row's id.").WithColumn(column)
}

// plainKey refuses a sealed value as a key, given as a column or as an expression.
func (t *tableEdit) plainKey(column string, expr *pg.Node, place string) error {
	if isProtected(t.rel.Column(column)) {
		return cannotBeUsedIn(t.label(column), place)
	}
	return t.condition(expr, place)
}

// computedFrom checks the expression that fills a column: a generation expression, or the USING of a type change.
func (t *tableEdit) computedFrom(column string, expr *pg.Node) error {
	if isProtected(t.rel.Column(column)) {
		return pgerr.Denied("guard.derived", "column %s is denied by guard.derived: the server cannot compute a sealed value", t.label(column)).
			WithHint("Write the value from the application.").WithColumn(t.label(column))
	}
	err := t.condition(expr, "a computed column")
	if err != nil && pgerr.From(err).Code == pgerr.CodeUnsupported {
		t.a.err = nil // the denial says it better
		return pgerr.Denied("guard.derived", "column %s is denied by guard.derived: it would be computed from a sealed column", t.label(column)).
			WithHint("Only a NULL test can be computed by the server. To turn a column into plaintext, run pgseal unseal.").
			WithColumn(pgerr.From(err).Column)
	}
	return err
}

func (t *tableEdit) foreignKey(c *pg.Constraint, column string) error {
	for _, name := range append(nameParts(c.FkAttrs), column) {
		if err := t.plainKey(name, nil, "a foreign key"); err != nil {
			return err
		}
	}
	target, _ := t.a.cat.Lookup(c.Pktable.Schemaname, c.Pktable.Relname)
	if c.Pktable.Relname == t.rel.Name && (c.Pktable.Schemaname == "" || c.Pktable.Schemaname == t.rel.Schema) {
		target = t.rel
	}
	if target == nil {
		return nil
	}
	referenced := nameParts(c.PkAttrs)
	if i := slices.IndexFunc(target.Indexes, func(index *catalog.Index) bool { return index.Primary }); i >= 0 && len(referenced) == 0 {
		referenced = keyColumns(target.Indexes[i])
	}
	for _, name := range referenced {
		if isProtected(target.Column(name)) {
			return cannotBeUsedIn(columnLabel(target, name), "a foreign key")
		}
	}
	return nil
}
