package rewrite

import (
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/guard"
	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
)

// guardedTypes are the types that the guard tells apart from the rest.
var guardedTypes = map[uint32]string{
	pgtype.BoolOID: "bool", pgtype.DateOID: "date", pgtype.TimeOID: "time", pgtype.TimetzOID: "timetz",
	pgtype.TimestampOID: "timestamp", pgtype.TimestamptzOID: "timestamptz", pgtype.IntervalOID: "interval",
}

// guardedTypeOID returns the OID of one of guardedTypes, and 0 for any other type.
func guardedTypeOID(t *pg.TypeName) uint32 {
	schema, name := splitName(t.Names)
	for oid, known := range guardedTypes {
		if name == known && (schema == "" || schema == "pg_catalog") {
			return oid
		}
	}
	return 0
}

func mapSchema(rel *catalog.Relation) string {
	if rel.Temporary {
		return "pg_temp"
	}
	return rel.Schema
}

// entryFor returns the map entry that covers a column of rel, or nil.
func (a *analyser) entryFor(rel *catalog.Relation, column string) *config.Column {
	if rel.Kind == 'c' {
		return nil
	}
	return a.req.Config.Match(mapSchema(rel), rel.Name, column)
}

func columnLabel(rel *catalog.Relation, column string) string {
	return config.JoinName(mapSchema(rel), rel.Name, column)
}

// judgeColumn applies the guard to a column that rel is about to have.
func (a *analyser) judgeColumn(rel *catalog.Relation, col *catalog.Column) error {
	if rel.Schema == catalog.Schema {
		return errOwnObjects
	}
	if err := a.checkMappedType(rel, col); err != nil {
		return err
	}
	c := guard.Column{Schema: mapSchema(rel), Table: rel.Name, Name: col.Name, Type: guardedTypes[col.TypeOID], Sealed: col.Sealed != nil}
	c.Spelling = a.spelling(col.Name)
	for _, sibling := range rel.Columns {
		if sibling.Sealed != nil {
			c.SealedSiblings = append(c.SealedSiblings, sibling.Name)
		}
	}
	finding := a.guard().Check(c, a.req.Now)
	if rel.Kind == 'v' && !c.Sealed && a.entryFor(rel, col.Name) != nil {
		finding = &guard.Finding{Rule: guard.RuleMapped}
	} else if rel.Kind == 'v' {
		return nil // a view stores nothing, so its names may be sensitive
	}
	if finding != nil {
		return finding.Denial(c)
	}
	return nil
}

// spelling returns an unquoted name as the statement has it, if that is not in lower case.
func (a *analyser) spelling(name string) string {
	if a.spellings == nil {
		st := a.req.Statement
		a.spellings = map[string]string{}
		for t := range st.Tokens() {
			if text := string(st.SQL[t.Start:t.End]); t.Class == lexer.Word && text != st.Name(t) {
				a.spellings[st.Name(t)] = text
			}
		}
	}
	return a.spellings[name]
}

// checkMappedType keeps a column that is sealed under one entry from taking another entry's name.
func (a *analyser) checkMappedType(rel *catalog.Relation, col *catalog.Column) error {
	entry := a.entryFor(rel, col.Name)
	if entry == nil || col.Sealed == nil || !col.Array && col.Sealed.Name == catalog.TypeName(entry) {
		return nil
	}
	return pgerr.Denied(guard.RuleMapped, "column %s is denied by guard.mapped: it would be sealed as %s, not as its entry says",
		columnLabel(rel, col.Name), col.Sealed.Name).
		WithHint("To let it share those keys, give its entry same_as: %s and run pgseal apply.", col.Sealed.Name).WithColumn(entry.Name)
}

// judgeChange is judgeColumn for a column that exists. One that broke a rule
// before may go on breaking it, so that a legacy table can still be altered.
func (a *analyser) judgeChange(oldRel, rel *catalog.Relation, oldCol, col *catalog.Column) error {
	if a.entryFor(rel, col.Name) == nil && a.judgeColumn(oldRel, oldCol) != nil && rel.Schema != catalog.Schema {
		return nil
	}
	return a.judgeColumn(rel, col)
}

var errOwnObjects = pgerr.Denied("guard.schema", "the statement is denied by guard.schema: schema pgseal and the guard's event trigger belong to pgseal").
	WithHint("Use pgseal apply, pgseal unseal or pgseal keys.")

