package keyring

import (
	"context"
	"sync/atomic"

	"pgseal/crypto"
	"pgseal/internal/config"
	"pgseal/internal/pgerr"
	"pgseal/internal/stored"
)

// ColumnKeys seals and hashes one entry's values. It is safe for concurrent
// use, and takes no lock while its keys are loaded.
type ColumnKeys struct {
	ring   *Ring
	view   *View
	latest *atomic.Pointer[ColumnKeys] // the same entry's in the newest view
	entry  *config.Column              // nil for keys that the map does not mention
	aad    []byte
	last4  bool

	data       *slot
	versions   map[string]*slot // of the data key
	hash, next *slot            // the index keys for the two members
	phase      Phase
	step       int // counts phases over all rotations
}

func (k *ColumnKeys) setEntry(entry *config.Column) {
	k.entry, k.aad, k.last4 = entry, []byte(entry.AAD), entry.Mask.ShowsLast4()
}

func (k *ColumnKeys) add(row *Key, s *slot) {
	inUse := row.State == Current || row.State == Next
	switch {
	case row.Purpose == Data:
		k.versions[row.Version] = s
		if row.State == Current {
			k.data = s
		}
		inUse = inUse && k.entry != nil && !k.entry.RecordEnvelope
	case row.State == Next:
		k.next, k.phase = s, row.Phase
		k.step += int(row.Phase)
	case row.State == Current:
		k.hash = s
		fallthrough
	default:
		k.step += int(phases)
	}
	s.update(row, inUse && k.entry != nil)
}

func (k *ColumnKeys) applyPhase() {
	if k.phase >= ReplaceHash {
		k.hash = k.next
	}
	if k.phase == ClearNext {
		k.next = nil
	}
}

// newest returns the keys to write with. A statement may have been planned
// under k long ago: it then gets the new data key, but fails if index rotation
// has moved so far that its hashes would be wrong.
func (k *ColumnKeys) newest() (*ColumnKeys, error) {
	if err := k.ring.checkLease(); err != nil {
		return nil, err
	}
	latest := k.latest.Load()
	return latest, k.outrunBy(latest, k.entry.Name)
}

// outrunBy allows one step, because neighbouring phases work side by side.
func (k *ColumnKeys) outrunBy(latest *ColumnKeys, name string) error {
	if latest.step <= k.step+1 {
		return nil
	}
	return pgerr.New(pgerr.CodeUnavailable, "the index key of %s changed while the statement ran", name).
		WithHint("Run the statement again.").WithRule("key.stale").WithColumn(name)
}

// Seal fills every member of dst, reusing its buffers, which must not overlap value.
func (k *ColumnKeys) Seal(ctx context.Context, dst *stored.Value, value []byte) error {
	keys, err := k.newest()
	if err != nil {
		return err
	}
	if err := k.derive(ctx, keys, dst, value); err != nil {
		return err
	}
	dst.Encrypted, err = k.encrypt(ctx, keys, dst.Encrypted[:0], value)
	return err
}

// Encrypt appends the member "encrypted" alone.
func (k *ColumnKeys) Encrypt(ctx context.Context, dst, value []byte) ([]byte, error) {
	keys, err := k.newest()
	if err != nil {
		return nil, err
	}
	return k.encrypt(ctx, keys, dst, value)
}

// Rewrap returns a per-record envelope with its key under the newest root key.
func (k *ColumnKeys) Rewrap(ctx context.Context, encrypted []byte) ([]byte, error) {
	view := k.latest.Load().view
	sealed, err := crypto.RewrapRecord(ctx, view.root, view.state.RootGeneration, encrypted, k.aad)
	if err != nil {
		return nil, recordError(k.entry.Name, err)
	}
	return sealed, nil
}

func (k *ColumnKeys) encrypt(ctx context.Context, keys *ColumnKeys, dst, value []byte) ([]byte, error) {
	if k.entry.RecordEnvelope {
		sealed, err := crypto.SealRecord(ctx, keys.view.root, keys.view.state.RootGeneration, dst, value, k.aad)
		if err != nil {
			return nil, serviceError(k.entry.Name, err)
		}
		return sealed, nil
	}
	if keys.data == nil {
		return nil, noKeys(k.entry.Name)
	}
	m, err := k.ring.material(ctx, keys.data)
	if err != nil {
		return nil, err
	}
	if err := keys.data.countSeal(); err != nil {
		return nil, err
	}
	return m.data.Seal(dst, value, k.aad), nil
}

// derive fills the members other than Encrypted, whose buffer it borrows.
func (k *ColumnKeys) derive(ctx context.Context, keys *ColumnKeys, dst *stored.Value, value []byte) (err error) {
	dst.Hash, dst.NextHash, dst.Last4 = dst.Hash[:0], dst.NextHash[:0], dst.Last4[:0]
	if !k.entry.Search && !k.last4 {
		return nil
	}
	hashed := stored.AppendHashed(dst.Encrypted[:0], k.entry, value)
	defer clear(hashed)
	dst.Encrypted = hashed[:0]
	if k.last4 {
		dst.Last4 = append(dst.Last4, stored.Last4(k.entry, hashed)...)
	}
	if k.entry.Search {
		dst.Hash, err = k.mac(ctx, keys.hash, dst.Hash, hashed)
		if err == nil && keys.next != nil {
			dst.NextHash, err = k.mac(ctx, keys.next, dst.NextHash, hashed)
		}
	}
	return err
}

// Hash appends the blind index to compare with the member that View.Member names.
func (k *ColumnKeys) Hash(dst, value []byte) ([]byte, error) {
	if k.phase == SearchNext {
		return k.hashWith(k.next, dst, value)
	}
	return k.hashWith(k.hash, dst, value)
}

// NextHash appends the blind index under the key that a rotation is bringing in.
func (k *ColumnKeys) NextHash(dst, value []byte) ([]byte, error) {
	return k.hashWith(k.next, dst, value)
}

func (k *ColumnKeys) hashWith(key *slot, dst, value []byte) ([]byte, error) {
	if _, err := k.newest(); err != nil {
		return nil, err
	}
	// The normalized value passes through dst's spare capacity, and the hash overwrites it.
	n := len(dst)
	buf := stored.AppendHashed(dst, k.entry, value)
	out, err := k.mac(k.ring.lifetime, key, buf[:n], buf[n:])
	if err != nil || cap(buf) < len(out) {
		clear(buf[n:])
	} else if len(buf) > len(out) {
		clear(buf[len(out):])
	}
	return out, err
}

func (k *ColumnKeys) mac(ctx context.Context, key *slot, dst, hashed []byte) ([]byte, error) {
	if key == nil {
		return nil, noKeys(k.entry.Name)
	}
	m, err := k.ring.material(ctx, key)
	if err != nil {
		return nil, err
	}
	return m.index.Hash(dst, hashed), nil
}
