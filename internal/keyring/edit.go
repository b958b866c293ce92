package keyring

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/crypto"
	"pgseal/internal/config"
)

// Advisory lock keys: "pgseal" in ASCII, then a number.
const (
	editLock      = 0x70677365616c_6b01
	exclusiveLock = 0x70677365616c_6b02
)

// Editor changes a verified copy of the keyring, which Ring.Edit then stores.
type Editor struct {
	*State
	root *root
}

// Edit runs change under a lock, stores the result unless it fails, and refreshes the ring.
func (r *Ring) Edit(ctx context.Context, change func(*Editor) error) error {
	err := pgx.BeginTxFunc(ctx, r.pool, readCommitted, func(tx pgx.Tx) error {
		if err := lockForEdit(ctx, tx); err != nil {
			return err
		}
		state, err := readState(ctx, tx)
		if err != nil {
			return err
		}
		if err := r.trust(ctx, state); err != nil {
			return err
		}
		if err := change(&Editor{State: state, root: r.View().root}); err != nil {
			return err
		}
		err = writeState(ctx, tx, state, r.secret)
		if hasCode(err, "42501") {
			return fmt.Errorf("%w; give --database a login that owns the pgseal schema", err)
		}
		return err
	})
	if err != nil {
		return err
	}
	return r.Refresh(ctx, nil)
}

func lockForEdit(ctx context.Context, tx pgx.Tx) error {
	_, err := tx.Exec(ctx, `SELECT pg_catalog.pg_advisory_xact_lock($1)`, int64(editLock))
	return err
}

// Exclusive keeps other commands from rewriting sealed values or retiring
// their keys, until release is called or the process ends.
func Exclusive(ctx context.Context, pool *pgxpool.Pool) (release func(), err error) {
	pooled, err := pool.Acquire(ctx)
	if err != nil {
		return nil, err
	}
	conn := pooled.Hijack()
	release = func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeTimeout)
		defer cancel()
		_ = conn.Close(ctx) // the lock goes with the connection, however that ends
	}
	// The short wait lets the backend of a command that has just ended go away.
	_, err = conn.Exec(ctx, fmt.Sprintf(
		`SET idle_session_timeout = 0; SET lock_timeout = '3s'; SELECT pg_catalog.pg_advisory_lock(%d)`, int64(exclusiveLock)))
	if hasCode(err, "55P03") {
		err = errors.New("another pgseal command is changing this database; wait for it to end")
	}
	if err != nil {
		release()
		return nil, err
	}
	return release, nil
}

// Generate adds a new key. A current key retires the one before it.
func (e *Editor) Generate(ctx context.Context, entry *config.Column, purpose Purpose, state KeyState) (*Key, error) {
	k := &Key{Name: entry.Name, Purpose: purpose, Version: e.newVersion(entry.Name, purpose), State: state, AAD: entry.AAD}
	raw, wrapped, err := e.root.Generate(ctx, k.binding())
	if err != nil {
		return nil, fmt.Errorf("making a key for %s: %w", entry.Name, err)
	}
	defer clear(raw)
	return k, e.add(k, raw, wrapped)
}

// Import adds a key from elsewhere, and returns nil if the entry has it
// already. A data key only ever opens, because nothing says how much it has
// sealed. An index key gets its version here, and starts a rotation unless it is the entry's first.
func (e *Editor) Import(ctx context.Context, entry *config.Column, purpose Purpose, version string, raw []byte) (*Key, error) {
	k := &Key{Name: entry.Name, Purpose: purpose, Version: version, State: Retired, AAD: entry.AAD}
	existing := e.Version(entry.Name, version)
	if purpose == Index {
		k.Version, k.State, existing = e.newVersion(entry.Name, Index), Current, e.InState(entry.Name, Index, Current)
		if existing != nil {
			k.State = Next
		}
		if len(raw) > sha256.BlockSize {
			// HMAC would do this itself, and then the fingerprint would be the key.
			sum := sha256.Sum256(raw)
			defer clear(sum[:])
			raw = sum[:]
		}
	}
	switch {
	case existing != nil && existing.Fingerprint == Fingerprint(raw) && existing.State != Destroyed:
		return nil, nil
	case existing != nil && purpose == Data:
		return nil, fmt.Errorf("%s already has a %s key with the version %q", entry.Name, existing.State, version)
	}
	wrapped, err := e.root.Wrap(ctx, k.binding(), raw)
	if err != nil {
		return nil, fmt.Errorf("wrapping a key for %s: %w", entry.Name, err)
	}
	return k, e.add(k, raw, wrapped)
}

func (e *Editor) add(k *Key, raw, wrapped []byte) error {
	if _, err := newMaterial(k, raw); err != nil {
		return err
	}
	if k.State == Next {
		if other := e.Rotating(); other != nil {
			return ErrRotating(other.Name)
		}
		k.Phase = FillNext
	}
	if old := e.InState(k.Name, k.Purpose, Current); old != nil && k.State == Current {
		old.State = Retired
	}
	k.Wrapped, k.Fingerprint, k.Created = wrapped, Fingerprint(raw), time.Now().Truncate(time.Second)
	e.Keys = append(e.Keys, k)
	return nil
}

// ErrRotating refuses work that must wait for an index rotation.
func ErrRotating(name string) error {
	return fmt.Errorf("the index key of %s is being rotated; finish that first with `pgseal keys rotate --index %[1]s`", name)
}

func (e *Editor) rename(ctx context.Context, from, to string) (err error) {
	for _, k := range e.Keys {
		if k.Name != from {
			continue
		}
		old := k.binding()
		k.Name = to
		if k.Wrapped, err = e.rewrap(ctx, old, k.binding(), k.Wrapped); err != nil {
			return err
		}
	}
	return nil
}

// Rewrap moves every key under the provider's newest root key, and starts a new root generation.
func (e *Editor) Rewrap(ctx context.Context) (err error) {
	for _, k := range e.Keys {
		if k.Wrapped, err = e.rewrap(ctx, k.binding(), k.binding(), k.Wrapped); err != nil {
			return err
		}
	}
	e.RootGeneration++
	e.probe = nil
	e.secret, err = e.rewrap(ctx, secretBinding, secretBinding, e.secret)
	return err
}

func (e *Editor) rewrap(ctx context.Context, from, to crypto.Binding, wrapped []byte) ([]byte, error) {
	if len(wrapped) == 0 { // destroyed
		return nil, nil
	}
	raw, err := e.root.Unwrap(ctx, from, wrapped)
	if err != nil {
		return nil, fmt.Errorf("unwrapping key %s of %s: %w", from.Version, from.Name, err)
	}
	defer clear(raw)
	if wrapped, err = e.root.Wrap(ctx, to, raw); err != nil {
		return nil, fmt.Errorf("wrapping key %s of %s: %w", to.Version, to.Name, err)
	}
	// The old form is about to go, so the new one must be known to work.
	again, err := e.root.Unwrap(ctx, to, wrapped)
	defer clear(again)
	if err != nil {
		return nil, fmt.Errorf("checking key %s of %s under the new root key: %w", to.Version, to.Name, err)
	}
	return wrapped, nil
}

// SetProbe asks proxies to show that they can use the provider's newest root key. See Ring.AwaitProbe.
func (e *Editor) SetProbe(ctx context.Context) error {
	raw, wrapped, err := e.root.Generate(ctx, probeBinding)
	if err != nil {
		return fmt.Errorf("trying the new root key: %w", err)
	}
	clear(raw)
	e.probe = wrapped
	return nil
}

// ClearProbe withdraws the request.
func (e *Editor) ClearProbe() { e.probe = nil }
