package rewrite

import (
	"errors"
	"maps"
	"regexp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
)

// routine is a DO block, or a routine whose body pgseal cannot rewrite.
type routine struct {
	label     string // for messages
	language  string
	allowed   bool // it is in guard.allow_routines
	takesRows bool
}

// bodyText is what can be seen of a body without knowing its language.
type bodyText struct {
	code    []lexer.Statement
	quoted  []lexer.Statement // inside its strings, where they may be run
	strings []string
	words   []string // every run of name characters, for other languages
	dynamic bool     // it may run SQL that it builds
}

// maxQuoteDepth is how far strings within strings are read as SQL.
const maxQuoteDepth = 3

var (
	nameRun           = regexp.MustCompile(`[\pL_][\pL\pN_]*`)
	formatPlaceholder = regexp.MustCompile(`%(\d+\$)?[IsL]`)
)

func readBody(text string) *bodyText {
	b := &bodyText{code: new(lexer.Lexer).Scan([]byte(text), true)}
	b.readStrings(b.code, 1)
	for _, word := range nameRun.FindAllString(text, -1) {
		b.words = append(b.words, word, strings.ToLower(word))
	}
	b.dynamic = slices.ContainsFunc(b.code, func(st lexer.Statement) bool { return st.Broken }) ||
		slices.ContainsFunc(statementNames(b.code), func(name string) bool {
			return name == "execute" || strings.HasPrefix(name, "dblink") || strings.Contains(name, "_to_xml")
		})
	return b
}

func (b *bodyText) readStrings(statements []lexer.Statement, depth int) {
	for _, st := range statements {
		for i, literal := range st.Literals {
			text, err := st.AppendValue(nil, i)
			if err != nil || literal.Kind != lexer.String {
				continue
			}
			inner := new(lexer.Lexer).Scan(formatPlaceholder.ReplaceAll(text, []byte("placeholder")), true)
			b.strings, b.quoted = append(b.strings, string(text)), append(b.quoted, inner...)
			if depth < maxQuoteDepth {
				b.readStrings(inner, depth+1)
			}
		}
	}
}

func statementNames(statements []lexer.Statement) []string {
	var names []string
	for _, st := range statements {
		for _, name := range st.Names {
			names = append(names, string(name))
		}
	}
	return names
}

// codeNames returns the names in a body's code, and in the SQL strings that it
// hands to EXECUTE. In other strings, and in other languages, a word may be a value.
func codeNames(language string, source *pg.Node) []string {
	if language != "sql" && language != "plpgsql" {
		return nil
	}
	var names []string
	for _, st := range soundStatements([]byte(source.GetString_().GetSval())) {
		names = append(names, statementNames([]lexer.Statement{st})...)
		words, literal := tokenWords(&st), 0
		for i, t := range slices.Collect(st.Tokens()) {
			if t.Class != lexer.Constant {
				continue
			}
			if wordAt(words, i-1) == "execute" || wordAt(words, i-3) == "execute" && wordAt(words, i-2) == "format" {
				text, _ := st.AppendValue(nil, literal) // it fails only in a broken statement
				names = append(names, statementNames(soundStatements(text))...)
			}
			literal++
		}
	}
	return names
}

// soundStatements leaves out broken statements, where the inside of a string may be read as names.
func soundStatements(sql []byte) []lexer.Statement {
	return slices.DeleteFunc(new(lexer.Lexer).Scan(sql, true), func(st lexer.Statement) bool { return st.Broken })
}

func (a *analyser) doBlock(s *pg.DoStmt) error {
	source := routineOption(s.Args, "as").GetString_().GetSval()
	r := routine{label: "the DO block", language: routineLanguage(s.Args, "plpgsql")}
	// A block has no name, so the map knows it by its <<label>>.
	if code := new(lexer.Lexer).Scan([]byte(source), true); len(code) > 0 {
		words := tokenWords(&code[0])
		r.allowed = wordAt(words, 0) == "<<" && a.guard().AllowsRoutine("public", wordAt(words, 1))
	}
	a.plan.Writes = true
	return a.proceduralBody(r, source)
}

