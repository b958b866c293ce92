package catalog

import (
	"cmp"
	"slices"

	"pgseal/internal/config"
)

// Found is the outcome of a Lookup.
type Found uint8

// Ambiguous means that only the session's own backend can tell.
const (
	No Found = iota
	Yes
	Ambiguous
)

// Lookup finds a relation; schema is empty for an unqualified name. The
// shared catalog settles such a name when its candidates all have one shape,
// as a schema per tenant gives, and then returns a relation with no OID.
func (c *Catalog) Lookup(schema, name string) (*Relation, Found) {
	candidates := c.Relations[name]
	if schema != "" || c.Session {
		for _, r := range candidates {
			if r.Schema == schema || schema == "" && r.Visible || schema == "pg_temp" && r.Temporary {
				return r, Yes
			}
		}
		return nil, No
	}
	switch len(candidates) {
	case 0:
		return nil, No
	case 1:
		return candidates[0], Yes
	}
	merged := *candidates[0]
	merged.OID, merged.RowType = 0, 0
	for _, r := range candidates[1:] {
		if !sameShape(&merged, r) {
			return nil, Ambiguous
		}
	}
	return &merged, Yes
}

func sameShape(a, b *Relation) bool {
	return !a.System() && !b.System() && a.Drift == "" && b.Drift == "" && a.Switching == b.Switching &&
		a.Kind == b.Kind && a.HasChildren == b.HasChildren &&
		slices.EqualFunc(a.Columns, b.Columns, func(x, y *Column) bool { return *x == *y }) &&
		slices.Equal(a.PrimaryKey, b.PrimaryKey) && slices.EqualFunc(a.Keys, b.Keys, slices.Equal) &&
		slices.EqualFunc(a.Indexes, b.Indexes, func(x, y *Index) bool {
			return x.Name == y.Name && x.Unique == y.Unique && x.Partial == y.Partial && x.Invalid == y.Invalid &&
				x.Constraint == y.Constraint && x.Primary == y.Primary && slices.Equal(x.Keys, y.Keys)
		})
}

// Concerns reports whether a statement with this name in it could involve a
// sealed column, a mapped table or the pgseal schema. It does not allocate.
func (c *Catalog) Concerns(name []byte) bool {
	if _, ok := c.concerns[string(name)]; ok {
		return true
	}
	_, ok := c.inherited[string(name)]
	return ok
}

// TypeOf returns an entry's sealed type, or nil until apply has brought it in line with the entry.
func (c *Catalog) TypeOf(entry *config.Column) *SealedType {
	if t := c.TypeNamed(TypeName(entry)); t != nil && t.Entry != nil {
		return t
	}
	return nil
}

// TypeNamed returns the sealed type with this name, whatever its state, or nil.
func (c *Catalog) TypeNamed(name string) *SealedType {
	for _, t := range c.Types {
		if t.Name == name {
			return t
		}
	}
	return nil
}

// Sorted returns every relation, by schema and name.
func (c *Catalog) Sorted() []*Relation {
	var all []*Relation
	for _, relations := range c.Relations {
		all = append(all, relations...)
	}
	slices.SortFunc(all, func(a, b *Relation) int { return cmp.Or(cmp.Compare(a.Schema, b.Schema), cmp.Compare(a.Name, b.Name)) })
	return all
}

// Column returns the column with this name, or nil.
func (r *Relation) Column(name string) *Column {
	if i := slices.IndexFunc(r.Columns, func(c *Column) bool { return c.Name == name }); i >= 0 {
		return r.Columns[i]
	}
	return nil
}
