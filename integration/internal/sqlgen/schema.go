package sqlgen

import (
	"fmt"
	"slices"
	"strings"
)

// ColumnMap seals the tables that Setup makes.
const ColumnMap = `columns:
  people.ssn:    {search: true}
  people.email:  {search: true}
  people.note:   {}
  people.born:   {type: date, search: true}
  people.salary: {type: "numeric(12,2)", search: true}
  claims.ssn:    {same_as: people.ssn}
  claims.born:   {same_as: people.born}
  claims.tax_no: {type: bigint, search: true}
  claims.handle: {type: varchar(12), search: true}
`

// Setup makes and fills the tables, with repeated values and NULLs in every column that allows them.
var Setup = []string{
	`CREATE TABLE people (id int PRIMARY KEY, team int, city text, ssn text, email text UNIQUE, note text, born date, salary numeric(12,2))`,
	`CREATE TABLE claims (id int PRIMARY KEY, person int, status text, ssn text, born date, tax_no bigint, handle varchar(12))`,
	`CREATE VIEW staff AS SELECT id, city AS ssn, ssn AS code, email, salary FROM people WHERE team IS NOT NULL`,
	`INSERT INTO people VALUES
		(1, 1, 'Oslo', '900-11-0001', 'ada@canary.example', 'hush-one', '1931-02-03', 76543210.50),
		(2, 1, 'Oslo', '900-22-0002', 'bo@canary.example', 'hush-"två", \ {x}', '1932-12-31', 76543210.50),
		(3, 2, 'Split', '900-22-0002', 'cy@canary.example', 'hush-one', '1931-02-03', 76543210.25),
		(4, 2, NULL, NULL, NULL, NULL, NULL, NULL),
		(5, NULL, 'Split', '900-33-0003', NULL, '', NULL, 76543210.75)`,
	`INSERT INTO claims VALUES
		(1, 1, 'Oslo', '900-11-0001', '1931-02-03', 876543210981, 'hush-ada'),
		(2, 1, 'new', '900-44-0004', '1933-01-01', 876543210981, 'hush-bo'),
		(3, NULL, 'new', NULL, NULL, NULL, NULL),
		(4, 3, NULL, '900-22-0002', '1931-02-03', 876543210982, 'hush-bo')`,
}

// kind is a set of values that may meet in a comparison or a result column.
type kind struct {
	sqlType string
	values  []string // a sealed kind's are canaries, and no two kinds share one
	// spellings are other ways to write the values. They are only compared:
	// of two equal values, DISTINCT may return either.
	spellings          []string
	sealed, searchable bool
}

var (
	number = &kind{sqlType: "int", values: []string{"1", "2", "3"}, searchable: true}
	label  = &kind{sqlType: "text", values: []string{"Oslo", "Split", "new"}, searchable: true}
	ssn    = searchable("text", "900-11-0001|900-22-0002|900-33-0003|900-44-0004|900-55-0005", "900-11-0001 |")
	email  = searchable("text", "ada@canary.example|bo@canary.example|cy@canary.example|di@canary.example", "ADA@canary.example")
	born   = searchable("date", "1931-02-03|1932-12-31|1933-01-01", "1931-02-03 +01|1932-12-31T10:00:00Z")
	salary = searchable("numeric", "76543210.50|76543210.25|76543210.75|76543210.10", "76543210.5|76543210.2500|76543210.501")
	taxNo  = searchable("bigint", "876543210981|876543210982|876543210983", "+876543210981")
	handle = searchable("varchar", "hush-ada|hush-bo|hush-it''s", "hush-longer-than-twelve")
	note   = &kind{sqlType: "text", values: []string{"hush-one", `hush-"två", \ {x}`, "hush-new"}, sealed: true}

	searchableKinds = []*kind{ssn, ssn, ssn, email, born, salary, taxNo, handle, number, label}
	allKinds        = append([]*kind{note}, searchableKinds...)
)

func searchable(sqlType, values, spellings string) *kind {
	return &kind{sqlType, strings.Split(values, "|"), strings.Split(spellings, "|"), true, true}
}

type column struct {
	name string
	kind *kind
}

// relation is a table, or an item of a FROM clause under its alias.
type relation struct {
	name    string
	columns []column
}

var (
	people = relation{"people", []column{
		{"id", number}, {"team", number}, {"city", label}, {"ssn", ssn}, {"email", email}, {"note", note}, {"born", born}, {"salary", salary},
	}}
	claims = relation{"claims", []column{
		{"id", number}, {"person", number}, {"status", label}, {"ssn", ssn}, {"born", born}, {"tax_no", taxNo}, {"handle", handle},
	}}
	staff = relation{"staff", []column{{"id", number}, {"ssn", label}, {"code", ssn}, {"email", email}, {"salary", salary}}}
)

func (r relation) has(k *kind) bool {
	return slices.ContainsFunc(r.columns, func(c column) bool { return c.kind == k })
}

func (r relation) names() string { return list(r.columns, func(c column) string { return c.name }) }

func (r relation) kinds() []*kind {
	kinds := make([]*kind, len(r.columns))
	for i, c := range r.columns {
		kinds[i] = c.kind
	}
	return kinds
}

// Contents are queries that show every stored value, and whether its blind index finds it.
func Contents() []string {
	var queries []string
	for _, table := range []relation{people, claims} {
		targets := "*"
		for _, c := range table.columns {
			for _, value := range c.kind.values {
				if c.kind.sealed && c.kind.searchable {
					targets += fmt.Sprintf(", %s = '%s'", c.name, value)
				}
			}
		}
		queries = append(queries, fmt.Sprintf("SELECT %s FROM %s", targets, table.name))
	}
	return queries
}
