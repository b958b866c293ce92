package rewrite

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"pgseal/internal/catalog"
	"pgseal/internal/guard"
	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
)

// ddlState is the analyser's state for statements that define things.
type ddlState struct {
	// Both are made on first use.
	guardRules *guard.Rules
	spellings  map[string]string
}

func (a *analyser) guard() *guard.Rules {
	if a.guardRules == nil {
		a.guardRules = guard.New(a.req.Config)
	}
	return a.guardRules
}

// ddlNeeded reports the statements that matter although they name nothing
// sealed: DDL, which can make a column or be about an index or a routine that
// only its own transaction knows of, and those that read the system catalogs.
func ddlNeeded(st *lexer.Statement, cat *catalog.Catalog) bool {
	if len(st.Names) == 0 {
		return false
	}
	switch string(st.Names[0]) {
	case "create", "alter", "do", "import", "drop", "comment", "grant", "revoke", "reassign":
		return true
	}
	for i, name := range st.Names {
		switch string(name) {
		case "into":
			if !endsInWriteVerb(st.Names[:i]) {
				return true
			}
		case "create": // under EXPLAIN
			return true
		}
		if len(cat.Types) > 0 && introspects(name) {
			return true
		}
	}
	return false
}

// endsInWriteVerb reports whether an INTO after these names is that of an INSERT or a MERGE, not of a SELECT.
func endsInWriteVerb(names [][]byte) bool {
	last := len(names) - 1
	if last < 0 || string(names[last]) != "insert" && string(names[last]) != "merge" {
		return false
	}
	return last == 0 || string(names[0]) != "select" && string(names[last-1]) != "as" // either can be a column's label
}

// bodyNames returns the names that a statement depends on without having them
// as tokens: those in a routine's body, and those that a new index might get.
// They are sent to the server before the statement is judged, so none may be a value.
func bodyNames(st *lexer.Statement) []string {
	if len(st.Names) == 0 || string(st.Names[0]) != "create" && string(st.Names[0]) != "do" {
		return nil
	}
	n, err := parseStatement(st)
	if err != nil {
		return nil
	}
	switch s := n.Node.(type) {
	case *pg.Node_IndexStmt:
		return defaultIndexNames(s.IndexStmt)
	case *pg.Node_DoStmt:
		return codeNames(routineLanguage(s.DoStmt.Args, "plpgsql"), routineOption(s.DoStmt.Args, "as"))
	case *pg.Node_CreateFunctionStmt:
		options := s.CreateFunctionStmt.Options
		if text := routineOption(options, "as").GetList().GetItems(); len(text) > 0 {
			return codeNames(routineLanguage(options, "sql"), text[0])
		}
	}
	return nil
}

// utility handles every statement that is not a query or DML.
func (a *analyser) utility(n *pg.Node) error {
	if err := a.protectOwnObjects(a.req.Statement, n); err != nil {
		return err
	}
	return a.defineObject(n)
}

