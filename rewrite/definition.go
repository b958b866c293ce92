package rewrite

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/sqltype"
)

// definition is the setting of a query or an expression inside DDL.
type definition struct {
	once    bool   // it runs now and is not kept, so its constants may be sealed
	routine string // the function's name, which can qualify a parameter
	params  []*routineParam
	tables  []namedTable
}

// routineParam is a parameter of a function. The analysis sets entry when the
// body uses the parameter with a sealed column, whose type it must then take.
type routineParam struct {
	name  string
	typ   *pg.TypeName
	entry *config.Column

	plain bool // some statement of the body needs to see it
}

type namedTable struct {
	name string
	rel  *catalog.Relation
}

// output is a result column of a definition.
type output struct {
	name    string
	entry   *config.Column // nil for a plain column
	typ     sqltype.Type   // as the client sees it; the OID is 0 if it is not known
	array   bool
	holder  bool
	unknown bool // stands for any number of plain columns

	// Where a bare column comes from.
	source *catalog.Column
	table  *catalog.Relation
}

// defineQuery analyses and edits a query, a CALL or a RETURN.
func (a *analyser) defineQuery(n *pg.Node, d definition) ([]output, error) {
	return a.define(d, func(s *scope) []*column {
		switch stmt := n.Node.(type) {
		case *pg.Node_ReturnStmt:
			return []*column{{value: a.expr(stmt.ReturnStmt.Returnval, s)}}
		case *pg.Node_CallStmt:
			return a.procedure(stmt.CallStmt, s)
		}
		return a.subquery(n, s)
	})
}

// defineExpression analyses and edits a constraint, a predicate, a default or the like.
func (a *analyser) defineExpression(n *pg.Node, d definition) (output, error) {
	a.predicate = true
	defer func() { a.predicate = false }()
	outputs, err := a.define(d, func(s *scope) []*column { return []*column{{value: a.expr(n, s)}} })
	if err != nil {
		return output{}, err
	}
	return outputs[0], nil
}

// defineIndexKey returns the sealed column, if any, whose blind index can stand for an index's expression.
func (a *analyser) defineIndexKey(n *pg.Node, d definition) (name string, entry *config.Column, err error) {
	a.predicate = true
	defer func() { a.predicate = false }()
	_, err = a.define(d, func(s *scope) []*column {
		name, entry = a.indexKey(n, s)
		return nil
	})
	return name, entry, err
}

func (a *analyser) indexKey(n *pg.Node, s *scope) (string, *config.Column) {
	v := a.expr(n, s)
	if v.entry != nil && v.origin.column != nil && !v.array {
		return v.origin.column.Name, v.entry
	}
	a.plain(v, inExpression)
	return "", nil
}

func (a *analyser) define(d definition, analyse func(*scope) []*column) ([]output, error) {
	outer, stored, writes := a.definition, a.stored, a.plan.Writes
	a.definition, a.stored = &d, !d.once
	defer func() { a.definition, a.stored = outer, stored }()

	s := &scope{}
	for _, table := range d.tables {
		s.items = append(s.items, tableItem(table.rel, &pg.RangeVar{Relname: table.name}))
	}
	columns := analyse(s)
	var outputs []output
	for _, c := range columns {
		a.needResult(c.value)
	}
	a.later(func() {
		for _, c := range columns {
			a.checkIntact(c.value)
			o := output{name: c.name, entry: c.owner(), typ: c.typ, array: c.array, holder: c.holder, unknown: c.unknown}
			if c.origin.row != nil {
				o.source, o.table = c.origin.column, c.origin.row.table
			}
			outputs = append(outputs, o)
		}
	})
	a.settle()
	if !d.once {
		a.plan.Writes = writes
	}
	return outputs, a.err
}

func (a *analyser) argument(p *routineParam) value {
	if p.entry != nil {
		a.touched = true
		return value{entry: p.entry, typ: p.entry.Type, array: len(p.typ.GetArrayBounds()) > 0}
	}
	v := a.typeValue(p.typ)
	if _, _, ok := builtinType(p.typ); !ok {
		return v
	}
	v = a.flexible(&flow{kind: argumentFlow, typ: v.typ.Base(), array: v.array, argument: p})
	a.needWhole(v)
	// The parameter has one type, so its mentions share a fate.
	if first := a.arguments[p]; first != nil {
		a.connect(first, v.flow)
	}
	a.arguments[p] = v.flow
	return v
}

func (a *analyser) namedArgument(name string) *routineParam {
	if a.definition != nil {
		for _, p := range a.definition.params {
			if p.name == name {
				return p
			}
		}
	}
	return nil
}

func (a *analyser) settleArgument(f *flow) {
	p, g := f.argument, f.group()
	delete(a.arguments, p)
	switch {
	case g.entry == nil:
		p.plain = p.plain || g.plain || !g.nullTested
	case p.plain:
		a.refuseBothWays(g.entry)
	case len(f.demand.casts) > 0 || f.demand.fold != 0 && (f.demand.stored || g.entry.Normalize != config.Lowercase) || !sameForm(f.typ, g.entry.Type):
		a.fail(unsupported("sql.cast", g.entry, "a parameter for sealed column %s cannot be converted inside the function", g.entry.Name).
			WithHint("Declare it as %s and use it as it is.", g.entry.Type))
	default:
		p.entry = g.entry
	}
}
