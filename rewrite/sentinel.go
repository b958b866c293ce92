package rewrite

import (
	"cmp"
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/config"
)

// hideSentinels hides the secret in the other common optional filter,
//
//	(? = '' OR ssn = ?)
//
// It looks at each test in which no column takes part. Of a value that only
// meets the empty string, the server learns only whether it is empty. A test
// that repeats a hidden value in some other way becomes one of blind indexes.
func (a *analyser) hideSentinels() {
	if len(a.constantTests) == 0 || a.stored {
		return
	}
	hidden := map[string]*config.Column{}
	members := map[*fate][]*flow{}
	for _, f := range a.flows {
		switch g := f.group(); {
		case g.entry == nil && !g.plain && !g.used:
			members[g] = append(members[g], f)
		case g.entry != nil && f.kind == constantFlow:
			hidden[a.asWritten(f)] = g.entry
		}
	}
	for _, test := range a.constantTests {
		if g := test.group(); len(hidden) > 0 && members[g] != nil {
			a.hideSentinel(g, members[g], hidden)
			delete(members, g)
		}
	}
}

func (a *analyser) hideSentinel(g *fate, flows []*flow, hidden map[string]*config.Column) {
	if slices.ContainsFunc(flows, func(f *flow) bool { return f.array || f.typ.OID != 0 && !isString(f.typ) }) {
		return
	}
	var values []*flow
	for _, f := range flows {
		switch {
		case f.kind != constantFlow || f.isNull():
		case a.asWritten(f) == "''":
			f.pinned = true
		default:
			values = append(values, f)
		}
	}
	if len(values) == 1 {
		g.maybeEmpty = values[0]
	}
	if len(values) > 1 {
		a.plan.Transient = true // the outcome depends on the literals
		for _, f := range values {
			g.entry = cmp.Or(g.entry, hidden[a.asWritten(f)])
		}
	}
}

// isLengthTest recognises length(x) against a literal.
func isLengthTest(e *pg.A_Expr) bool {
	call := e.Lexpr.GetFuncCall()
	return e.Kind == pg.A_Expr_Kind_AEXPR_OP && e.Rexpr.GetAConst().GetIval() != nil &&
		(isEquality(e.Name) || builtinName(e.Name) == ">") && len(call.GetArgs()) == 1 && isConstant(call.Args[0]) &&
		call.Over == nil && call.AggFilter == nil && call.AggOrder == nil &&
		slices.Contains([]string{"length", "char_length"}, builtinName(call.Funcname))
}

// lengthTest leaves the number pinned, since with 0 it is one more test for the empty string.
func (a *analyser) lengthTest(e *pg.A_Expr) {
	v := a.asText(a.expr(e.Lexpr.GetFuncCall().Args[0], nil))
	if v.flow == nil || e.Rexpr.GetAConst().GetIval().Ival != 0 {
		a.plain(v, inFunction)
		return
	}
	v.flow.group().whole = true
	a.constantTests = append(a.constantTests, v.flow)
}

// asWritten returns a constant as it is written.
func (a *analyser) asWritten(f *flow) string {
	switch source := f.source; {
	case source.Param > 0:
		return fmt.Sprintf("$%d", source.Param)
	case source.Const != nil:
		return source.Const.Text
	default:
		st := a.req.Statement
		return string(st.SQL[st.Literals[source.Literal].Start:st.Literals[source.Literal].End])
	}
}
