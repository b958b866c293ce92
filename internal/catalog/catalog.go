// Package catalog is pgseal's picture of the database's relations, types and
// functions, checked against the column map.
package catalog

import "pgseal/internal/config"

// Catalog never changes once built, so any goroutine may read it.
//
// The shared catalog covers the whole database and knows no search path. A
// session catalog covers the names of one statement, and comes from the
// backend that will run it.
type Catalog struct {
	Session       bool
	CurrentSchema string   // where CREATE puts an unqualified name; session catalogs only
	ServerVersion int      // server_version_num
	Digest        [16]byte // equal for catalogs with equal content

	Relations map[string][]*Relation // by unqualified name; standalone composite types too
	Functions map[string][]*Function // by unqualified name; none of pg_catalog's
	Indexes   map[string][]*Index    // by unqualified name; those of relations with a sealed column
	Types     map[uint32]*SealedType // by the OID of the type and of its array; always complete
	// Holders are the other types that have a sealed value somewhere inside:
	// row types, composites and domains, and arrays of those. Always complete.
	Holders map[uint32]string

	// Stale is set when the database suggests that the map has been edited
	// since it was read: there is pending work, drift, or a type without an entry.
	Stale bool

	concerns, inherited map[string]struct{}
}

// SealedType is one of the composite types in the pgseal schema.
type SealedType struct {
	Name          string
	OID, ArrayOID uint32
	Entry         *config.Column // the owning entry; nil when the map has none, and then every use is refused
	// Recorded is how the stored values were made; nil when the database has lost that.
	Recorded *Settings
	// Malformed is set when the members are not those of the stored format.
	Malformed bool
	// Drift says why the type has no Entry although the map has one of its name.
	Drift string
}

// Relation is anything with columns.
type Relation struct {
	OID          uint32
	RowType      uint32
	Schema, Name string
	Kind         byte // pg_class.relkind
	Temporary    bool
	Visible      bool // found by its unqualified name; session catalogs only
	HasChildren  bool // by inheritance, not partitioning: its keys do not cover the children's rows
	Columns      []*Column
	Keys         [][]string // sets of NOT NULL plain columns that are unique, the primary key first
	PrimaryKey   []string
	Indexes      []*Index // only where a column is sealed

	// Drift says how the relation contradicts the map, for example a mapped
	// column in plaintext. Statements on it are refused.
	Drift string
	// Switching is set while apply takes its last step on the relation.
	Switching bool
}

// Column is a live column of a relation, or a parameter or result of a function.
type Column struct {
	Name      string
	Number    int16
	TypeOID   uint32
	Typmod    int32
	NotNull   bool
	Generated bool
	Sealed    *SealedType // set when the type is a sealed type or its array
	Array     bool        // an array of Sealed
	Holder    bool        // the type is one of Catalog.Holders
}

// Index is an index of a relation that has a sealed column.
type Index struct {
	Schema, Name string
	Table        *Relation
	Unique       bool
	Partial      bool
	Invalid      bool // left by a concurrent build that failed or is still running
	// Constraint is set for a real constraint, and for a unique index that
	// stands for one because a key is sealed.
	Constraint bool
	Primary    bool
	Keys       []IndexKey
}

// IndexKey is a column, the blind index of one, or some other expression (Column is empty).
type IndexKey struct {
	Column string
	Member string // "hash" or "next_hash"; empty for a plain column
}

// Function is a function, procedure or aggregate.
type Function struct {
	OID          uint32
	Schema, Name string
	Kind         byte // pg_proc.prokind
	Language     string
	Visible      bool // on the search path; session catalogs only
	Variadic     bool
	Volatile     bool
	Defaults     int
	Args         []*Column // the input parameters
	Result       *Column   // the return type, with no name
	Columns      []*Column // the output parameters, or the members of a composite return type
}
