package schema

import (
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

	pg_query "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
)

// plainForm returns a definition as the application would have written it, for
// the rewriter to fit to the new columns. Where the step leaves its meaning
// alone, it returns the server's text, to be run as it is.
func (s *survey) plainForm(ctx context.Context, def *definition, class string, oid uint32, sql string) (string, error) {
	if s.step.keepsDefinitions() {
		return sql, nil
	}
	def.rewritten = true
	var sealedHash, otherHash bool
	var names, types []string
	err := s.session.QueryRow(ctx, `
		WITH member AS (
			SELECT c.relnamespace = to_regnamespace('pgseal') AS sealed
			FROM pg_depend d JOIN pg_class c ON d.refclassid = 'pg_class'::regclass AND c.oid = d.refobjid AND c.relkind = 'c'
			JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = d.refobjsubid AND a.attname = 'hash'
			WHERE d.classid = $1::text::regclass AND d.objid = $2
		), sealed AS (
			SELECT quote_ident(typname) AS name, substring(obj_description(oid, 'pg_type') FROM '"type":"([a-z0-9 (),-]+)"') AS declared
			FROM pg_type WHERE typnamespace = to_regnamespace('pgseal') AND typtype = 'c')
		SELECT EXISTS (SELECT FROM member WHERE sealed), EXISTS (SELECT FROM member WHERE sealed IS NOT TRUE), array_agg(name), array_agg(declared)
		FROM sealed WHERE declared IS NOT NULL`, class, oid).Scan(&sealedHash, &otherHash, &names, &types)
	if err != nil {
		return "", err
	}
	if sealedHash && otherHash {
		s.block(def.object, "it uses both a blind index and another member named hash", "Drop it, and make it again afterwards.")
	}
	declared := map[string]string{}
	for i, name := range names {
		if t := recordedType(types[i]); t != "" {
			declared[name] = t
		}
	}
	return editTokens(sql, func(tokens []string) (string, int) {
		switch {
		case len(tokens) < 3 || tokens[1] != ".":
		case sealedHash && tokens[0] == ")" && tokens[2] == "hash":
			return ")", 3
		case tokens[0] == catalog.Schema && declared[tokens[2]] != "":
			return declared[tokens[2]], 3
		}
		return "", 0
	}), nil
}

// recordedType passes a type's name through the parser, since it comes from the database and goes into SQL.
func recordedType(name string) string {
	if entry := recordedEntry(&catalog.SealedType{Recorded: &catalog.Settings{Type: name}}); entry != nil {
		return entry.Type.String()
	}
	return ""
}

var writtenKey = regexp.MustCompile(`^(%s|(lower|upper)\((%s|\(%s\)::text)\))( \w+_pattern_ops)?$`)

// withWrittenKeys gives an index back the keys that its catalog.KeysComment remembers.
func withWrittenKeys(sql, remembered string) string {
	var forms map[string]string
	if json.Unmarshal([]byte(remembered), &forms) != nil {
		return sql
	}
	for column, form := range forms {
		if writtenKey.MatchString(form) {
			key := fmt.Sprintf(form, ident(column))
			sql = strings.NewReplacer("(("+column+").hash)", key, "(("+ident(column)+").hash)", key).Replace(sql)
		}
	}
	return sql
}

// adopted moves a definition from the x_hash of an adopted column to x.
func adopted(sql string, c *conversion) string {
	if c == nil || c.action != actionAdopt {
		return sql
	}
	inList := false // an index may be named like its column
	return editTokens(sql, func(tokens []string) (string, int) {
		inList = inList || tokens[0] == "("
		if inList && namesColumn(tokens[0], c.name+"_hash") {
			return ident(c.name), 1
		}
		return "", 0
	})
}

// namesColumn reports whether SQL that the server printed is just this column.
func namesColumn(sql, column string) bool { return sql == column || sql == ident(column) }

// editTokens calls edit at each token, with those from there on. edit returns
// a text and how many tokens it replaces. SQL that does not scan stays as it
// is, for the parser to report.
func editTokens(sql string, edit func(tokens []string) (string, int)) string {
	scanned, err := pg_query.Scan(sql)
	if err != nil {
		return sql
	}
	spans := scanned.GetTokens()
	tokens := make([]string, len(spans))
	for i, span := range spans {
		tokens[i] = sql[span.GetStart():span.GetEnd()]
	}
	var out strings.Builder
	copied := int32(0)
	for i := 0; i < len(tokens); i++ {
		if text, n := edit(tokens[i:]); n > 0 {
			out.WriteString(sql[copied:spans[i].GetStart()] + text)
			i += n - 1
			copied = spans[i].GetEnd()
		}
	}
	return out.String() + sql[copied:]
}