// defineObject applies the rule for a statement's kind. A kind without one may not name anything sealed.
func (a *analyser) defineObject(n *pg.Node) error {
	if namesNoObject(n) {
		return nil
	}
	if !a.cat.Session {
		return ErrAskBackend
	}
	a.plan.Transient = true
	a.matchSignatures(n)
	switch s := n.Node.(type) {
	case *pg.Node_CreateStmt:
		_, err := a.createTable(s.CreateStmt, 'r')
		return err
	case *pg.Node_CreateForeignTableStmt:
		_, err := a.createTable(s.CreateForeignTableStmt.BaseStmt, 'f')
		return err
	case *pg.Node_CompositeTypeStmt:
		_, err := a.createTable(&pg.CreateStmt{Relation: s.CompositeTypeStmt.Typevar, TableElts: s.CompositeTypeStmt.Coldeflist}, 'c')
		return err
	case *pg.Node_CreateSchemaStmt:
		return a.createSchema(s.CreateSchemaStmt)
	case *pg.Node_ImportForeignSchemaStmt:
		// Only the remote server knows the columns, so they are judged once they are there.
		check, err := a.guard().ImportCheck(s.ImportForeignSchemaStmt.LocalSchema)
		a.plan.After = append(a.plan.After, doStatement(check))
		return err
	case *pg.Node_AlterTableStmt:
		return a.alterTable(s.AlterTableStmt)
	case *pg.Node_IndexStmt:
		return a.createIndex(s.IndexStmt)
	case *pg.Node_RenameStmt:
		return a.renameObject(n)
	case *pg.Node_AlterObjectSchemaStmt:
		return a.moveToSchema(s.AlterObjectSchemaStmt)
	case *pg.Node_DropStmt:
		return a.dropObjects(s.DropStmt)
	case *pg.Node_CommentStmt:
		return a.commentOn(n)
	case *pg.Node_DropOwnedStmt:
		a.protectFromOwner(s.DropOwnedStmt.Roles)
		return nil
	case *pg.Node_ReassignOwnedStmt:
		a.protectFromOwner(s.ReassignOwnedStmt.Roles)
		return nil
	case *pg.Node_CreateTableAsStmt:
		stmt := s.CreateTableAsStmt
		return a.createFromQuery(stmt.Into, stmt.Query, stmt.Objtype == pg.ObjectType_OBJECT_MATVIEW, stmt.IfNotExists)
	case *pg.Node_SelectStmt:
		return a.createFromQuery(leftmost(s.SelectStmt).IntoClause, n, false, false)
	case *pg.Node_ViewStmt:
		return a.createView(s.ViewStmt)
	case *pg.Node_CreateFunctionStmt:
		return a.createRoutine(s.CreateFunctionStmt)
	case *pg.Node_DoStmt:
		return a.doBlock(s.DoStmt)
	default:
		return a.defineOnTable(n)
	}
}

// namesNoObject lists the statements that cannot name a relation, a type or a routine.
func namesNoObject(n *pg.Node) bool {
	switch n.Node.(type) {
	case *pg.Node_VariableSetStmt, *pg.Node_VariableShowStmt, *pg.Node_TransactionStmt, *pg.Node_ConstraintsSetStmt,
		*pg.Node_DiscardStmt, *pg.Node_DeallocateStmt, *pg.Node_FetchStmt, *pg.Node_ClosePortalStmt,
		*pg.Node_ListenStmt, *pg.Node_UnlistenStmt, *pg.Node_NotifyStmt, *pg.Node_CheckPointStmt, *pg.Node_LoadStmt,
		*pg.Node_CreateRoleStmt, *pg.Node_AlterRoleStmt, *pg.Node_AlterRoleSetStmt, *pg.Node_DropRoleStmt, *pg.Node_GrantRoleStmt,
		*pg.Node_CreatedbStmt, *pg.Node_DropdbStmt, *pg.Node_AlterDatabaseStmt, *pg.Node_AlterDatabaseSetStmt,
		*pg.Node_AlterDatabaseRefreshCollStmt, *pg.Node_AlterSystemStmt, *pg.Node_AlterDefaultPrivilegesStmt,
		*pg.Node_CreateTableSpaceStmt, *pg.Node_DropTableSpaceStmt, *pg.Node_AlterTableSpaceOptionsStmt,
		*pg.Node_CreateSubscriptionStmt, *pg.Node_AlterSubscriptionStmt, *pg.Node_DropSubscriptionStmt,
		*pg.Node_CreateForeignServerStmt, *pg.Node_AlterForeignServerStmt,
		*pg.Node_CreateUserMappingStmt, *pg.Node_AlterUserMappingStmt, *pg.Node_DropUserMappingStmt:
		return true
	}
	return false
}

// touchesNoValue lists the statements that may name a sealed relation, and neither read nor make its values.
func touchesNoValue(n *pg.Node) bool {
	switch n.Node.(type) {
	case *pg.Node_GrantStmt, *pg.Node_SecLabelStmt, *pg.Node_TruncateStmt, *pg.Node_LockStmt, *pg.Node_VacuumStmt,
		*pg.Node_ClusterStmt, *pg.Node_ReindexStmt, *pg.Node_RefreshMatViewStmt, *pg.Node_AlterOwnerStmt,
		*pg.Node_AlterObjectDependsStmt, *pg.Node_AlterTableMoveAllStmt, *pg.Node_AlterStatsStmt, *pg.Node_AlterFunctionStmt,
		*pg.Node_CreateSeqStmt, *pg.Node_AlterSeqStmt, *pg.Node_CreateEnumStmt, *pg.Node_AlterEnumStmt,
		*pg.Node_CreateExtensionStmt, *pg.Node_AlterExtensionStmt, *pg.Node_AlterExtensionContentsStmt,
		*pg.Node_CreateEventTrigStmt, *pg.Node_AlterEventTrigStmt:
		return true
	}
	return false
}

