// Package live keeps a running proxy's picture of the column map, the catalog
// and the keys up to date.
package live

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/audit"
	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/telemetry"
)

const (
	pollInterval = time.Second
	// Clients wait while a relation is switching, so its end must be seen soon.
	switchingInterval = 50 * time.Millisecond
	pollTimeout       = 30 * time.Second
	staleAfter        = 4 * time.Second
	// These three keep within the keyring's lease of 10 s.
	sessionReadTimeout = 4 * time.Second
	inFlightTimeout    = 3 * time.Second
	lapsedAfter        = 9 * time.Second
)

// Options are what a Watcher reads from and reports to. The caller owns them.
type Options struct {
	Pool      *pgxpool.Pool
	Ring      *keyring.Ring
	Audit     *audit.Log
	Telemetry *telemetry.Telemetry
	Log       *slog.Logger
}

// Watcher publishes a new State whenever one of its parts changes.
type Watcher struct {
	Options

	migrationKey []byte
	state        atomic.Pointer[State]
	polled       atomic.Int64 // when the last whole poll ended, in Unix nanoseconds

	polling sync.Mutex // orders the heartbeats
	lastErr string

	reading     sync.Mutex
	config      *config.File // what the next state will have
	stamp       string       // of the map file when it was last read
	tooEarly    string       // the file's stamp and the catalog's digest, when the file was last found to be ahead
	earlier     []*State     // replaced states that may have statements in flight
	fingerprint string
	readAt      time.Time // when the last successful read of the catalog began
}

// Open reads the first state.
func Open(ctx context.Context, cfg *config.File, o Options) (*Watcher, error) {
	key, err := o.Ring.Secret("migration")
	if err != nil {
		return nil, err
	}
	w := &Watcher{Options: o, migrationKey: key, config: cfg, stamp: stampOf(cfg.Path)}
	if err := w.poll(ctx); err != nil {
		return nil, err
	}
	return w, nil
}

// State returns the latest state.
func (w *Watcher) State() *State { return w.state.Load() }

// Ready reports why the state cannot be trusted to be current, if it cannot.
func (w *Watcher) Ready() error {
	if age := time.Since(time.Unix(0, w.polled.Load())); age > staleAfter {
		return fmt.Errorf("the catalog and keyring were last read %s ago", age.Round(time.Second))
	}
	return nil
}

// Run polls until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	for {
		interval := pollInterval
		if state := w.State(); state.Migrating() || w.Ready() != nil {
			interval = 5 * switchingInterval
			if len(state.Switching) > 0 {
				interval = switchingInterval
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(interval):
		}
		w.pollAndReport(ctx)
	}
}

// Reload reads the map file again. A bad map is reported and changes nothing.
func (w *Watcher) Reload(ctx context.Context) {
	w.reading.Lock()
	w.readMap(ctx, "SIGHUP")
	w.reading.Unlock()
	w.pollAndReport(ctx)
}

// Recover waits a moment if polls have been failing, so that the first client
// after a restart of the database does not meet a lapsed lease.
func (w *Watcher) Recover() {
	for until := time.Now().Add(time.Second); w.Ready() != nil && time.Now().Before(until); {
		time.Sleep(switchingInterval)
	}
}

// Lapsed reports that commands may have stopped waiting for this proxy.
func (w *Watcher) Lapsed() bool { return time.Since(time.Unix(0, w.polled.Load())) > lapsedAfter }

// pollAndReport logs a failure once, not once a second.
func (w *Watcher) pollAndReport(ctx context.Context) {
	w.polling.Lock()
	defer w.polling.Unlock()
	err := w.poll(ctx)
	switch {
	case ctx.Err() != nil:
	case err != nil && err.Error() != w.lastErr:
		w.lastErr = err.Error()
		w.Log.Error("cannot read the catalog and keyring", "error", err)
	case err == nil && w.lastErr != "":
		w.lastErr = ""
		w.Log.Info("the catalog and keyring can be read again")
	}
}

