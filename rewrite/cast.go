package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/config"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

// cast lets the proxy convert a constant. On a sealed value it allows only a cast that changes nothing.
func (a *analyser) cast(n *pg.Node, s *scope) value {
	e := n.GetTypeCast()
	to := a.typeValue(e.TypeName)
	var v value
	if e.Arg.GetAArrayExpr() != nil && to.array {
		v = a.arrayExpr(e.Arg, s, &to)
	} else {
		v = a.expr(e.Arg, s)
	}
	if to.holder {
		a.refuseHolder(to)
		return value{}
	}
	if to.typ.OID != 0 {
		v = a.typed(v, to.typ, to.array)
	}
	if v.isPlain() || v.holder || to.typ.OID == 0 || v.array != to.array {
		a.plain(v, inCast)
		return to
	}
	if v.entry == nil {
		return a.derived(&flow{kind: castFlow, node: n}, to, v)
	}
	if !keeps(v.entry, to.typ) {
		a.refuse(v.entry, inCast)
	}
	a.dropCast(n, sealedTypeName(v.entry, v.array))
	result := a.derived(&flow{kind: castFlow}, to, v)
	result.bare, result.origin = v.bare, v.origin
	return result
}

// dropCast keeps a subquery cast, since without that ANY((SELECT ...)) means something else.
func (a *analyser) dropCast(n *pg.Node, actual *pg.TypeName) {
	e := n.GetTypeCast()
	if e.Arg.GetSubLink() != nil {
		e.TypeName, a.edited = actual, true
		return
	}
	a.replace(n, e.Arg)
}

// collate allows the collations under which only equal bytes are equal.
func (a *analyser) collate(n *pg.Node, s *scope) value {
	e := n.GetCollateClause()
	v := a.expr(e.Arg, s)
	bytewise := slices.Contains([]string{"C", "POSIX", "default", "ucs_basic"}, builtinName(e.Collname))
	if v = a.asText(v); v.isPlain() || !bytewise || !v.typ.IsText() {
		a.plain(v, inExpression)
		return value{}
	}
	if v.entry == nil {
		return a.derived(&flow{kind: wrapFlow, node: n, inner: e.Arg}, v, v)
	}
	a.replace(n, e.Arg)
	return v
}

var onlyCompared = misuse{"sql.function", "put through lower() or upper() except to compare it",
	"Select the column as it is and change its case in the application."}

// folds are the functions that the proxy can apply to a constant. The parser spells trim() as btrim().
var folds = map[string]plan.Fold{
	"lower": plan.Lower, "upper": plan.Upper,
	"ltrim": plan.TrimLeft, "rtrim": plan.TrimRight, "btrim": plan.TrimLeft | plan.TrimRight,
}

// fold analyses one of the folds. On a column it allows lower() and upper(), which a lowercase blind index has already accounted for.
func (a *analyser) fold(n *pg.Node, v value, fold plan.Fold) value {
	v = a.asText(v)
	switch {
	case v.isPlain() || v.holder || v.array || !v.typ.IsText() || v.entry != nil && fold&plan.ChangesCase == 0:
		a.plain(v, inFunction)
		return value{}
	case v.entry == nil:
		text := value{typ: sqltype.Text}
		return a.derived(&flow{kind: foldFlow, node: n, fold: fold}, text, a.converted(v, text))
	case v.entry.Normalize != config.Lowercase:
		a.refuse(v.entry, misuse{"sql.function", "put through lower() or upper()",
			"To search it in any case, set normalize: lowercase for it in the column map."})
	}
	a.replace(n, n.GetFuncCall().Args[0])
	v.folded, v.bare = true, nil
	if isString(v.typ) {
		v.typ = sqltype.Text
	}
	return v
}
