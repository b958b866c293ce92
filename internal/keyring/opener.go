package keyring

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"pgseal/crypto"
	"pgseal/internal/config"
)

// Parallel bounds the calls to the key service that one piece of work makes at once.
const Parallel = 16

// Opener opens values for one session, and holds the keys that its statement
// has borrowed. It is not safe for concurrent use.
type Opener struct {
	ring     *Ring
	leased   bool // the lease has been checked for this statement
	borrowed map[*slot]*material
	records  map[string]map[string]*recordKey // by entry, then by envelope
	current  []currentKey                     // spares each value of a result two map look-ups
}

// currentKey is an entry's newest data key, as the statement first met it.
type currentKey struct {
	entry   *config.Column
	keys    *ColumnKeys
	version string
}

type recordKey struct {
	key *crypto.DataKey
	err error
}

// NewOpener returns an Opener that follows the ring's newest view.
func (r *Ring) NewOpener() *Opener { return &Opener{ring: r} }

// Release forgets the old and per-record keys that the statement used.
func (o *Opener) Release() {
	clear(o.current)
	o.leased, o.borrowed, o.records, o.current = false, nil, nil, o.current[:0]
}

// currentKey returns the key of a version if that is still the entry's newest, and loaded.
func (o *Opener) currentKey(entry *config.Column, version []byte) (*crypto.DataKey, *ColumnKeys) {
	view := o.ring.View()
	i := slices.IndexFunc(o.current, func(c currentKey) bool { return c.entry == entry })
	if i < 0 {
		i, o.current = len(o.current), append(o.current, currentKey{entry: entry})
	}
	c := &o.current[i]
	if c.keys == nil || c.keys.view != view {
		if c.keys = view.columns[entry.Name]; c.keys == nil {
			return nil, nil
		}
		if c.keys.data != nil {
			c.version = c.keys.data.row.Load().Version
		}
	}
	if c.keys.data != nil && c.version == string(version) {
		if m := c.keys.data.loaded.Load(); m != nil {
			return m.data, c.keys
		}
	}
	return nil, c.keys
}

// Open appends a value to dst. A value that was shredded appends nothing, and stands for NULL.
func (o *Opener) Open(ctx context.Context, entry *config.Column, dst, encrypted []byte) (value []byte, shredded bool, err error) {
	// A proxy that is out of touch would not hear that a key has been disabled.
	if !o.leased {
		if err := o.ring.checkLease(); err != nil {
			return nil, false, err
		}
		o.leased = true
	}
	entry = entry.Owner
	version, err := crypto.KeyVersion(encrypted)
	if err != nil {
		return nil, false, corrupt(entry.Name)
	}
	key, k := o.currentKey(entry, version)
	switch {
	case key != nil:
	case len(version) > 0:
		key, err = o.versionKey(ctx, entry.Name, k, version)
	case string(encrypted) == crypto.Shredded:
		return dst, true, nil
	default:
		key, err = o.recordKey(ctx, entry, encrypted)
	}
	if err != nil {
		return nil, false, err
	}
	if value, err = key.Open(dst, encrypted, k.aadOf(entry)); err != nil {
		return nil, false, corrupt(entry.Name)
	}
	return value, false, nil
}

// aadOf saves a conversion for each value. The receiver may be nil.
func (k *ColumnKeys) aadOf(entry *config.Column) []byte {
	if k != nil && string(k.aad) == entry.AAD {
		return k.aad
	}
	return []byte(entry.AAD)
}

func (k *ColumnKeys) version(version []byte) *slot {
	if k == nil {
		return nil
	}
	return k.versions[string(version)]
}

func (o *Opener) versionKey(ctx context.Context, name string, k *ColumnKeys, version []byte) (*crypto.DataKey, error) {
	s := k.version(version)
	if s == nil { // another proxy may have heard of a rotation first
		if err := o.ring.refresh(ctx, nil, time.Now()); err != nil {
			return nil, serviceError(name, err)
		}
		k = o.ring.View().columns[name]
		if s = k.version(version); s == nil {
			return nil, corrupt(name)
		}
	}
	if s != k.data && o.ring.opts.OnOldVersion != nil {
		o.ring.opts.OnOldVersion(name)
	}
	if m := s.loaded.Load(); m != nil {
		return m.data, nil
	}
	if m := o.borrowed[s]; m != nil && s.usable() && o.ring.rootErr.Load() == nil {
		return m.data, nil
	}
	m, err := o.ring.load(ctx, s)
	if err != nil {
		return nil, err
	}
	if s.loaded.Load() == nil {
		if o.borrowed == nil {
			o.borrowed = map[*slot]*material{}
		}
		o.borrowed[s] = m
	}
	return m.data, nil
}

func (o *Opener) recordKey(ctx context.Context, entry *config.Column, encrypted []byte) (*crypto.DataKey, error) {
	found := o.records[entry.Name][string(encrypted)]
	if found == nil {
		found = &recordKey{}
		found.key, found.err = crypto.RecordKey(ctx, o.ring.View().root, encrypted, []byte(entry.AAD))
	}
	if found.err != nil {
		return nil, recordError(entry.Name, found.err)
	}
	return found.key, nil
}

// Prefetch unwraps the keys of a batch of per-record envelopes in parallel, in
// place of the entry's last batch. It skips other values, and leaves failures for Open to report.
func (o *Opener) Prefetch(ctx context.Context, entry *config.Column, encrypted [][]byte) {
	entry = entry.Owner
	root, aad := o.ring.View().root, []byte(entry.AAD)
	batch := map[string]*recordKey{}
	// Once the service has failed, the rest of the batch does not wait for it in turn.
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	var calls errgroup.Group
	calls.SetLimit(Parallel)
	for _, sealed := range encrypted {
		if len(sealed) == 0 || sealed[0] != 0 || batch[string(sealed)] != nil {
			continue
		}
		found := &recordKey{}
		batch[string(sealed)] = found
		calls.Go(func() error {
			if found.err = ctx.Err(); found.err == nil {
				found.key, found.err = crypto.RecordKey(ctx, root, sealed, aad)
			}
			if found.err != nil && !final(found.err) {
				giveUp(found.err)
				found.err = context.Cause(ctx)
			}
			return nil
		})
	}
	_ = calls.Wait() // the errors are in the batch
	if o.records == nil {
		o.records = map[string]map[string]*recordKey{}
	}
	o.records[entry.Name] = batch
}
