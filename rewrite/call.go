package rewrite

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
)

func (a *analyser) call(n *pg.Node, s *scope) value {
	call := n.GetFuncCall()
	if s == nil {
		s = &scope{}
	}
	a.checkCall(call)
	if call.Over != nil {
		a.window(call.Over, s)
	} else if a.isAggregate(call) {
		s.aggregates++
		defer func() { s.aggregates-- }()
	}
	var v value
	if fn := a.signatureOf(call); fn != nil {
		v = a.sealedCall(call, fn, s)
	} else {
		v = a.builtin(n, s)
	}
	a.order(call.AggOrder, s, nil)
	a.condition(&call.AggFilter, s)
	return v
}

// builtin is the list of PostgreSQL's functions that can take a sealed value.
func (a *analyser) builtin(n *pg.Node, s *scope) value {
	call := n.GetFuncCall()
	name, list := builtinName(call.Funcname), call.Args
	if name == "count" && len(list) == 1 {
		a.count(call, s)
		return value{}
	}
	if name == "extract" && call.Funcformat == pg.CoercionForm_COERCE_SQL_SYNTAX {
		list = list[1:] // the field is pinned: the deparser reads it
	}
	args := a.exprs(list, s)
	if len(args) == 0 || call.AggDistinct || call.AggWithinGroup || call.FuncVariadic || args[0].isPlain() || args[0].holder {
		a.allPlain(args, inFunction)
		return value{}
	}
	first, rest, windowed := args[0], args[1:], call.Over != nil
	switch {
	case folds[name] != 0 && len(rest) == 0:
		return a.fold(n, first, folds[name])
	case (name == "array_position" || name == "array_positions") && len(rest) == 1:
		a.position(operand{slot: &list[0], value: first, each: true}, operand{slot: &list[1], value: rest[0]})
	case name == "array_agg" && len(rest) == 0:
		first.typ = first.typ.Base()
		return a.arrayOf(first)
	case name == "unnest" && len(rest) == 0:
		first.typ = first.typ.Base()
		return a.elementOf(first)
	case name == "array_remove" && first.array && len(rest) == 1 && list[1].GetAConst().GetIsnull():
		first.typ = first.typ.Base()
		return a.reshaped(first, true)
	case slices.Contains(arrayMeasures, name) && first.array:
		if first.flow != nil {
			a.noteConstantTest(first)
		}
		a.allPlain(rest, inFunction)
	case name == "num_nulls" || name == "num_nonnulls":
		for _, v := range args {
			a.testedForNull(v)
		}
	case windowed && (name == "lag" || name == "lead") && len(rest) == 2:
		a.plain(rest[0], inFunction)
		return a.picked(first, rest[1])
	case windowed && slices.Contains(rowPickers, name) || name == "any_value":
		a.allPlain(rest, inFunction)
		return a.picked(first)
	default:
		a.allPlain(args, inFunction)
	}
	return value{}
}

var (
	arrayMeasures = []string{"cardinality", "array_length", "array_lower", "array_upper", "array_ndims", "array_dims", "generate_subscripts"}
	rowPickers    = []string{"lag", "lead", "first_value", "last_value", "nth_value"}
)

// picked returns the value of a function that gives back one of its arguments.
func (a *analyser) picked(values ...value) value {
	v := a.oneOf("argument", values)
	v.typ.Typmod = -1
	return v
}

// count sees only whether its argument is NULL, unless it counts distinct values.
func (a *analyser) count(call *pg.FuncCall, s *scope) {
	slots := []**pg.Node{&call.Args[0]}
	if a.listsRow(call.Args[0], s) {
		slots = slotsOf(call.Args[0].GetRowExpr().Args)
	}
	if call.AggDistinct {
		a.tellApart(slots, s)
		return
	}
	for _, slot := range slots {
		a.needWhole(a.expr(*slot, s))
	}
}

func slotsOf(list []*pg.Node) []**pg.Node {
	slots := make([]**pg.Node, len(list))
	for i := range list {
		slots[i] = &list[i]
	}
	return slots
}

func (a *analyser) window(w *pg.WindowDef, s *scope) {
	a.tellApart(slotsOf(w.PartitionClause), s)
	a.order(w.OrderClause, s, nil)
	a.plain(a.expr(w.StartOffset, s), inExpression)
	a.plain(a.expr(w.EndOffset, s), inExpression)
}

// An aggregate that is missing here makes the server reject a rewritten GROUP BY. It cannot change an answer.
var aggregateNames = strings.Fields(`any_value array_agg avg bit_and bit_or bit_xor bool_and bool_or corr count covar_pop
	covar_samp every json_agg json_agg_strict json_object_agg jsonb_agg jsonb_agg_strict jsonb_object_agg max min range_agg
	stddev stddev_pop stddev_samp string_agg sum var_pop var_samp variance xmlagg`)

func (a *analyser) isAggregate(call *pg.FuncCall) bool {
	_, name := splitName(call.Funcname)
	return call.AggDistinct || call.AggFilter != nil || len(call.AggOrder) > 0 || slices.Contains(aggregateNames, name) ||
		slices.ContainsFunc(a.cat.Functions[name], func(fn *catalog.Function) bool { return fn.Kind == 'a' })
}
