package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/config"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

// noteConstantTest notes an operand of a test in which no column takes part, such as the first half of
//
//	(? = '' OR ssn = ?)
//
// Its value may be the secret a second time. So in a statement that hides
// any value, the server gets stand-ins that give the test the same outcome.
func (a *analyser) noteConstantTest(operand value) {
	operand.flow.group().whole = true
	a.constantTests = append(a.constantTests, operand)
}

// hideSentinels decides which groups of constants get stand-ins.
func (a *analyser) hideSentinels() {
	if len(a.constantTests) == 0 || a.stored {
		return
	}
	var hidden []*config.Column
	members := map[*fate][]*flow{}
	for _, f := range a.flows {
		switch g := f.group(); {
		case f.kind != constantFlow || f.isNull():
		case g.entry == nil && !g.plain && !g.used:
			members[g] = append(members[g], f)
		case g.entry != nil && !slices.Contains(hidden, g.entry):
			hidden = append(hidden, g.entry)
		}
	}
	types := map[*fate][]sqltype.Type{}
	for _, v := range a.constantTests {
		types[v.flow.group()] = append(types[v.flow.group()], v.typ)
	}
	for _, v := range a.constantTests {
		if g := v.flow.group(); members[g] != nil {
			a.hideSentinel(g, members[g], types[g], hidden)
			delete(members, g)
		}
	}
}

func (a *analyser) hideSentinel(g *fate, constants []*flow, types []sqltype.Type, hidden []*config.Column) {
	typ := types[0]
	if !typ.HasEquality() || slices.ContainsFunc(types, func(t sqltype.Type) bool { return !sameEquality(t, typ) }) {
		return
	}
	// Drivers send any type as a string. A number or a date can only repeat one of its kind.
	i := slices.IndexFunc(hidden, func(entry *config.Column) bool {
		return isString(typ) || sameEquality(entry.Type, typ) || g.copyOf != nil && g.copyOf.group().entry == entry
	})
	if i < 0 {
		return
	}
	g.standIn, g.beside = plan.Token, hidden[i]
	if !isString(typ) {
		return
	}
	values := 0
	for _, f := range constants {
		if !a.isEmptyLiteral(f) {
			values++
		}
		if f.array || values > 1 {
			return
		}
	}
	g.standIn = plan.Emptiness
	for _, f := range constants {
		if a.isEmptyLiteral(f) {
			f.pinned = true
		}
	}
}

func (a *analyser) isEmptyLiteral(f *flow) bool {
	if f.source.Param > 0 || f.source.Const != nil {
		return false
	}
	st := a.req.Statement
	return string(st.SQL[st.Literals[f.source.Literal].Start:st.Literals[f.source.Literal].End]) == "''"
}

// sameEquality reports whether values of the two types compare without rounding or padding either.
func sameEquality(t, u sqltype.Type) bool { return sameForm(t, u) || t.IsExact() && u.IsExact() }

// isLengthTest recognises length(x) against a literal.
func isLengthTest(e *pg.A_Expr) bool {
	call := e.Lexpr.GetFuncCall()
	return e.Kind == pg.A_Expr_Kind_AEXPR_OP && e.Rexpr.GetAConst().GetIval() != nil &&
		(isEquality(e.Name) || builtinName(e.Name) == ">") && len(call.GetArgs()) == 1 && isValue(call.Args[0]) &&
		isBareCall(call) && slices.Contains([]string{"length", "char_length"}, builtinName(call.Funcname))
}

// lengthTest leaves the number pinned, since with 0 it is one more test for the empty string.
func (a *analyser) lengthTest(e *pg.A_Expr) {
	v := a.asText(a.expr(e.Lexpr.GetFuncCall().Args[0], nil))
	if v.flow == nil || v.array || !v.typ.IsText() || e.Rexpr.GetAConst().GetIval().Ival != 0 {
		a.plain(v, inFunction)
		return
	}
	a.noteConstantTest(v)
}

func isBareCall(call *pg.FuncCall) bool {
	return call.Over == nil && call.AggFilter == nil && call.AggOrder == nil
}

// isValue reports whether n is a constant under any casts and folds.
func isValue(n *pg.Node) bool {
	for {
		switch call := n.GetFuncCall(); {
		case n.GetTypeCast() != nil:
			n = n.GetTypeCast().Arg
		case len(call.GetArgs()) == 1 && isBareCall(call) && folds[builtinName(call.Funcname)] != 0:
			n = call.Args[0]
		default:
			return isConstant(n)
		}
	}
}
