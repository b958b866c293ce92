package schema

import (
	"fmt"
	"slices"
	"strings"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/sqltype"
)

// planType finds an entry's sealed type, and what has changed in the entry since.
func (p *planner) planType(entry *config.Column) {
	t := p.cat.TypeNamed(catalog.TypeName(entry))
	if t == nil {
		if t = p.formerType(entry); t == nil {
			p.plan.Creates = append(p.plan.Creates, "sealed type of "+entry.Name)
			return
		}
		p.planRename(t, entry)
	}
	p.owners[t] = entry
	if t.Malformed {
		p.block("type "+sealedType(entry), "it does not have the members of the stored format",
			"Restore it to (encrypted bytea, hash bytea, next_hash bytea, last4 text).")
		return
	}
	changes, rewrites := settingsChanges(t, entry)
	if len(changes) == 0 {
		return
	}
	p.edits.retypes = append(p.edits.retypes, retype{t.OID, entry, rewrites})
	p.edits.held = append(p.edits.held, p.users(t)...)
	if !rewrites || len(p.users(t)) == 0 {
		action := actionWiden
		if rewrites {
			action = actionReseal
		}
		p.edits.Changes = append(p.edits.Changes, Change{Action: action, Column: entry.Name, Detail: strings.Join(changes, ", ")})
	}
}

// settingsChanges compares all but the name, and says whether the stored values are affected.
func settingsChanges(t *catalog.SealedType, entry *config.Column) (changes []string, rewrites bool) {
	if t.Recorded == nil {
		return []string{"the recorded settings were lost"}, true
	}
	was, want := *t.Recorded, catalog.SettingsOf(entry)
	was.Entry = want.Entry
	changes = was.Changes(want)
	if old, err := sqltype.Parse(was.Type); err == nil && keepsBytes(old, entry.Type) {
		was.Type = want.Type
	}
	return changes, was != want
}

// formerType finds the type of a renamed entry by the rule that the keyring finds its keys by.
func (p *planner) formerType(entry *config.Column) *catalog.SealedType {
	var found *catalog.SealedType
	for _, t := range p.cat.Types {
		if t.Recorded == nil || p.owners[t] != nil || p.mapsType(t.Name) != nil {
			continue
		}
		if t.Recorded.Entry == entry.AAD {
			return t
		}
		if t.Recorded.AAD == entry.AAD && (found == nil || t.OID < found.OID) {
			found = t
		}
	}
	return found
}

func (d *Database) mapsType(name string) *config.Column {
	if i := slices.IndexFunc(d.cfg.Columns, func(c *config.Column) bool { return catalog.TypeName(c) == name }); i >= 0 {
		return d.cfg.Columns[i].Owner
	}
	return nil
}

// planRename renames the type and, unless someone has already, the column.
func (p *planner) planRename(t *catalog.SealedType, entry *config.Column) {
	step, settings := p.renames, *t.Recorded
	step.Changes = append(step.Changes, Change{Action: actionRename, Column: entry.Name, Detail: "was " + settings.Entry})
	step.held = append(step.held, p.users(t)...)
	oldParts, _ := config.SplitName(settings.Entry)
	for _, r := range p.cat.Relations[entry.Table] {
		for _, col := range r.Columns {
			if len(oldParts) > 0 && col.Name == oldParts[len(oldParts)-1] && col.Sealed == t && r.Entry(p.cfg, col) == nil &&
				r.Column(entry.Column) == nil && p.cfg.Match(r.Schema, r.Name, entry.Column) == entry && p.ownsColumn(r, col) {
				step.renames = append(step.renames, fmt.Sprintf("ALTER TABLE %s RENAME %s TO %s", ident(r.Schema, r.Name), ident(col.Name), ident(entry.Column)))
				step.Locks = append(step.Locks, label(r.Schema, r.Name))
			}
		}
	}
	settings.Entry = entry.Name
	step.renames = append(step.renames,
		fmt.Sprintf("ALTER TYPE %s RENAME TO %s", ident(catalog.Schema, t.Name), ident(catalog.TypeName(entry))),
		recordSettings(entry, settings))
}

func recordSettings(entry *config.Column, settings catalog.Settings) string {
	return fmt.Sprintf("COMMENT ON TYPE %s IS %s", sealedType(entry), literal(settings.Comment()))
}

// users returns the relations with a column of a sealed type.
func (p *planner) users(t *catalog.SealedType) []*catalog.Relation {
	return slices.DeleteFunc(p.cat.Sorted(), func(r *catalog.Relation) bool {
		return !slices.ContainsFunc(r.Columns, func(col *catalog.Column) bool { return col.Sealed == t })
	})
}

func (p *planner) planReseal(r *catalog.Relation, col *catalog.Column, to *config.Column) {
	name := config.JoinName(r.Schema, r.Name, col.Name)
	switch from := p.storedAs(name, col.Sealed); {
	case from == nil:
	case !sqltype.CanCast(from.Type, to.Type, sqltype.Implicit) && !sqltype.CanCast(to.Type, from.Type, sqltype.Implicit):
		p.block(name, fmt.Sprintf("its values are %s and cannot become %s", from.Type, to.Type),
			fmt.Sprintf("Put `type: %q` back in the map. For another kind of type, unseal the column, alter it and seal it again.", from.Type.String()))
	default:
		p.edits.convert(r, &conversion{action: actionReseal, column: col, name: col.Name, from: from, to: to})
	}
}

// storedAs returns the entry that a column's values were made under, or nil after reporting why not.
func (p *planner) storedAs(column string, t *catalog.SealedType) *config.Column {
	entry := recordedEntry(t)
	if entry == nil {
		entry = p.mapsType(t.Name)
	}
	if entry == nil || t.Malformed {
		p.block(column, "nothing says how its values were sealed", "Put its entry back in the map, and restore its type as it was.")
		return nil
	}
	return entry
}

// recordedEntry rebuilds as much of an entry as opening its values needs.
func recordedEntry(t *catalog.SealedType) *config.Column {
	if t.Recorded == nil {
		return nil
	}
	declared, err := sqltype.Parse(t.Recorded.Type)
	if err != nil {
		return nil
	}
	entry := &config.Column{Name: t.Recorded.Entry, Type: declared, Search: t.Recorded.Search, Normalize: t.Recorded.Normalize, AAD: t.Recorded.AAD}
	entry.Owner = entry
	return entry
}
