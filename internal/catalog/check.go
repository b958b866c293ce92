package catalog

import (
	"fmt"
	"slices"
	"strings"

	"pgseal/internal/config"
)

// Check compares the catalog with the map: it gives the sealed types their
// entries, and works out drift and what Concerns answers. The loaders call it;
// so must whoever builds a catalog by hand, before sharing it.
func (c *Catalog) Check(cfg *config.File, pending []Pending) {
	c.Stale = len(pending) > 0
	c.concerns = map[string]struct{}{Schema: {}}
	owners := map[string]*config.Column{}
	for _, entry := range cfg.Columns {
		c.concerns[entry.Table] = struct{}{}
		owners[TypeName(entry)] = entry.Owner
	}
	for _, p := range pending {
		c.concerns[p.Table] = struct{}{}
	}
	for _, t := range c.Types {
		t.bind(owners[t.Name])
		c.Stale = c.Stale || t.Entry == nil
	}
	marked := make(map[Pending]bool, len(pending))
	for _, p := range pending {
		marked[p] = true
	}
	for name, relations := range c.Relations {
		for _, r := range relations {
			r.Switching = marked[Pending{Schema: r.Schema, Table: r.Name, Switching: true}]
			r.Drift = r.drift(cfg, marked)
			c.Stale = c.Stale || r.Drift != ""
			if r.Schema == Schema || slices.ContainsFunc(r.Columns, (*Column).protected) {
				c.concerns[name] = struct{}{}
			}
		}
	}
	for name := range c.Indexes {
		c.concerns[name] = struct{}{}
	}
	for name, functions := range c.Functions {
		if slices.ContainsFunc(functions, (*Function).protected) {
			c.concerns[name] = struct{}{}
		}
	}
}

// Conflicts counts the relations that the map contradicts, or has no entry for.
func (c *Catalog) Conflicts() (count int) {
	for _, relations := range c.Relations {
		for _, r := range relations {
			if r.Drift != "" || slices.ContainsFunc(r.Columns, func(col *Column) bool { return col.Sealed != nil && col.Sealed.Entry == nil }) {
				count++
			}
		}
	}
	return count
}

// bind withholds the entry from a type whose values it would misread, which refuses every use.
func (t *SealedType) bind(owner *config.Column) {
	t.Entry, t.Drift = nil, ""
	switch {
	case owner == nil:
	case t.Malformed:
		t.Drift = fmt.Sprintf("the sealed type of %s does not have the members of the stored format", owner.Name)
	case t.Recorded == nil:
		t.Drift = fmt.Sprintf("the database has lost the settings that %s was sealed with", owner.Name)
	case *t.Recorded != SettingsOf(owner):
		t.Drift = fmt.Sprintf("the map's entry for %s differs from the stored values (%s)",
			owner.Name, strings.Join(t.Recorded.Changes(SettingsOf(owner)), ", "))
	default:
		t.Entry = owner
	}
}

func (r *Relation) drift(cfg *config.File, marked map[Pending]bool) string {
	for _, col := range r.Columns {
		if col.Sealed != nil && col.Sealed.Drift != "" {
			return col.Sealed.Drift
		}
		entry := r.Entry(cfg, col)
		switch {
		case entry == nil:
		case col.Sealed == nil && marked[Pending{Schema: r.Schema, Table: r.Name, Column: col.Name}]:
		case col.Sealed == nil:
			return fmt.Sprintf("%s is in the column map but is stored in plaintext", config.JoinName(r.Schema, r.Name, col.Name))
		case col.Array || col.Sealed.Name != TypeName(entry):
			return fmt.Sprintf("%s does not have the sealed type of its entry, %s", config.JoinName(r.Schema, r.Name, col.Name), entry.Owner.Name)
		}
	}
	return ""
}

// Entry returns the map entry that covers one of the relation's columns, or nil.
func (r *Relation) Entry(cfg *config.File, col *Column) *config.Column {
	if r.System() || r.Temporary || r.Kind == 'c' || r.Kind == 'S' {
		return nil
	}
	return cfg.Match(r.Schema, r.Name, col.Name)
}

// System reports whether the relation is PostgreSQL's or pgseal's own.
func (r *Relation) System() bool {
	return r.Schema == Schema || r.Schema == "pg_catalog" || r.Schema == "information_schema"
}

func (c *Column) protected() bool { return c != nil && (c.Sealed != nil || c.Holder) }

func (f *Function) protected() bool {
	return f.Result.protected() || slices.ContainsFunc(f.Args, (*Column).protected) || slices.ContainsFunc(f.Columns, (*Column).protected)
}
