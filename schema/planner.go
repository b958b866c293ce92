package schema

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/guard"
	"pgseal/internal/keyring"
	"pgseal/internal/sqltype"
)

// planner compares the catalog with the map. It changes nothing.
type planner struct {
	*Database
	findings
	plan    *Plan
	cat     *catalog.Catalog
	parents map[uint32][]*catalog.Relation
	owners  map[*catalog.SealedType]*config.Column // the entry that each type belongs to, renamed or not
	future  future

	renames, edits *Step
	seals          *Step          // split into several steps at the end
	derived        []mappedColumn // of views and child tables, which can only follow another column
}

type mappedColumn struct {
	relation *catalog.Relation
	entry    *config.Column
}

func (d *Database) newPlanner(ctx context.Context) (*planner, error) {
	cat, err := catalog.Load(ctx, d.pool, d.cfg, nil)
	if err != nil {
		return nil, err
	}
	p := &planner{
		Database: d, cat: cat, plan: &Plan{Creates: []string{}, Removes: []string{}, Steps: []*Step{}},
		parents: map[uint32][]*catalog.Relation{}, owners: map[*catalog.SealedType]*config.Column{}, future: future{},
		renames: newStep(), edits: newStep(), seals: newStep(),
	}
	links, err := queryAll[struct{ Child, Parent uint32 }](ctx, d.pool, `SELECT inhrelid, inhparent FROM pg_inherits`)
	byOID := map[uint32]*catalog.Relation{}
	for _, r := range cat.Sorted() {
		byOID[r.OID] = r
	}
	for _, link := range links {
		if parent := byOID[link.Parent]; parent != nil {
			p.parents[link.Child] = append(p.parents[link.Child], parent)
		}
	}
	return p, err
}

// Plan works out the changes that bring the database to the map.
func (d *Database) Plan(ctx context.Context) (*Plan, error) {
	p, err := d.newPlanner(ctx)
	if err != nil {
		return nil, err
	}
	keys, err := keyring.Missing(ctx, d.pool, d.cfg)
	if err != nil {
		return nil, err
	}
	if !p.installed() {
		p.plan.Creates = append(p.plan.Creates, "schema pgseal")
	}
	p.plan.Creates = append(p.plan.Creates, keys...)
	for _, entry := range d.cfg.Owners() {
		p.planType(entry)
	}
	for _, r := range p.cat.Sorted() {
		for _, col := range r.Columns {
			p.planColumn(r, col)
		}
	}
	for _, entry := range d.cfg.Columns {
		p.planEntry(entry)
	}
	seals, err := p.splitSeals(ctx)
	if err != nil {
		return nil, err
	}
	// Edits go first: a proxy that learns of a new entry reads the whole new map.
	if err := p.addSteps(ctx, append([]*Step{p.renames, p.edits}, seals...)); err != nil {
		return nil, err
	}
	p.checkDerived()
	for _, missing := range p.missingIndexes() {
		p.plan.Creates = append(p.plan.Creates, "blind index on "+missing.name())
	}
	if err := p.planRemovals(ctx); err != nil {
		return nil, err
	}
	return p.finish(), nil
}

func (p *planner) installed() bool {
	_, found := p.cat.Lookup(catalog.Schema, strings.TrimPrefix(catalog.MarkerTable, catalog.Schema+"."))
	return found == catalog.Yes
}

func (p *planner) finish() *Plan {
	p.plan.Blockers, p.plan.Warnings = append([]Blocker{}, p.blockers...), append([]string{}, p.warnings...)
	return p.plan
}

// ownsColumn reports whether a column can be altered in this relation: a view's or an inherited one cannot.
func (p *planner) ownsColumn(r *catalog.Relation, col *catalog.Column) bool {
	inherits := slices.ContainsFunc(p.parents[r.OID], func(parent *catalog.Relation) bool { return parent.Column(col.Name) != nil })
	return (r.Kind == 'r' || r.Kind == 'p') && !r.System() && !inherits
}

func (p *planner) planColumn(r *catalog.Relation, col *catalog.Column) {
	entry := r.Entry(p.cfg, col)
	if entry == nil && col.Sealed == nil {
		return
	}
	name, owner := config.JoinName(r.Schema, r.Name, col.Name), p.owners[col.Sealed]
	moves := entry != nil && owner != entry.Owner
	if col.Sealed == nil {
		p.plan.plaintext = append(p.plan.plaintext, catalog.Pending{Schema: r.Schema, Table: r.Name, Column: col.Name})
	}
	switch {
	case entry != nil && col.Array:
		p.block(name, "it is an array of sealed values", "Remove it from the map: a copy is covered by its source's entry.")
	case !p.ownsColumn(r, col):
		if moves {
			p.derived = append(p.derived, mappedColumn{r, entry})
		}
	case col.Sealed == nil:
		p.planSeal(r, col, entry)
	case moves:
		p.planReseal(r, col, entry.Owner)
	case owner == nil:
		p.block(name, "it is sealed, but the map has no entry "+recordedName(col.Sealed),
			fmt.Sprintf("Put the entry back; if it was renamed, give the new one `aad: %s`; or decrypt the column with `pgseal unseal %s`.",
				recordedName(col.Sealed), name))
	case !col.Array && !col.Sealed.Malformed:
		if _, rewrites := settingsChanges(col.Sealed, owner); rewrites {
			p.planReseal(r, col, owner)
		}
	}
}

