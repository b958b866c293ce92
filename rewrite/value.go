package rewrite

import (
	"slices"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/sqltype"
)

// value is what the analysis knows of an expression. The zero value is plain,
// of a type that does not matter.
type value struct {
	// typ is the type that the client sees, and the element's for an array.
	// Its OID is 0 when it is not known, or not yet decided. Of a plain value,
	// array is set only if the elements are known not to be rows.
	typ   sqltype.Type
	array bool

	entry  *config.Column // the owning entry of a value that is sealed in the database
	flow   *flow          // the constants among its sources; without an entry, the value is flexible
	folded bool           // under lower() or upper(), so only its blind index is right

	holder bool      // has a sealed value inside
	fields []*column // of a row, where they are known

	bare   *column // the column of a FROM item that this value is, give or take a cast that changes nothing
	origin origin
	label  string // the name of a scalar subquery's column
}

// origin is the stored column that a value is read from unchanged.
type origin struct {
	row    *tableRow
	column *catalog.Column
}

// tableRow stands for the current row of one mention of a table.
type tableRow struct {
	table *catalog.Relation
	keyed bool // the table's keys tell its rows apart
}

func (v value) isPlain() bool { return v.entry == nil && v.flow == nil && !v.holder }

// untyped reports whether v is a constant that takes its type from its context.
func (v value) untyped() bool { return v.flow != nil && v.typ.OID == 0 }

// owner returns the entry under which v is sealed, if any. For a flexible
// value the answer is final only in a step put off with later.
func (v value) owner() *config.Column {
	if v.entry == nil && v.flow != nil {
		return v.flow.group().entry
	}
	return v.entry
}

// concerns returns an entry to name in a refusal of v, or nil.
func (v value) concerns() *config.Column {
	for _, f := range v.fields {
		if f.entry != nil {
			return f.entry
		}
	}
	return v.entry
}

// storedValue describes a column of a relation or a function.
func storedValue(c *catalog.Column) value {
	switch {
	case c.Sealed != nil && c.Sealed.Entry != nil:
		return value{entry: c.Sealed.Entry, typ: c.Sealed.Entry.Type, array: c.Array}
	case c.Sealed != nil || c.Holder:
		// A sealed type that the map lacks is of no more use than a holder.
		return value{holder: true, typ: sqltype.Type{OID: c.TypeOID, Typmod: -1}}
	}
	if typ, array, ok := sqltype.ByOID(c.TypeOID); ok {
		return value{typ: typ, array: array}
	}
	return value{typ: sqltype.Type{OID: c.TypeOID, Typmod: -1}}
}

// ridesAlong reports whether keys hold a key of the very row that v is read
// from. Rows that agree on the keys then have the same ciphertext in v.
func ridesAlong(v value, keys []value) bool {
	row := v.origin.row
	if row == nil || !row.keyed {
		return false
	}
	if slices.ContainsFunc(row.table.Keys, func(key []string) bool { return row.covered(key, keys) }) {
		return true
	}
	// A sealed key can carry other columns, but is itself compared by its blind index.
	return slices.ContainsFunc(row.table.Indexes, func(index *catalog.Index) bool {
		key := indexColumns(index)
		return index.Primary && !slices.Contains(key, v.origin.column.Name) && row.covered(key, keys)
	})
}

// covered reports whether values has each of the named columns of this row.
func (row *tableRow) covered(names []string, values []value) bool {
	return len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool {
		return !slices.ContainsFunc(values, func(v value) bool { return v.origin.row == row && v.origin.column.Name == name })
	})
}

func indexColumns(index *catalog.Index) []string {
	names := make([]string, len(index.Keys))
	for i, k := range index.Keys {
		names[i] = k.Column
	}
	return names
}

func valuesOf(columns []*column) []value {
	values := make([]value, len(columns))
	for i, c := range columns {
		values[i] = c.value
	}
	return values
}
