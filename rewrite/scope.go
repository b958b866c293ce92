package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
)

// scope is one level of names. The nil scope is empty.
type scope struct {
	parent *scope
	items  []*item
	ctes   map[string]*cte

	// A query that groups must find the columns named after its GROUP BY and outside its aggregates.
	grouped    bool
	aggregates int
	mentions   []mention
	groupings  []groupingCall
}

// mention is a reference to a column.
type mention struct {
	node   *pg.Node
	column *column
	result *column // the result column, if the reference comes from a star
	nested bool    // from inside a subquery
}

// item is a table, subquery, function or join in FROM.
type item struct {
	name    string // empty if it cannot be named
	columns []*column
	hidden  bool // its columns are found only through its name

	table    *catalog.Relation // if it is a relation
	aliased  bool
	replaced bool // by a subquery, which has no schema
	// qualifier returns the names that go before a column's. It may give a subquery the alias that it lacks.
	qualifier func() []string
}

// column is a column of a FROM item or of a query's result.
type column struct {
	value
	name    string
	unknown bool // stands for any number of plain columns with unknown names

	// In a FROM item:
	item   *item
	merged func() *pg.Node // builds a column of USING from the two sides
	same   *column         // the side that it is read from, if it is only one
	moved  bool            // an edit has replaced that USING, so the name alone no longer finds it

	isDefault bool // in a row of VALUES

	// In a result:
	target  *pg.ResTarget
	written string // the name that target's expression had
	star    *star
	free    bool // no other clause depends on it
}

// ref returns a new expression for a column of a FROM item.
func (c *column) ref() *pg.Node {
	if c.merged != nil {
		return c.merged()
	}
	return columnRef(append(c.item.qualifier(), c.name)...)
}

// identity returns the column that a column of USING is another name for.
func (c *column) identity() *column {
	for c.same != nil {
		c = c.same
	}
	return c
}

// distinctlyNamed reports whether ref would find each of the columns alone.
func distinctlyNamed(columns []*column) bool {
	return !slices.ContainsFunc(columns, func(c *column) bool {
		return c.unknown || c.item != nil && (len(named(c.item.columns, c.name)) != 1 || hasUnknown(c.item.columns))
	})
}

// newItem copies the columns, so that each mention of a query has its own.
func newItem(name string, columns []*column) *item {
	it := &item{name: name, aliased: true}
	it.qualifier = func() []string { return []string{it.name} }
	rows := map[*tableRow]*tableRow{}
	for _, c := range columns {
		own := &column{value: c.value, name: c.name, unknown: c.unknown, item: it}
		own.bare, own.label = nil, ""
		if row := c.origin.row; row != nil {
			if rows[row] == nil {
				rows[row] = &tableRow{table: row.table, keyed: row.keyed}
			}
			own.origin.row = rows[row]
		}
		it.columns = append(it.columns, own)
	}
	return it
}

func tableItem(rel *catalog.Relation, rv *pg.RangeVar) *item {
	columns := storedColumns(rel.Columns)
	row := &tableRow{table: rel, keyed: !rel.HasChildren || !rv.Inh}
	for i, c := range columns {
		c.origin = origin{row, rel.Columns[i]}
	}
	it := newItem(rv.Relname, columns)
	it.table, it.aliased = rel, rv.Alias != nil
	if !it.aliased && rv.Schemaname != "" {
		it.qualifier = func() []string {
			if it.replaced {
				return []string{it.name}
			}
			return []string{rv.Schemaname, it.name}
		}
	}
	return it
}

func storedColumns(stored []*catalog.Column) []*column {
	columns := make([]*column, len(stored))
	for i, c := range stored {
		columns[i] = &column{name: c.Name, value: storedValue(c)}
	}
	return columns
}

func named(columns []*column, name string) []*column {
	var found []*column
	for _, c := range columns {
		if c.name == name && !c.unknown {
			found = append(found, c)
		}
	}
	return found
}

func hasUnknown(columns []*column) bool {
	return slices.ContainsFunc(columns, func(c *column) bool { return c.unknown })
}

// positioned returns the columns whose positions are certain, and requires the others to be plain.
func (a *analyser) positioned(columns []*column) (certain []*column, all bool) {
	i := slices.IndexFunc(columns, func(c *column) bool { return c.unknown })
	if i < 0 {
		return columns, true
	}
	a.allPlain(valuesOf(columns[i:]), unlisted)
	return columns[:i], false
}

// visible returns the columns that an unqualified name or a bare star can mean at this level.
func (s *scope) visible() []*column {
	var columns []*column
	for _, it := range s.items {
		if !it.hidden {
			columns = append(columns, it.columns...)
		}
	}
	return columns
}

// find looks an unqualified name up at this level. If open, it may also be a column that is not known.
func (s *scope) find(name string) (found []*column, open bool) {
	for _, it := range s.items {
		if !it.hidden {
			found = append(found, it.find(name)...)
			open = open || hasUnknown(it.columns)
		}
	}
	return found, open
}

var systemColumns = []string{"ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"}

func (it *item) find(name string) []*column {
	found := named(it.columns, name)
	if found == nil && it.table != nil && it.table.Kind != 'v' && slices.Contains(systemColumns, name) {
		return []*column{{name: name, item: it}}
	}
	return found
}

// item finds the FROM item that a qualifier names, and its level.
func (s *scope) item(qualifier []string) (*item, *scope) {
	name, schema := qualifier[len(qualifier)-1], ""
	if len(qualifier) > 1 {
		schema = qualifier[len(qualifier)-2]
	}
	for level := s; level != nil; level = level.parent {
		for _, it := range level.items {
			if it.name == name && (schema == "" || it.inSchema(schema)) {
				return it, level
			}
		}
	}
	return nil, nil
}

// inSchema accepts any schema for a table that stands for several of one shape, or is temporary.
func (it *item) inSchema(schema string) bool {
	return it.table != nil && !it.aliased && (it.table.Schema == schema || it.table.OID == 0 || it.table.Temporary)
}