func recordedName(t *catalog.SealedType) string {
	if t.Recorded != nil {
		return t.Recorded.Entry
	}
	return t.Name
}

func (p *planner) planSeal(r *catalog.Relation, col *catalog.Column, entry *config.Column) {
	name := config.JoinName(r.Schema, r.Name, col.Name)
	actual := sqltype.Type{OID: col.TypeOID, Typmod: col.Typmod}
	_, array, known := sqltype.ByOID(col.TypeOID)
	_, unsealable := sqltype.Parse(actual.String())
	switch {
	case actual == entry.Type:
		p.seals.convert(r, &conversion{action: actionSeal, column: col, name: col.Name, to: entry.Owner})
	case !known || array || unsealable != nil:
		p.block(name, "its type cannot be sealed", fmt.Sprintf("Change it first: ALTER TABLE %s ALTER %s TYPE %s.", ident(r.Schema, r.Name), ident(col.Name), entry.Type))
	default:
		p.block(name, fmt.Sprintf("it is %s, but the map says %s", actual, entry.Type),
			fmt.Sprintf("In %s:%d, write `%s: {type: %q, ...}`.", p.cfg.Path, entry.Owner.Line, entry.Owner.Name, actual.String()))
	}
}

// planEntry deals with an entry whose column may not exist.
func (p *planner) planEntry(entry *config.Column) {
	asSealed := guard.Column{Schema: entry.Schema, Table: entry.Table, Name: entry.Column, Sealed: true}
	if entry.Type == sqltype.Date || entry.Type == sqltype.Bool {
		asSealed.Type = "date" // exempt from the built-in names, as all narrow types are
	}
	if f := guard.New(p.cfg).Check(asSealed, time.Now()); f != nil && f.Rule == guard.RuleNeverStore {
		p.block(entry.Name, fmt.Sprintf("%q names data that must not be stored, sealed or not", f.Term), "Drop the column, and remove its entry.")
	}
	exists := false
	for _, r := range p.cat.Relations[entry.Table] {
		if r.System() || p.cfg.Match(r.Schema, r.Name, entry.Column) != entry {
			continue
		}
		source := r.Column(entry.Column + "_encrypted")
		if r.Column(entry.Column) == nil && source != nil && source.Sealed == nil && p.ownsColumn(r, source) {
			p.planAdopt(r, source, entry)
		}
		exists = exists || source != nil || r.Column(entry.Column) != nil
	}
	if !exists && !slices.ContainsFunc(p.renames.Changes, func(c Change) bool { return c.Column == entry.Name }) {
		p.warn("%s does not exist yet; it will be sealed when it is made through pgseal", entry.Name)
	}
}

func (p *planner) planAdopt(r *catalog.Relation, source *catalog.Column, entry *config.Column) {
	name := config.JoinName(r.Schema, r.Name, source.Name)
	if t := (sqltype.Type{OID: source.TypeOID, Typmod: -1}); !t.IsText() && t != sqltype.Bytea {
		p.block(name, "it is neither base64 text nor bytea", "Only containers in pgseal's stored format can be adopted.")
		return
	}
	c := &conversion{action: actionAdopt, column: source, name: entry.Column, from: entry.Owner, to: entry.Owner}
	for _, suffix := range []string{"_hash", "_last4"} {
		if r.Column(entry.Column+suffix) != nil {
			c.absorbs = append(c.absorbs, entry.Column+suffix)
		}
	}
	p.seals.convert(r, c)
	p.warn("%s becomes %s: from then on the application must send plain values through pgseal", name, entry.Column)
}

func (p *planner) checkDerived() {
	for _, m := range p.derived {
		r := m.relation
		if p.future[r.OID][m.entry.Column].entry != m.entry.Owner {
			p.block(config.JoinName(r.Schema, r.Name, m.entry.Column), "it belongs to a view, a foreign table or a child table, and cannot be sealed by itself",
				"Map the table that it takes the column from, and remove this entry or make it same_as that one.")
		}
	}
}

func (p *planner) planRemovals(ctx context.Context) error {
	unused, err := p.unusedTypes(ctx)
	if err != nil {
		return err
	}
	for _, name := range unused {
		if p.owners[p.cat.TypeNamed(name)] == nil {
			p.plan.Removes = append(p.plan.Removes, fmt.Sprintf("sealed type %s, which nothing uses (its keys stay)", name))
		}
	}
	left, err := p.stagingTables(ctx)
	for _, name := range left {
		if !p.plan.stages(name) {
			p.plan.Removes = append(p.plan.Removes, fmt.Sprintf("table pgseal.%s, left by an interrupted run", name))
		}
	}
	return err
}

// stages reports whether a step would use this side table.
func (p *Plan) stages(name string) bool {
	return slices.ContainsFunc(p.Steps, func(s *Step) bool {
		return slices.ContainsFunc(s.tables, func(t *table) bool { return t.stagingName() == name })
	})
}
