package rewrite

import (
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

// expr analyses an expression, which may be nil. The cases are the list of
// what may touch a sealed value; any other node must be plain throughout.
func (a *analyser) expr(n *pg.Node, s *scope) value {
	switch e := n.GetNode().(type) {
	case nil:
	case *pg.Node_ColumnRef:
		return a.reference(n, s)
	case *pg.Node_AConst:
		return a.constant(n)
	case *pg.Node_ParamRef:
		return a.param(n)
	case *pg.Node_TypeCast:
		return a.cast(n, s)
	case *pg.Node_CollateClause:
		return a.collate(n, s)
	case *pg.Node_AExpr:
		return a.operator(n, s)
	case *pg.Node_BoolExpr:
		for i := range e.BoolExpr.Args {
			a.condition(&e.BoolExpr.Args[i], s)
		}
	case *pg.Node_BooleanTest:
		a.condition(&e.BooleanTest.Arg, s)
	case *pg.Node_NullTest:
		a.nullTest(&e.NullTest.Arg, s)
	case *pg.Node_CaseExpr:
		return a.caseExpr(e.CaseExpr, s)
	case *pg.Node_CoalesceExpr:
		return a.oneOf("COALESCE", a.exprs(e.CoalesceExpr.Args, s))
	case *pg.Node_AArrayExpr:
		return a.arrayExpr(n, s, nil)
	case *pg.Node_AIndirection:
		return a.indirection(e.AIndirection, e.AIndirection.Indirection, s)
	case *pg.Node_SubLink:
		return a.sublink(e.SubLink, s)
	case *pg.Node_FuncCall:
		return a.call(n, s)
	case *pg.Node_GroupingFunc:
		a.groupingFunc(e.GroupingFunc, s)
	case *pg.Node_RowExpr:
		a.children(e.RowExpr, s, inRow)
	case *pg.Node_SelectStmt:
		a.allPlain(valuesOf(a.subquery(n, s)), inExpression)
	case *pg.Node_XmlExpr:
		a.xmlExpr(e.XmlExpr, s)
	default:
		a.children(content(n), s, inExpression)
	}
	return value{}
}

func (a *analyser) exprs(list []*pg.Node, s *scope) []value {
	values := make([]value, len(list))
	for i, n := range list {
		values[i] = a.expr(n, s)
	}
	return values
}

// children requires every expression below m to be plain.
func (a *analyser) children(m proto.Message, s *scope, use misuse) {
	eachChild(m, func(child proto.Message) {
		switch c := child.(type) {
		case *pg.Node:
			if list := c.GetList(); list != nil {
				a.children(list, s, use)
			} else {
				a.plain(a.expr(c, s), use)
			}
		case *pg.TypeName:
			a.plain(a.typeValue(c), inCast)
		case *pg.JsonTablePathSpec: // its grammar takes a literal only, so that is pinned
		default:
			a.children(child, s, use)
		}
	})
}

// xmlExpr leaves the options of XMLROOT pinned, because the deparser reads them.
func (a *analyser) xmlExpr(e *pg.XmlExpr, s *scope) {
	for i, arg := range e.Args {
		if i == 0 || e.Op != pg.XmlExprOp_IS_XMLROOT || arg.GetAConst() == nil {
			a.plain(a.expr(arg, s), inExpression)
		}
	}
	a.allPlain(a.exprs(e.NamedArgs, s), inExpression)
}

// condition analyses an expression that must be boolean. A sealed one is compared with TRUE.
func (a *analyser) condition(slot **pg.Node, s *scope) {
	v := a.expr(*slot, s)
	if v.entry == nil || v.array || v.typ.OID != sqltype.Bool.OID {
		a.plain(v, inExpression)
		return
	}
	*slot = equalTo(*slot, nullConstant())
	e := (*slot).GetAExpr()
	truth := a.flexible(&flow{kind: constantFlow, node: e.Rexpr, typ: sqltype.Bool, source: plan.Value{Const: &plan.Const{Text: "true"}}})
	a.equate([]operand{{slot: &e.Lexpr, value: v}, {slot: &e.Rexpr, value: truth}})
}

// nullTest needs no grant, because NULLs are not hidden. The test goes through
// the blind index where there is one, so that the server can use it.
func (a *analyser) nullTest(slot **pg.Node, s *scope) {
	if row := (*slot).GetRowExpr(); row != nil {
		for i := range row.Args {
			a.nullTest(&row.Args[i], s)
		}
		return
	}
	v := a.expr(*slot, s)
	a.testedForNull(v)
	if v.entry != nil && v.entry.Search && !v.array && !a.predicate {
		*slot = a.hashOf(*slot, v.entry)
	}
}

func (a *analyser) testedForNull(v value) {
	if v.flow != nil {
		v.flow.group().nullTested = true
	}
}

func (a *analyser) caseExpr(e *pg.CaseExpr, s *scope) value {
	var tested []operand
	if e.Arg != nil {
		tested = append(tested, operand{slot: &e.Arg, value: a.asText(a.expr(e.Arg, s))})
	}
	// PostgreSQL weighs ELSE first when it picks the type.
	results := make([]value, 1, len(e.Args)+1)
	for _, arg := range e.Args {
		when := arg.GetCaseWhen()
		if e.Arg != nil {
			candidate := a.operand(&when.Expr, s)
			if arg := tested[0]; !arg.isPlain() && !arg.array {
				// A parameter gets its type here, before its next mention.
				candidate.value = a.typed(candidate.value, comparedAs(arg.typ), false)
			}
			tested = append(tested, candidate)
		} else {
			a.condition(&when.Expr, s)
		}
		results = append(results, a.expr(when.Result, s))
	}
	if e.Arg != nil {
		a.equate(tested)
	}
	if e.Defresult != nil {
		results[0] = a.expr(e.Defresult, s)
	} else {
		results[0] = a.flexible(&flow{kind: joinFlow})
	}
	return a.oneOf("CASE", results)
}
