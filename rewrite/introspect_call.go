package rewrite

import (
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
)

// catalogCall is a system function that describes an index or a constraint.
type catalogCall struct {
	// signatures lists the argument types for each number of arguments that is shown changed.
	signatures [][]string
	// show returns the result. In its SQL, x.real is the server's own, and x.a1, x.a2 and x.a3 are the arguments.
	show func(args int) string
}

var catalogCalls = map[string]catalogCall{
	"pg_get_indexdef": {[][]string{{"oid"}, {"oid", "int4", "bool"}}, func(args int) string {
		whole, pretty := "true", "false"
		if args > 1 {
			whole, pretty = "x.a2 = 0", "x.a3"
		}
		return fmt.Sprintf("CASE WHEN %s THEN %s ELSE x.real END", hasBlindKey("x.real"), asWritten("x.real", "x.a1", whole, pretty))
	}},
	"pg_get_constraintdef": {[][]string{{"oid"}, {"oid", "bool"}}, func(int) string {
		names := func(numbers string) string {
			return "(SELECT pg_catalog.string_agg(pg_catalog.quote_ident(a.attname), ', ' ORDER BY k.place) FROM pg_catalog.unnest(" + numbers +
				") WITH ORDINALITY k(number, place) JOIN pg_catalog.pg_attribute a ON a.attrelid = s.indrelid AND a.attnum = k.number)"
		}
		return fmt.Sprintf("COALESCE(x.real, (SELECT (CASE WHEN s.is_primary THEN 'PRIMARY KEY' WHEN s.nulls_equal THEN 'UNIQUE NULLS NOT DISTINCT' ELSE 'UNIQUE' END "+
			`|| ' (' || %s || ')' || COALESCE(' INCLUDE (' || %s || ')', '')) FROM %s WHERE s.indexrelid = x.a1))`,
			names("s.numbers[1:s.indnkeyatts]"), names("s.numbers[s.indnkeyatts + 1:]"), standIns)
	}},
	// Only for pg_index.indexprs, which keeps the blind keys of an index that also has other expressions.
	"pg_get_expr": {[][]string{{"pg_node_tree", "oid"}, {"pg_node_tree", "oid", "bool"}}, func(args int) string {
		pretty := "false"
		if args > 2 {
			pretty = "x.a3"
		}
		key := "pg_catalog.pg_get_indexdef(i.indexrelid, n.place::pg_catalog.int4, " + pretty + ")"
		return fmt.Sprintf("CASE WHEN %s THEN (SELECT pg_catalog.string_agg(%s, ', ' ORDER BY n.place) "+
			"FROM pg_catalog.pg_index i, pg_catalog.unnest(%s) WITH ORDINALITY n(number, place) "+
			"WHERE i.indrelid = x.a2 AND i.indexprs::pg_catalog.text = x.a1::pg_catalog.text AND n.number = 0 GROUP BY i.indexrelid LIMIT 1) ELSE x.real END",
			hasBlindKey("x.real"), asWritten(key, "i.indexrelid", "false", pretty), keyNumbers("i"))
	}},
	"obj_description": {[][]string{{"oid"}, {"oid", "name"}}, func(args int) string {
		class := "true"
		if args > 1 {
			class = "x.a2 = CASE WHEN pg_catalog.starts_with(comment, '" + keysMarker + "') THEN 'pg_class' ELSE 'pg_constraint' END"
		}
		return fmt.Sprintf("(SELECT CASE WHEN NOT COALESCE(pg_catalog.starts_with(comment, '%s'), false) THEN x.real WHEN %s THEN %s END FROM (SELECT %s AS comment) found)",
			markerPrefix, class, ownComment("comment"), indexComment("(SELECT indexrelid FROM pg_catalog.pg_index WHERE indexrelid = x.a1)"))
	}},
}

// introspectCalls rewrites the calls of catalogCalls in a statement that has been analysed.
func (a *analyser) introspectCalls(calls []*pg.Node) {
	for _, n := range calls {
		call := n.GetFuncCall()
		if call == nil {
			continue
		}
		_, name := splitName(call.Funcname)
		for _, types := range catalogCalls[name].signatures {
			if len(types) == len(call.Args) {
				n.Node, a.edited = shownCall(name, types, call.Args).Node, true
			}
		}
	}
}

// catalogCallsIn finds the calls for introspectCalls, before pgseal has added any of its own.
func (a *analyser) catalogCallsIn(root *pg.Node) []*pg.Node {
	var calls []*pg.Node
	if len(a.cat.Types) == 0 || !slices.ContainsFunc(a.req.Statement.Names, introspects) {
		return nil
	}
	walk(root, func(m proto.Message) bool {
		if n, ok := m.(*pg.Node); ok && n.GetFuncCall() != nil {
			schema, name := splitName(n.GetFuncCall().Funcname)
			if args := n.GetFuncCall().Args; name == "pg_get_expr" && (len(args) == 0 || expressionLabel(args[0]) != "indexprs") {
				return true
			}
			if _, known := catalogCalls[name]; known && (schema == "pg_catalog" || schema == "" && len(a.cat.Functions[name]) == 0) {
				calls = append(calls, n)
			}
		}
		return true
	})
	return calls
}

// shownCall evaluates each argument once, in a subquery where none of pgseal's own names is in scope.
func shownCall(name string, types []string, args []*pg.Node) *pg.Node {
	var casts, passed []string
	for i, typ := range types {
		casts = append(casts, fmt.Sprintf("$%d::pg_catalog.%s AS a%[1]d", i+1, typ))
		passed = append(passed, fmt.Sprintf("a%d", i+1))
	}
	shown := mustExpression(fmt.Sprintf(
		`(SELECT (%s) COLLATE pg_catalog."default" AS %s FROM (SELECT *, pg_catalog.%[2]s(%s) AS real FROM (SELECT %s) given OFFSET 0) x)`,
		rarely(catalogCalls[name].show(len(args))), name, strings.Join(passed, ", "), strings.Join(casts, ", ")))
	walk(shown, func(m proto.Message) bool {
		cast, ok := m.(*pg.TypeCast)
		if ok && cast.Arg.GetParamRef() != nil {
			cast.Arg = args[cast.Arg.GetParamRef().Number-1]
			return false
		}
		return true
	})
	return shown
}