// refuseUnlisted is the rule for the kinds of statement that have no other.
func (a *analyser) refuseUnlisted(n *pg.Node) error {
	if name := a.sealedNameIn(n, nil); name != "" && !touchesNoValue(n) {
		return pgerr.Unsupported("ddl.unlisted", "this kind of statement cannot be used with %s, which has sealed columns", quoteName(name)).
			WithHint("Domains, casts, operators and aggregates cannot be built on sealed values.")
	}
	return nil
}

// sealedNameIn returns a name under m through which a sealed value could be
// reached, with the given tables in scope. It returns "" if there is none.
func (a *analyser) sealedNameIn(m proto.Message, tables []namedTable) string {
	found := ""
	walk(m, func(m proto.Message) bool {
		name := ""
		switch m := m.(type) {
		case *pg.String:
			name = m.Sval
		case *pg.RangeVar:
			name = m.Relname
		case *pg.A_Const:
			return false
		}
		if name != "" && (a.cat.Concerns([]byte(name)) || isStatistics(name) || readsByText([]byte(name)) || reachesSealed(tables, name)) {
			found = name
		}
		if ref, ok := m.(*pg.ColumnRef); ok && ref.Fields[len(ref.Fields)-1].GetAStar() != nil {
			for _, table := range tables {
				if hasSealed(table.rel) {
					found = table.name
				}
			}
		}
		return found == ""
	})
	return found
}

func reachesSealed(tables []namedTable, name string) bool {
	return slices.ContainsFunc(tables, func(t namedTable) bool {
		return t.name == name && hasSealed(t.rel) || isProtected(t.rel.Column(name))
	})
}

// alteredRelation returns the relation that DDL is about. For one that does not
// exist it returns an empty one, which leaves the error to the server and lets
// the guard judge a table that a routine's body has yet to make.
func (a *analyser) alteredRelation(rv *pg.RangeVar) (*catalog.Relation, error) {
	if _, found := a.cat.Lookup(rv.Schemaname, rv.Relname); found == catalog.No {
		return a.newRelation(rv, 'r'), nil
	}
	return a.relation(rv)
}

// newRelation returns a relation without columns, in the schema where CREATE would put it.
func (a *analyser) newRelation(rv *pg.RangeVar, kind byte) *catalog.Relation {
	rel := &catalog.Relation{Schema: rv.Schemaname, Name: rv.Relname, Kind: kind, Visible: true}
	if rel.Schema == "" {
		rel.Schema = a.cat.CurrentSchema
	}
	if rv.Relpersistence == "t" || strings.HasPrefix(rel.Schema, "pg_temp") {
		rel.Schema, rel.Temporary = "pg_temp", true
	}
	return rel
}

// splitQualified reads [database.][schema.]name.
func splitQualified(parts []string) (schema, name string) {
	if len(parts) > 1 {
		schema = parts[len(parts)-2]
	}
	return schema, parts[len(parts)-1]
}

func qualifiedName(schema, name string) string { return quoteName(schema) + "." + quoteName(name) }

// textConstant writes a string constant that reads the same under any standard_conforming_strings.
func textConstant(text string) string {
	quoted := "'" + strings.ReplaceAll(text, "'", "''") + "'"
	if strings.Contains(text, `\`) {
		return "E" + strings.ReplaceAll(quoted, `\`, `\\`)
	}
	return quoted
}

// doStatement wraps PL/pgSQL, for the steps that depend on what only the server knows when they run.
func doStatement(body string) string {
	tag := "$pgseal$"
	for strings.Contains(body, tag) {
		tag = "$_" + tag[1:]
	}
	return "DO " + tag + body + tag
}
