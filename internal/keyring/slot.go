package keyring

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"pgseal/crypto"
	"pgseal/internal/pgerr"
)

// material is an unwrapped key; one field is set. Go cannot clear a cipher's
// key schedule, so a dropped key lasts until its memory is used again.
type material struct {
	data  *crypto.DataKey
	index *crypto.IndexKey
}

func newMaterial(k *Key, raw []byte) (m *material, err error) {
	m = &material{}
	if k.Purpose == Index {
		m.index, err = crypto.NewIndexKey(raw)
	} else {
		m.data, err = crypto.NewDataKey(k.Version, raw)
	}
	return m, err
}

type slotID struct {
	name, version, fingerprint string
}

// slot is the place in memory of one key version. It outlives views.
type slot struct {
	row      atomic.Pointer[Key]
	loaded   atomic.Pointer[material]
	resident atomic.Bool // in use for new values, so it is kept loaded

	seals    atomic.Int64 // by this process
	others   atomic.Int64 // by other processes, as last heard
	reported int64        // how many of seals the database has; reportUses owns it
	warned   atomic.Bool

	mu     sync.Mutex // orders changes of loaded; readers take no lock
	expiry *time.Timer
}

func (s *slot) usable() bool {
	state := s.row.Load().State
	return state != Disabled && state != Destroyed
}

// update takes in a new row, and drops a key that should no longer be held.
func (s *slot) update(row *Key, resident bool) {
	s.row.Store(row)
	if was := s.resident.Swap(resident); was != resident || !s.usable() {
		s.drop()
	}
}

func (s *slot) drop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.expiry != nil {
		s.expiry.Stop()
		s.expiry = nil
	}
	s.loaded.Store(nil)
}

// keep holds a resident key for good, and any other for ttl.
func (s *slot) keep(m *material, ttl time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	resident := s.resident.Load()
	if !s.usable() || !resident && ttl <= 0 || s.loaded.Load() != nil {
		return
	}
	s.loaded.Store(m)
	if !resident {
		s.expiry = time.AfterFunc(ttl, s.drop)
	}
}

// material returns a slot's key, and unwraps it if need be.
func (r *Ring) material(ctx context.Context, s *slot) (*material, error) {
	if m := s.loaded.Load(); m != nil {
		return m, nil
	}
	return r.load(ctx, s)
}

// load makes one call for all who ask at once. No one caller's cancellation ends that call.
func (r *Ring) load(ctx context.Context, s *slot) (*material, error) {
	row := s.row.Load()
	if !s.usable() {
		return nil, unusable(row)
	}
	done := r.unwraps.DoChan(row.Name+"\x00"+row.Version, func() (any, error) {
		if m := s.loaded.Load(); m != nil {
			return m, nil
		}
		m, err := r.unwrap(r.lifetime, row)
		if err == nil {
			s.keep(m, r.View().cfg.Keys.HistoryTTL)
		}
		return m, err
	})
	select {
	case <-ctx.Done():
		return nil, serviceError(row.Name, ctx.Err())
	case result := <-done:
		if result.Err != nil {
			return nil, serviceError(row.Name, result.Err)
		}
		return result.Val.(*material), nil
	}
}

func (r *Ring) unwrap(ctx context.Context, row *Key) (*material, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	raw, err := r.View().root.Unwrap(ctx, row.binding(), row.Wrapped)
	if err != nil {
		return nil, err
	}
	defer clear(raw)
	if Fingerprint(raw) != row.Fingerprint {
		return nil, crypto.ErrCorrupt
	}
	return newMaterial(row, raw)
}

// RuleDisabled marks the error for a value whose key is disabled.
const RuleDisabled = "key.disabled"

func unusable(row *Key) error {
	if row.State == Destroyed {
		return pgerr.New(pgerr.CodeCorrupt, "a value of %s was sealed with key %s, which has been destroyed", row.Name, row.Version).
			WithRule("key.destroyed").WithColumn(row.Name)
	}
	return pgerr.New(pgerr.CodeUnavailable, "key %s of %s is disabled", row.Version, row.Name).
		WithHint("`pgseal keys destroy --cancel %s %s` enables it again.", row.Name, row.Version).
		WithRule(RuleDisabled).WithColumn(row.Name)
}

// serviceError keeps the cause for logs and commands. Clients see only the pgerr.Error.
func serviceError(name string, cause error) error {
	problem := "the key service is unavailable"
	if final(cause) {
		problem = "the root key is disabled or is not the right one"
	}
	return fmt.Errorf("%w: %w", pgerr.New(pgerr.CodeUnavailable, "no key for %s: %s", name, problem).
		WithHint("pgseal's log has the cause. It recovers by itself once that is mended.").
		WithRule("key.unavailable").WithColumn(name), cause)
}

// recordError blames the value where the key service says that its key is no good.
func recordError(name string, cause error) error {
	if errors.Is(cause, crypto.ErrCorrupt) || errors.Is(cause, crypto.ErrWrongRoot) {
		return fmt.Errorf("%w: %w", corrupt(name), cause)
	}
	return serviceError(name, cause)
}

func corrupt(name string) error {
	return pgerr.New(pgerr.CodeCorrupt, "a value of %s failed authentication", name).
		WithHint("It was changed or copied outside pgseal, or sealed with other keys or another aad. `pgseal verify` finds such values.").
		WithRule("value.corrupt").WithColumn(name)
}