// poll acknowledges an epoch only after the state that follows it is published.
func (w *Watcher) poll(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	epoch, err := w.Ring.Epoch(ctx)
	if err != nil {
		return err
	}
	if err := w.refresh(ctx); err != nil {
		return err
	}
	w.awaitStatements()
	if err := w.Ring.Heartbeat(ctx, epoch); err != nil {
		return err
	}
	w.polled.Store(time.Now().UnixNano())
	return nil
}

// awaitStatements lets the statements that were admitted before a switch reach
// the server. One that takes longer has its lock, which apply then waits for.
func (w *Watcher) awaitStatements() {
	if len(w.State().Switching) == 0 {
		return
	}
	w.reading.Lock()
	earlier := w.earlier
	w.earlier = nil
	w.reading.Unlock()
	until := time.Now().Add(inFlightTimeout)
	for _, state := range earlier {
		for state.inFlight.Load() > 0 && time.Now().Before(until) {
			time.Sleep(time.Millisecond)
		}
	}
}

// refresh publishes a state even when the keyring cannot be read, so that a
// withdrawn grant does not wait for it.
func (w *Watcher) refresh(ctx context.Context) error {
	w.reading.Lock()
	defer w.reading.Unlock()
	return errors.Join(w.Ring.Refresh(ctx, w.config), w.readCatalog(ctx))
}

// ReadCatalog returns once the state shows all DDL committed before the call.
func (w *Watcher) ReadCatalog(ctx context.Context) error {
	asked := time.Now()
	ctx, cancel := context.WithTimeout(ctx, sessionReadTimeout)
	defer cancel()
	w.reading.Lock()
	defer w.reading.Unlock()
	if w.readAt.After(asked) {
		return nil
	}
	return w.readCatalog(ctx)
}

func (w *Watcher) readCatalog(ctx context.Context) error {
	old := w.State()
	began := time.Now()
	// The markers come first: a stale marker is harmless beside a sealed
	// column, but a missing one beside a plain column reads as drift.
	pending, err := catalog.LoadPending(ctx, w.Pool, w.migrationKey)
	if err != nil {
		return err
	}
	fingerprint, err := catalog.Fingerprint(ctx, w.Pool)
	if err != nil {
		return err
	}
	next := &State{Config: w.config, Keys: w.Ring.View(), Pending: pending}
	if old != nil && old.Config == next.Config && fingerprint == w.fingerprint && slices.Equal(old.Pending, pending) {
		next.Catalog = old.Catalog
	} else if next.Catalog, err = catalog.Load(ctx, w.Pool, next.Config, pending); err != nil {
		return err
	}
	if w.followApply(ctx, next) {
		return w.readCatalog(ctx)
	}
	w.fingerprint, w.readAt = fingerprint, began
	w.publish(old, next)
	return nil
}

func (w *Watcher) publish(old, next *State) {
	if old == nil {
		old = &State{replaced: make(chan struct{})}
	} else if next.Config == old.Config && next.Keys == old.Keys &&
		next.Catalog.Digest == old.Catalog.Digest && slices.Equal(old.Pending, next.Pending) {
		return
	}
	next.follow(old)
	w.state.Store(next)
	close(old.replaced)
	w.earlier = slices.DeleteFunc(append(w.earlier, old), func(s *State) bool { return s.inFlight.Load() == 0 })
	for role := range next.Config.Roles {
		w.Telemetry.Revealed(role) // an alert on a rise needs the series to start at 0
	}
	for relation, finding := range next.Drift {
		if old.Drift[relation] != finding {
			w.Log.Error("statements on a relation are refused", "relation", relation, "finding", finding)
			w.Audit.Record(&audit.Event{
				Time: time.Now(), Kind: "schema", Action: "drift", Outcome: "error", Rule: "drift",
				Message: relation + ": " + finding,
			})
		}
	}
}
