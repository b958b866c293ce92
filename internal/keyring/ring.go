// Package keyring keeps each map entry's keys wrapped in the database, and the
// current ones unwrapped in memory. Through the same tables, proxies and
// commands agree on when a change of keys has reached everyone.
package keyring

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/singleflight"

	"pgseal/internal/config"
)

const (
	// DefaultLease is how long a proxy goes on using its keys after it last proved itself up to date.
	DefaultLease = 10 * time.Second
	closeTimeout = 3 * time.Second
)

// Options are all optional. The functions may be called concurrently.
type Options struct {
	Logger       *slog.Logger
	OnCall       func(op string, d time.Duration, err error) // after each call to the key service
	OnOldVersion func(entry string)                          // for each value opened with a retired key
	OnWait       func(what string)                           // when a command has been waiting for a while
	Lease        time.Duration
}

// Ring is one process's hold on the keyring. It is safe for concurrent use.
type Ring struct {
	pool   *pgxpool.Pool
	opts   Options
	id     string
	secret []byte
	opened time.Time // leases count from here, on the monotonic clock

	view       atomic.Pointer[View]
	leaseUntil atomic.Int64 // nanoseconds after opened; noLease in a process that is no proxy
	replica    atomic.Bool
	rootErr    atomic.Pointer[error]
	probed     atomic.Pointer[[]byte] // the last probe that unwrapped
	unwraps    singleflight.Group

	refreshing  sync.Mutex
	lastRefresh time.Time // when the last successful one began
	slots       map[slotID]*slot
	latest      map[string]*atomic.Pointer[ColumnKeys]
	roots       []*root // replaced ones too: a call may still be using them

	lifetime context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup
}

// Open verifies the keyring under the map's root key and loads the current keys.
func Open(ctx context.Context, pool *pgxpool.Pool, cfg *config.File, opts Options) (*Ring, error) {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	opts.Lease = cmp.Or(opts.Lease, DefaultLease)
	root, err := newRoot(ctx, cfg.Keys, opts.OnCall)
	if err != nil {
		return nil, err
	}
	r := &Ring{
		pool: pool, opts: opts, id: rand.Text(), opened: time.Now(),
		slots: map[slotID]*slot{}, latest: map[string]*atomic.Pointer[ColumnKeys]{},
	}
	s, err := readSnapshot(ctx, pool)
	if err == nil {
		r.secret, err = root.unlock(ctx, s.State)
	}
	if err != nil {
		root.close()
		return nil, err
	}
	r.roots = append(r.roots, root)
	r.leaseUntil.Store(noLease)
	r.lifetime, r.stop = context.WithCancel(context.WithoutCancel(ctx))
	r.publish(s, cfg, root)
	r.loadCurrent(ctx)
	r.every(time.Second, r.reportUses)
	r.every(time.Second, r.tendKeys())
	return r, nil
}

// View returns the keys as they stand. The pointer changes only when the keyring or the map has.
func (r *Ring) View() *View { return r.view.Load() }

// Refresh reads the keyring again. A nil cfg keeps the map in use. After an
// error the ring is as it was. It calls the key service only if the map names
// another one.
func (r *Ring) Refresh(ctx context.Context, cfg *config.File) error {
	return r.refresh(ctx, cfg, time.Now())
}

// refresh shares the work of one that began after the given time.
func (r *Ring) refresh(ctx context.Context, cfg *config.File, after time.Time) error {
	r.refreshing.Lock()
	defer r.refreshing.Unlock()
	old, began := r.View(), time.Now()
	if cfg = cmp.Or(cfg, old.cfg); cfg == old.cfg && r.lastRefresh.After(after) {
		return nil
	}
	s, err := readSnapshot(ctx, r.pool)
	if err != nil {
		return err
	}
	if err := r.trust(ctx, s.State); err != nil {
		return err
	}
	root := old.root
	if !root.serves(cfg.Keys) {
		if root, err = r.switchRoot(ctx, cfg.Keys, s.State); err != nil {
			return err
		}
	}
	r.publish(s, cfg, root)
	r.lastRefresh = began
	return nil
}

// trust accepts a keyring that pgseal wrote, and that is no older than the one in use.
func (r *Ring) trust(ctx context.Context, s *State) error {
	view := r.View()
	if err := s.verify(r.secret); err != nil {
		if !bytes.Equal(s.secret, view.state.secret) {
			if other, err := view.root.unlock(ctx, s); err == nil {
				clear(other)
				return errors.New("the database has another keyring than it had at start-up; restart pgseal if that is intended")
			}
		}
		return err
	}
	if s.Revision < view.state.Revision {
		return fmt.Errorf("the keyring went back from revision %d to %d, which could revive a retired key; restart pgseal if the database was restored on purpose",
			view.state.Revision, s.Revision)
	}
	return nil
}

func (r *Ring) switchRoot(ctx context.Context, keys config.Keys, s *State) (*root, error) {
	root, err := newRoot(ctx, keys, r.opts.OnCall)
	if err != nil {
		return nil, err
	}
	secret, err := root.unlock(ctx, s)
	if err != nil {
		root.close()
		return nil, err
	}
	clear(secret)
	r.roots = append(r.roots, root)
	return root, nil
}

// Secret returns a 32-byte key for a purpose such as "audit". It stays the
// same for the life of the keyring, through root key rotations.
func (r *Ring) Secret(purpose string) ([]byte, error) {
	return derive(r.secret, "secret "+purpose)
}

// Err returns why the ring cannot do its work: the root key is disabled, or a proxy's lease has lapsed.
func (r *Ring) Err() error {
	if err := r.rootErr.Load(); err != nil {
		return *err
	}
	return r.checkLease()
}

// Close reports the last seal counts, gives up the lease and drops the keys.
// Call it before closing the pool.
func (r *Ring) Close() {
	r.stop()
	r.workers.Wait()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.lifetime), closeTimeout)
	defer cancel()
	r.resign(ctx)
	r.reportUses(ctx)

	r.refreshing.Lock()
	defer r.refreshing.Unlock()
	for _, s := range r.slots {
		s.drop()
	}
	for _, root := range r.roots {
		root.close()
	}
	r.roots = nil
}

// every runs work in the background until Close.
func (r *Ring) every(period time.Duration, work func(context.Context)) {
	r.workers.Go(func() {
		ticker := time.NewTicker(period)
		defer ticker.Stop()
		for {
			select {
			case <-r.lifetime.Done():
				return
			case <-ticker.C:
				work(r.lifetime)
			}
		}
	})
}
