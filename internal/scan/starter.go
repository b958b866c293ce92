package scan

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"pgseal/internal/guard"
	"pgseal/internal/sqltype"
)

const starter = `# The column map. Review it, then run "pgseal plan" and "pgseal apply".

# Applications connect here, with their own users and passwords.
listen: 127.0.0.1:6432

# Where they are sent, and pgseal's own login.
database: %s

# The root key. Without it the sealed values are lost, so keep a copy somewhere
# safe, and none in version control.
keys: {provider: file, file: %s}

# search     allows =, IN, joins and UNIQUE, and shows the database which rows are equal
# normalize  digits or lowercase: what counts as equal
# mask       what a role with "mask" sees; each # shows a character
columns:
%s
# Grants go by login role: reveal, mask, search and write. No grant means denied.
roles:
%s  # support: {mask: ["*"]}

audit: {file: audit.jsonl}
`

// StarterMap returns a commented column map that seals the findings and lets their tables' owners use them.
func StarterMap(database, keyFile string, findings []Finding) string {
	var columns, roles strings.Builder
	var owners []string
	for _, f := range findings {
		settings, obstacle := f.settings()
		fmt.Fprintf(&columns, "  # %s\n", comment(f.Reason))
		if obstacle != "" {
			fmt.Fprintf(&columns, "  # %s is left out: %s\n", comment(f.Column), comment(obstacle))
			continue
		}
		fmt.Fprintf(&columns, "  %s: {%s}\n", scalar(f.Column), strings.Join(settings, ", "))
		if !slices.Contains(owners, f.source.Owner) {
			owners = append(owners, f.source.Owner)
			fmt.Fprintf(&roles, "  %s: {reveal: [\"*\"], write: [\"*\"]}\n", scalar(f.source.Owner))
		}
	}
	if len(owners) == 0 {
		columns.WriteString("  # customers.ssn: {search: true, normalize: digits, mask: \"***-**-####\"}\n")
		roles.WriteString("  # app: {reveal: [\"*\"], write: [\"*\"]}\n")
	}
	return fmt.Sprintf(starter, strconv.Quote(database), scalar(keyFile), columns.String(), roles.String())
}

var plainScalar = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.]*$`)

// scalar writes a name as YAML that reads back as that name. An escaped $ starts no variable.
func scalar(text string) string {
	if plainScalar.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strings.ReplaceAll(strconv.Quote(text), "$", `\x24`)
}

func comment(text string) string {
	quoted := strconv.Quote(text)
	return strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
}

// textSettings suit a column that holds one value of a kind, and nothing else.
var textSettings = map[Kind][]string{
	Card:          {"normalize: digits", `mask: "**** **** **** ####"`},
	SSN:           {"normalize: digits", `mask: "***-**-####"`},
	IBAN:          {`mask: "**** ####"`},
	Email:         {"normalize: lowercase", `mask: "#***@{domain}"`},
	Fodselsnummer: {"normalize: digits"},
}

var kindsByName = map[string]Kind{"ssn": SSN, "social_security": SSN, "card_number": Card, "credit_card": Card, "pan": Card, "iban": IBAN}

// settings returns an entry's keys, or why the column cannot have one.
func (f Finding) settings() (settings []string, obstacle string) {
	t, err := sqltype.Parse(f.Type)
	switch {
	case f.Rule == guard.RuleNeverStore:
		return nil, "drop the column"
	case f.source.Materialized:
		return nil, "a materialized view follows the table that it reads"
	case err != nil:
		return nil, "change its type, " + f.Type + ", to one that can be sealed"
	case t != sqltype.Text:
		settings = append(settings, "type: "+scalar(t.String()))
	}
	kind := f.Kind
	if kind == "" {
		kind = kindsByName[f.term]
	}
	// People are looked up by their identifiers, but seldom by their cards.
	identifier := kind != Card && !f.embedded && t.OID != sqltype.JSONB.OID && t.OID != sqltype.Bytea.OID
	if t.HasEquality() && (identifier || f.source.Indexed) {
		settings = append(settings, "search: true")
	}
	if t.IsText() && !f.embedded {
		settings = append(settings, textSettings[kind]...)
	}
	return settings, ""
}
