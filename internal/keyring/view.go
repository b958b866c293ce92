package keyring

import (
	"sync/atomic"

	"pgseal/internal/config"
	"pgseal/internal/pgerr"
)

// View is the keyring under one column map at one revision. It never changes.
type View struct {
	cfg     *config.File
	state   *State
	root    *root
	columns map[string]*ColumnKeys // by the name of the owning entry
	slots   []*slot
}

// State returns the keyring's rows, which the caller must not change.
func (v *View) State() *State { return v.state }

// Column returns the keys that seal and hash an entry's values.
func (v *View) Column(entry *config.Column) (*ColumnKeys, error) {
	owner := entry.Owner
	k := v.columns[owner.Name]
	if k == nil || k.data == nil && !owner.RecordEnvelope || k.hash == nil && owner.Search {
		return nil, noKeys(owner.Name)
	}
	if k.entry != owner { // from another reading of the map
		other := *k
		other.setEntry(owner)
		return &other, nil
	}
	return k, nil
}

// Member returns the member of a sealed value that comparisons use.
func (v *View) Member(entry *config.Column) string {
	return v.Phase(entry).Member()
}

// Phase returns how far the rotation of an entry's index key has come.
func (v *View) Phase(entry *config.Column) Phase {
	if k := v.columns[entry.Owner.Name]; k != nil {
		return k.phase
	}
	return Steady
}

// Rotating reports whether an entry's index key is being rotated.
func (v *View) Rotating(entry *config.Column) bool {
	return v.Phase(entry) != Steady
}

// Outrun returns an error if an index rotation has moved so far since v that
// what was hashed or compared under v may no longer match the stored hashes.
func (v *View) Outrun(entry *config.Column) error {
	if k := v.columns[entry.Owner.Name]; k != nil {
		return k.outrunBy(k.latest.Load(), entry.Name)
	}
	return nil
}

func noKeys(name string) error {
	return pgerr.New(pgerr.CodeUnavailable, "the keys of %s have not been made", name).
		WithHint("Run `pgseal apply`.").WithRule("key.missing").WithColumn(name)
}

// publish makes a verified snapshot the ring's view, unless it is that already.
func (r *Ring) publish(s snapshot, cfg *config.File, root *root) {
	r.replica.Store(s.replica)
	if old := r.View(); old != nil && old.cfg == cfg && string(old.state.mac) == string(s.mac) {
		return
	}
	v := &View{cfg: cfg, state: s.State, root: root, columns: map[string]*ColumnKeys{}}
	column := func(name string) *ColumnKeys {
		if v.columns[name] == nil {
			if r.latest[name] == nil {
				r.latest[name] = new(atomic.Pointer[ColumnKeys])
			}
			v.columns[name] = &ColumnKeys{ring: r, view: v, latest: r.latest[name], versions: map[string]*slot{}}
		}
		return v.columns[name]
	}
	for _, entry := range cfg.Owners() {
		column(entry.Name).setEntry(entry)
	}
	slots := map[slotID]*slot{}
	for _, row := range s.Keys {
		id := slotID{row.Name, row.Version, row.Fingerprint}
		if slots[id] = r.slots[id]; slots[id] == nil {
			slots[id] = &slot{}
			slots[id].hear(s.uses[row.Fingerprint])
		}
		column(row.Name).add(row, slots[id])
		v.slots = append(v.slots, slots[id])
	}
	for id, old := range r.slots {
		if slots[id] == nil { // renamed
			old.update(old.row.Load(), false)
		}
	}
	r.slots = slots
	for _, k := range v.columns {
		k.applyPhase()
		k.latest.Store(k)
	}
	r.view.Store(v)
}
