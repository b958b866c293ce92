package rewrite

import (
	"bytes"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/lexer"
)

// readsByText reports whether a function runs SQL, or reads tables, that it is given as text.
func readsByText(name []byte) bool {
	switch string(name) {
	case "query_to_xml", "query_to_xmlschema", "query_to_xml_and_xmlschema", "table_to_xml", "table_to_xml_and_xmlschema",
		"ts_stat", "ts_rewrite", "dblink", "dblink_exec", "dblink_open", "dblink_send_query", "dblink_build_sql_insert",
		"dblink_build_sql_update", "dblink_build_sql_delete", "crosstab", "crosstab2", "crosstab3", "crosstab4", "connectby", "xpath_table":
		return true
	}
	return readsAnything(name)
}

// readsAnything reports whether such a function's arguments do not show which tables it reads.
func readsAnything(name []byte) bool {
	switch string(name) {
	case "cursor_to_xml", "schema_to_xml", "schema_to_xml_and_xmlschema", "database_to_xml", "database_to_xml_and_xmlschema":
		return true
	}
	return false
}

// checkCall refuses pgseal's own functions, and those that would reach a sealed column unanalysed.
func (a *analyser) checkCall(call *pg.FuncCall) {
	schema, name := splitName(call.Funcname)
	if schema == ownSchema {
		a.fail(errOwnSchema)
	}
	if !readsByText([]byte(name)) || name == "ts_rewrite" && len(call.Args) == 3 {
		return
	}
	a.plan.Transient = true
	harmless := !readsAnything([]byte(name))
	for i, arg := range call.Args {
		harmless = harmless && a.harmlessText(arg, i == 0 && strings.HasPrefix(name, "table_"))
	}
	if !harmless {
		a.fail(unsupported("sql.dynamic", nil, "%s() could reach sealed columns out of pgseal's sight", name).
			WithHint("Run the query itself, or give the function a literal that names no table with a sealed column."))
	}
}

// harmlessText reports whether an argument is a literal that names nothing sealed.
func (a *analyser) harmlessText(arg *pg.Node, isTable bool) bool {
	for arg.GetTypeCast() != nil {
		arg = arg.GetTypeCast().Arg
	}
	c := arg.GetAConst()
	// A backslash reads differently under standard_conforming_strings = off.
	if c == nil || strings.Contains(c.GetSval().GetSval(), `\`) {
		return false
	}
	var lex lexer.Lexer
	statements := lex.Scan([]byte(c.GetSval().GetSval()), true)
	for i := range statements {
		st := &statements[i]
		if st.Broken || Needed(st, a.cat) {
			return false
		}
		if isTable {
			// A table's name is not read as SQL, and a number is its OID.
			name := bytes.Trim(st.SQL[bytes.LastIndexByte(st.SQL, '.')+1:], `" `)
			return len(statements) == 1 && len(st.Literals) == 0 && !a.cat.Concerns(name)
		}
	}
	return !isTable
}
