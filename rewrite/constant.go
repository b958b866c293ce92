package rewrite

import (
	"bytes"
	"sort"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/config"
	"pgseal/internal/lexer"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

var literalTypes = map[lexer.Kind]sqltype.Type{lexer.Int4: sqltype.Int4, lexer.Int8: sqltype.Int8, lexer.Numeric: sqltype.Numeric}

func (a *analyser) constant(n *pg.Node) value {
	c := n.GetAConst()
	f := &flow{kind: constantFlow, node: n}
	switch {
	case c.Isnull:
		f.source.Const = &plan.Const{Null: true}
	case c.GetBoolval() != nil:
		f.source.Const = &plan.Const{Text: strconv.FormatBool(c.GetBoolval().Boolval)}
		f.typ = sqltype.Bool
	case a.stored:
		// Its position may be in a routine's body, and it stays as it is or is refused.
		switch c.Val.(type) {
		case *pg.A_Const_Ival:
			f.typ = sqltype.Int4
		case *pg.A_Const_Fval:
			f.typ = sqltype.Numeric
		case *pg.A_Const_Bsval:
			return value{}
		}
	default:
		var ok bool
		if f.source, ok = a.literal(c); !ok {
			return value{}
		}
		f.typ = literalTypes[a.req.Statement.Literals[f.source.Literal].Kind]
		if c.GetBsval() != nil {
			a.passConstant(f)
			return value{}
		}
	}
	return a.flexible(f)
}

// literal finds the lexer's literal behind a constant. The parser makes some
// constants out of keywords, and folds minus signs into numbers.
func (a *analyser) literal(c *pg.A_Const) (source plan.Value, ok bool) {
	st, at := a.req.Statement, int(c.Location)
	i := sort.Search(len(st.Literals), func(i int) bool { return st.Literals[i].Start >= at })
	if at < 0 || i == len(st.Literals) {
		return source, false
	}
	source.Literal = i
	switch signs := st.SQL[at:st.Literals[i].Start]; {
	case len(signs) == 0:
	case signs[0] != '-':
		return source, false
	case len(bytes.Trim(signs[1:], " \t\r\n(")) == 0:
		source.Negate = true
	default:
		// The sign is read from the value, and zero does not show it.
		source.Negate = c.GetIval().GetIval() < 0 || strings.HasPrefix(c.GetFval().GetFval(), "-")
		a.plan.Transient = true
	}
	return source, true
}

// isNumber reports whether n is a number under any casts to numeric types.
func isNumber(n *pg.Node) bool {
	for e := n.GetTypeCast(); e != nil; e = n.GetTypeCast() {
		if typ, array, _ := builtinType(e.TypeName); array || !typ.IsExact() {
			return false
		}
		n = e.Arg
	}
	return n.GetAConst().GetIval() != nil || n.GetAConst().GetFval() != nil
}

// signed analyses +5 and -5::bigint, which the parser leaves as operators.
func (a *analyser) signed(n *pg.Node, minus bool) value {
	v := a.expr(n.GetAExpr().Rexpr, nil)
	if v.flow == nil {
		return value{}
	}
	number := v.flow
	for len(number.parts) > 0 {
		number = number.parts[0]
	}
	number.negated = minus
	return a.derived(&flow{kind: wrapFlow, node: n, inner: n.GetAExpr().Rexpr}, value{typ: v.typ.Base()}, v)
}

// passConstant takes a plain literal out of the plan, which then fits any value in its place.
func (a *analyser) passConstant(f *flow) {
	if a.stored || f.pinned || f.source.Param > 0 || f.source.Const != nil {
		return
	}
	a.marked[f.source.Literal] = true
	n := a.marker(plan.Value{Literal: f.source.Literal})
	if f.source.Negate {
		n = pg.MakeAExprNode(pg.A_Expr_Kind_AEXPR_OP, stringNodes([]string{"-"}), nil, n, -1)
	}
	f.node.Node = n.Node
}

// hiddenConstant returns what the server gets in place of a constant that it must not see.
func (a *analyser) hiddenConstant(f *flow) *pg.Node {
	if f.isNull() {
		return castTo(nullConstant(), serverType(f))
	}
	g := f.group()
	if a.stored {
		a.fail(unsupported("sql.stored", g.entry, "a stored definition cannot hold a constant for sealed column %s", g.entry.Name).
			WithHint("It would stop matching when the keys rotate. Give the value in the query, or as an argument of a function."))
		return nullConstant()
	}
	v := f.source
	v.Negate = v.Negate != f.negated
	v.Input, v.Array, v.Casts, v.Fold, v.Column = f.typ, f.array, f.demand.casts, f.demand.fold, g.entry
	if v.Input.OID == 0 {
		v.Input = sqltype.Text
	}
	result := a.checkCasts(v)
	switch {
	case !g.converts():
		v.Op = plan.Presence
	case g.entry == nil:
		v.Op = g.standIn
	case g.hashOnly():
		v.Op = plan.Hash
	default:
		v.Op = a.sealOp(g.entry, result, f.demand)
	}
	if f.current == nil || v.Op != plan.Seal {
		return castTo(a.send(v), serverType(f))
	}
	isMask, seal := v, v
	isMask.Op, seal.Op = plan.IsMask, plan.SealUnlessMask
	return caseWhen(castTo(a.send(isMask), typeName(false, builtinSchema, "bool")), f.current, castTo(a.send(seal), serverType(f)))
}

// checkCasts returns the type that a value has after its casts.
func (a *analyser) checkCasts(v plan.Value) sqltype.Type {
	from := v.Input
	for _, to := range v.Casts {
		if !sqltype.CanCast(from, to, sqltype.Explicit) {
			a.fail(invalid("42846", "cannot cast type %s to %s", from.Base(), to.Base()))
		}
		from = to
	}
	return from
}

// sealOp picks the way to seal a constant of the given type. A sealed value
// always has the column's type, so a use that needs it exact must lose nothing by that.
func (a *analyser) sealOp(entry *config.Column, typ sqltype.Type, d demand) plan.Op {
	integer := widens(typ, sqltype.Numeric) && (widens(typ, entry.Type) || widens(entry.Type, typ))
	lossy := !sameForm(typ, entry.Type) && !integer
	rounded := d.stored && entry.Type.Typmod >= 0 && !entry.Type.IsText() && typ != entry.Type
	if d.exact && (lossy || rounded) {
		a.fail(unsupported("sql.cast", entry, "a value of type %s cannot stand exactly for sealed column %s here", typ, entry.Name).
			WithHint("Cast it to %s where it is first written.", entry.Type))
	}
	if d.stored {
		return plan.Seal
	}
	return plan.SealExact
}

// send returns the parameter or marker that carries a converted value.
func (a *analyser) send(v plan.Value) *pg.Node {
	if v.Param > 0 {
		return pg.MakeParamRefNode(int32(a.serverParam(v)), -1)
	}
	if v.Const == nil {
		a.marked[v.Literal] = true
	}
	return a.marker(v)
}