// protectOwnObjects denies a statement that names the pgseal schema, something
// in it, or the guard's event trigger. A role may be called pgseal too.
func (a *analyser) protectOwnObjects(st *lexer.Statement, n *pg.Node) error {
	if n.GetVacuumStmt() != nil || n.GetReindexStmt() != nil || n.GetVariableShowStmt() != nil {
		return nil
	}
	if namesOwnSchema(st) || n.GetImportForeignSchemaStmt().GetLocalSchema() == catalog.Schema {
		return errOwnObjects
	}
	if namesNoObject(n) || !a.cat.Session {
		return nil
	}
	// With pgseal on the search path, its objects need no qualifier.
	if a.cat.CurrentSchema == catalog.Schema {
		return errOwnObjects
	}
	for _, name := range st.Names {
		if slices.ContainsFunc(a.cat.Functions[string(name)], func(f *catalog.Function) bool { return f.Visible && f.Schema == catalog.Schema }) {
			return errOwnObjects
		}
		rel, found := a.cat.Lookup("", string(name))
		if found == catalog.Yes && rel.Schema == catalog.Schema || a.cat.TypeNamed(strings.TrimPrefix(string(name), "_")) != nil {
			return errOwnObjects
		}
	}
	return nil
}

func namesOwnSchema(st *lexer.Statement) bool {
	words := tokenWords(st)
	inSchemaList := false
	for i, word := range words {
		// The settings pgseal.purpose and the like are not in the schema, but the guard's own switch is off limits.
		if word == catalog.Schema && wordAt(words, i+1) == "." {
			setting := wordAt(words, i+2)
			if setting == "guard" || setting != "purpose" && !slices.Contains([]string{"set", "local", "session", "reset"}, wordAt(words, i-1)) {
				return true
			}
			continue
		}
		if word == guard.TriggerName || word == catalog.Schema && inSchemaList {
			return true
		}
		inSchemaList = word == "schema" || inSchemaList &&
			(word == "," || wordAt(words, i+1) == "," || word == "if" || word == "not" || word == "exists")
	}
	return false
}

// tokenWords returns each token's name, or its text if it has none. A literal gives "'".
func tokenWords(st *lexer.Statement) []string {
	var words []string
	for t := range st.Tokens() {
		switch t.Class {
		case lexer.Word, lexer.QuotedName:
			words = append(words, st.Name(t))
		case lexer.Constant:
			words = append(words, "'")
		default:
			words = append(words, string(st.SQL[t.Start:t.End]))
		}
	}
	return words
}

func wordAt(words []string, i int) string {
	if i < 0 || i >= len(words) {
		return ""
	}
	return words[i]
}

// protectFromOwner stops DROP OWNED and REASSIGN OWNED for the role that owns the pgseal schema.
func (a *analyser) protectFromOwner(roles []*pg.Node) {
	var names []string
	for _, n := range roles {
		switch role := n.GetRoleSpec(); role.Roletype {
		case pg.RoleSpecType_ROLESPEC_CSTRING:
			names = append(names, textConstant(role.Rolename))
		case pg.RoleSpecType_ROLESPEC_SESSION_USER:
			names = append(names, "session_user")
		default:
			names = append(names, "current_user")
		}
	}
	a.plan.Before = append(a.plan.Before, doStatement(fmt.Sprintf(
		"BEGIN IF EXISTS (SELECT FROM pg_catalog.pg_namespace WHERE nspname = 'pgseal' AND pg_catalog.pg_get_userbyid(nspowner) IN (%s)) "+
			"THEN RAISE insufficient_privilege USING MESSAGE = %s, HINT = %s; END IF; END",
		strings.Join(names, ", "), textConstant(errOwnObjects.Message), textConstant(errOwnObjects.Hint))))
}

// harmlessUnparsed reports whether DDL that the parser rejects may go to the
// server all the same, which may be newer and can report its own syntax errors.
func (a *analyser) harmlessUnparsed() bool {
	st := a.req.Statement
	if st.Broken || st.LegacyEscapes || st.CheckDepth() != nil || len(st.Names) == 0 ||
		!slices.Contains([]string{"create", "alter", "drop", "comment", "grant", "revoke"}, string(st.Names[0])) {
		return false
	}
	return !slices.ContainsFunc(Names(st), func(name string) bool {
		return a.cat.Concerns([]byte(name)) || isStatistics(name) || a.guard().MayConcern(name) ||
			name == "function" || name == "procedure" || name == guard.TriggerName
	})
}