// proceduralBody applies the guard to the DDL in a body, and refuses a body that works on sealed values.
func (a *analyser) proceduralBody(r routine, source string) error {
	b := readBody(source)
	statements, names := b.code, slices.Concat(statementNames(b.code), b.strings)
	if r.language != "plpgsql" && r.language != "sql" || !a.req.Statement.StandardStrings() && strings.Contains(source, `\`) {
		b.dynamic = true
		names = append(names, b.words...)
	}
	if b.dynamic {
		statements, names = slices.Concat(b.code, b.quoted), append(names, statementNames(b.quoted)...)
	}
	var refusal error
	for i := range statements {
		switch err := a.embeddedStatement(&statements[i], b); {
		case err == nil:
		case strings.HasPrefix(pgerr.From(err).Rule, "guard."):
			return err
		case errors.Is(err, errOwnSchema):
			return errOwnObjects
		case refusal == nil:
			refusal = r.refuse(pgerr.From(err).Message)
		}
	}
	if r.allowed {
		return nil
	}
	if column := a.sealedColumnAmong(names, r.takesRows || b.dynamic); column != "" {
		return r.refuse("it names sealed column " + column).WithColumn(column)
	}
	return refusal
}

func (r routine) refuse(reason string) *pgerr.Error {
	return pgerr.Unsupported("ddl.body", "pgseal cannot rewrite %s, and %s", r.label, reason).
		WithHint("Run the statements themselves, or write a LANGUAGE sql function. If the body leaves sealed values as they are, " +
			"list it under guard.allow_routines: a routine by its name, a DO block by its <<label>>.")
}

// sealedColumnAmong returns a sealed column that the names include. Unless
// anyTable is set, they must include its table too.
func (a *analyser) sealedColumnAmong(names []string, anyTable bool) string {
	named := map[string]bool{}
	for _, name := range names {
		named[name] = true
	}
	for _, name := range slices.Sorted(maps.Keys(named)) {
		for _, rel := range a.cat.Relations[name] {
			for _, col := range rel.Columns {
				if isProtected(col) && named[col.Name] {
					return columnLabel(rel, col.Name)
				}
			}
		}
		anyTable = anyTable || len(a.cat.Relations[name]) == 0 && a.cat.Concerns([]byte(name))
	}
	for _, entry := range a.req.Config.Columns {
		if named[entry.Column] && (anyTable || named[entry.Table]) {
			return entry.Name
		}
	}
	return ""
}

// embeddedStatement finds the SQL in a piece of procedural code, such as "IF x
// THEN ALTER TABLE ...", and returns an error unless it can run as it is written.
func (a *analyser) embeddedStatement(st *lexer.Statement, b *bodyText) error {
	if namesOwnSchema(st) {
		return errOwnObjects
	}
	tokens, words := slices.Collect(st.Tokens()), tokenWords(st)
	for i := 0; i < len(words); i++ {
		switch word := words[i]; {
		case tokens[i].Class != lexer.Word || wordAt(words, i-1) == ".":
		case word == "create" || word == "alter" || word == "drop":
			return a.embeddedDDL(string(st.SQL[tokens[i].Start:]), words[i:], b)
		case slices.Contains([]string{"select", "perform", "with", "insert", "update", "delete", "merge"}, word):
			end := i + queryLength(words[i:])
			if err := a.embeddedQuery(st, tokens[i:end], words[i:end]); err != nil {
				return err
			}
			i = end
		}
	}
	return nil
}

// queryLength finds where a query ends: at the bracket around it, at the LOOP of its FOR, or with the words.
func queryLength(words []string) int {
	depth := 0
	for i, word := range words {
		switch {
		case word == "(":
			depth++
		case depth == 0 && (word == ")" || word == "loop"):
			return i
		case word == ")":
			depth--
		}
	}
	return len(words)
}

// trial returns an analyser for a statement that can be checked but not changed.
func (a *analyser) trial() *analyser {
	other := newAnalyser(a.req, false)
	other.cat, other.guardRules = a.cat, a.guard()
	return other
}

// verdict keeps the errors of a trial that are pgseal's own. The others come
// from names that only the body knows, such as its variables and its new tables.
func (a *analyser) verdict(err error) error {
	if refusal, ok := errors.AsType[*pgerr.Error](err); ok && refusal.Code != pgerr.CodeDenied && refusal.Code != pgerr.CodeUnsupported {
		err = nil
	}
	if err == nil && (a.edited || len(a.plan.Before) > 0) {
		return pgerr.Unsupported("ddl.body", "a statement in it works on sealed columns")
	}
	return err
}

func (a *analyser) embeddedDDL(sql string, words []string, b *bodyText) error {
	nodes, err := parseSQL(sql)
	if err == nil && len(nodes) == 1 {
		trial := a.trial()
		if err := trial.verdict(trial.defineObject(nodes[0])); err != nil {
			return err
		}
	}
	if err == nil && !slices.Contains(words, "placeholder") && nodes[0].GetCreateTableAsStmt() == nil || words[0] == "drop" {
		return nil
	}
	// The statement is put together when it runs, or reads tables that the body makes. Any word may become a column.
	candidates := words
	if err != nil && b.dynamic || slices.Contains(words, "placeholder") {
		candidates = slices.Concat(words, statementNames(b.quoted))
	}
	if !slices.Contains(words, "table") && !slices.Contains(words, "materialized") {
		return nil
	}
	return a.judgeWords(candidates)
}

func (a *analyser) judgeWords(words []string) error {
	rel := &catalog.Relation{Schema: a.cat.CurrentSchema, Name: "TABLE", Kind: 'r'}
	for i, word := range words {
		next := wordAt(words, i+1)
		if len(a.cat.Relations[word]) > 0 || wordAt(words, i-1) == "table" || strings.HasPrefix(next, "bool") || strings.HasPrefix(next, "timestamp") {
			continue
		}
		if err := a.judgeColumn(rel, &catalog.Column{Name: word}); err != nil {
			return err
		}
	}
	return nil
}

// embeddedQuery catches what reaches sealed columns without naming them: an
// INSERT by position, a row cast to text, DISTINCT *.
func (a *analyser) embeddedQuery(st *lexer.Statement, tokens []lexer.Token, words []string) error {
	if !slices.ContainsFunc(words, func(word string) bool { return a.cat.Concerns([]byte(word)) || isStatistics(word) }) {
		return nil
	}
	nodes, err := parseSQL(plainSQL(st, tokens, words))
	if err != nil || len(nodes) != 1 {
		return a.positionalInsert(words)
	}
	if copiesWholeRow(nodes[0].GetInsertStmt()) {
		return nil
	}
	var variables definition // any word that is no column may be a variable, of any type
	for _, word := range words {
		variables.params = append(variables.params, &routineParam{name: word})
	}
	trial := a.trial()
	outputs, err := trial.defineQuery(nodes[0], variables)
	if err := trial.verdict(err); err != nil {
		return err
	}
	if into := slices.Index(words, "into"); into >= 0 && slices.Contains(words[into:min(into+4, len(words))], ",") {
		return sameSealing(outputs, nil, "a query with INTO") // a list of variables would get the ciphertext as text
	}
	if err != nil {
		return a.positionalInsert(words)
	}
	return nil
}

// plainSQL takes PL/pgSQL's additions out of a query: PERFORM and INTO variables.
func plainSQL(st *lexer.Statement, tokens []lexer.Token, words []string) string {
	var sql strings.Builder
	for i := 0; i < len(words); i++ {
		switch previous := wordAt(words, i-1); {
		case i == 0 && words[i] == "perform":
			sql.WriteString("SELECT")
		case words[i] == "into" && previous != "insert" && previous != "merge":
			if i++; wordAt(words, i) == "strict" {
				i++
			}
			for wordAt(words, i+1) == "," || wordAt(words, i+1) == "." {
				i += 2
			}
		default:
			sql.Write(st.SQL[tokens[i].Start:tokens[i].End])
		}
		sql.WriteByte(' ')
	}
	return sql.String()
}

// copiesWholeRow reports an INSERT of a record variable's fields, such as NEW.*, with any plain values beside them.
func copiesWholeRow(s *pg.InsertStmt) bool {
	source := s.GetSelectStmt().GetSelectStmt()
	if source == nil || len(source.FromClause) > 0 || len(source.ValuesLists) > 1 || s.OnConflictClause.GetTargetList() != nil {
		return false
	}
	values := slices.Clone(source.TargetList)
	for _, row := range source.ValuesLists {
		values = append(values, row.GetList().Items...)
	}
	return slices.ContainsFunc(values, func(n *pg.Node) bool {
		if target := n.GetResTarget(); target != nil {
			n = target.Val
		}
		fields := slices.Concat(n.GetColumnRef().GetFields(), n.GetAIndirection().GetIndirection())
		return len(fields) > 0 && fields[len(fields)-1].GetAStar() != nil
	})
}

// positionalInsert is the last resort for SQL that cannot be analysed: it refuses an INSERT
// without a column list into sealed columns, unless it copies rows, as from a trigger's transition table.
func (a *analyser) positionalInsert(words []string) error {
	if slices.Contains(words, "*") {
		return nil
	}
	for i, word := range words {
		if word != "into" || wordAt(words, i-1) != "insert" {
			continue
		}
		schema, name := "", i+1
		if wordAt(words, i+2) == "." {
			schema, name = words[i+1], i+3
		}
		if rel, _ := a.cat.Lookup(schema, wordAt(words, name)); rel != nil && hasSealed(rel) && wordAt(words, name+1) != "(" {
			return pgerr.Unsupported("ddl.body", "it fills the sealed columns of %s by position", quoteName(rel.Name))
		}
	}
	return nil
}
