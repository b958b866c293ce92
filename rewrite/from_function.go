package rewrite

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/sqltype"
)

// builtinColumns has the result columns of the built-in functions that are
// common in FROM. The empty name is a scalar's, which is named after the item.
var builtinColumns = map[string][]string{
	"generate_series": {""}, "generate_subscripts": {""}, "string_to_table": {""}, "regexp_split_to_table": {""},
	"regexp_matches": {""}, "json_object_keys": {""}, "jsonb_object_keys": {""}, "jsonb_path_query": {""},
	"json_array_elements": {"value"}, "json_array_elements_text": {"value"},
	"jsonb_array_elements": {"value"}, "jsonb_array_elements_text": {"value"},
	"json_each": {"key", "value"}, "json_each_text": {"key", "value"}, "jsonb_each": {"key", "value"}, "jsonb_each_text": {"key", "value"},
}

// tableFunction is one of the functions of a FROM item.
type tableFunction struct {
	call    *pg.Node
	name    string
	columns []*column
	scalar  bool
}

func (a *analyser) functionItem(n *pg.Node, s *scope) *item {
	e := n.GetRangeFunction()
	var functions []tableFunction
	for _, entry := range e.Functions {
		pair := entry.GetList().Items
		definitions := slices.Concat(pair[1].GetList().GetItems(), e.Coldeflist)
		for _, call := range unnestEach(pair[0]) {
			functions = append(functions, a.tableFunction(call, definitions, s))
		}
	}
	var columns []*column
	for _, fn := range functions {
		if fn.scalar && fn.columns[0].name == "" {
			fn.columns[0].name = fn.name
			if len(functions) == 1 && e.Alias != nil {
				fn.columns[0].name = e.Alias.Aliasname
			}
		}
		columns = append(columns, fn.columns...)
	}
	if e.Ordinality {
		columns = append(columns, &column{name: "ordinality"})
	}
	it := a.aliased(newItem(functions[0].name, a.finished(columns)), e.Alias)
	a.later(func() { a.keepScalarsWhole(n, functions, it) })
	return it
}

// unnestEach splits unnest(a, b), which only FROM allows, into a call for each array.
func unnestEach(n *pg.Node) []*pg.Node {
	call := n.GetFuncCall()
	if len(call.GetArgs()) < 2 || len(call.Funcname) != 1 || builtinName(call.Funcname) != "unnest" {
		return []*pg.Node{n}
	}
	calls := make([]*pg.Node, len(call.Args))
	for i, arg := range call.Args {
		calls[i] = builtinCall("unnest", arg)
	}
	return calls
}

func (a *analyser) tableFunction(n *pg.Node, definitions []*pg.Node, s *scope) tableFunction {
	fn := tableFunction{call: n, name: resultName(n)}
	call := n.GetFuncCall()
	var v value
	if builtinName(call.GetFuncname()) == "unnest" && len(call.Args) == 1 {
		ofScalars := a.holdsScalars(call.Args[0])
		array := a.expr(call.Args[0], s)
		array.typ = array.typ.Base()
		v, fn.scalar = a.elementOf(array), ofScalars || array.array
	} else {
		v = a.expr(n, s)
	}
	fn.scalar = fn.scalar || v.entry != nil || v.flow != nil
	switch {
	case v.holder:
		fn.columns = a.fieldsOf(v)
	case fn.scalar:
		fn.columns = []*column{{value: v}}
		if call != nil && v.entry != nil {
			if routine := a.signatureOf(call); routine != nil && len(routine.Columns) == 1 {
				fn.columns[0].name = routine.Columns[0].Name
			}
		}
	case len(definitions) > 0:
		for _, d := range definitions {
			a.plain(a.typeValue(d.GetColumnDef().TypeName), inCast)
			fn.columns = append(fn.columns, &column{name: d.GetColumnDef().Colname})
		}
	default:
		fn.columns = a.plainColumns(call)
		fn.scalar = len(fn.columns) == 1 && !fn.columns[0].unknown
	}
	return fn
}

// holdsScalars reports whether the syntax shows that an array's elements are not rows.
func (a *analyser) holdsScalars(n *pg.Node) bool {
	if call := n.GetFuncCall(); call != nil {
		return slices.Contains([]string{"string_to_array", "regexp_split_to_array", "regexp_match"}, builtinName(call.Funcname))
	}
	_, name := splitName(n.GetTypeCast().GetTypeName().GetNames())
	return name != "" && name[0] != '_' && name != "record" && name != "tsvector" && len(a.cat.Relations[name]) == 0
}

// plainColumns returns the result columns of a function that gives nothing sealed.
func (a *analyser) plainColumns(call *pg.FuncCall) []*column {
	schema, name := splitName(call.GetFuncname())
	found := a.candidates(schema, name, len(call.GetArgs()))
	names := builtinColumns[builtinName(call.GetFuncname())]
	switch {
	case len(found) == 0 && names == nil && name != "unnest" && call != nil && schema != builtinSchema && !a.cat.Session:
		a.fail(ErrAskBackend)
	case len(found) == 1 && names == nil && len(found[0].Columns) > 0:
		return storedColumns(found[0].Columns)
	case len(found) == 1 && names == nil && found[0].Result != nil:
		if _, _, scalar := sqltype.ByOID(found[0].Result.TypeOID); scalar {
			return []*column{{}}
		}
	case len(found) == 0 && names != nil:
		columns := make([]*column, len(names))
		for i := range names {
			columns[i] = &column{name: names[i]}
		}
		return columns
	}
	return []*column{{unknown: true}}
}

// keepScalarsWhole moves functions into a select list if one gives a sealed
// value, which FROM would spread over a column for each member. Functions in
// a select list run in step, as they do in ROWS FROM.
func (a *analyser) keepScalarsWhole(n *pg.Node, functions []tableFunction, it *item) {
	i := slices.IndexFunc(functions, func(fn tableFunction) bool {
		return fn.scalar && fn.columns[0].owner() != nil && !fn.columns[0].array
	})
	if i < 0 {
		return
	}
	var calls []*pg.Node
	for _, fn := range functions {
		if !fn.scalar {
			a.refuse(functions[i].columns[0].owner(), misuse{"sql.columns", "unnested beside a value that may have several columns",
				"Cast each array to its type, as in unnest($1::int[], $2::text[])."})
		}
		calls = append(calls, fn.call)
	}
	query := selectOf(calls...)
	if n.GetRangeFunction().Ordinality {
		query = around(fmt.Sprintf("SELECT *, pg_catalog.row_number() OVER () FROM (SELECT) AS pgseal_rows (%s)", numbered(len(calls))), query)
	}
	alias := &pg.Alias{Aliasname: it.name}
	for _, c := range it.columns {
		alias.Colnames = append(alias.Colnames, pg.MakeStrNode(c.name))
	}
	n.Node = &pg.Node_RangeSubselect{RangeSubselect: &pg.RangeSubselect{Lateral: true, Subquery: selectNode(query), Alias: alias}}
	a.edited = true
}
