package keyring

import (
	"context"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/pgerr"
)

const (
	noLease = math.MaxInt64
	// leaseMargin makes the database's idea of a lease outlast the proxy's.
	leaseMargin = time.Second
	pollEvery   = 50 * time.Millisecond
	// patience is how long a wait goes unmentioned.
	patience = 3 * time.Second
)

var errBehind = pgerr.New(pgerr.CodeUnavailable, "this proxy cannot tell whether its keys are still current").
	WithHint("It has lost touch with the keyring; pgseal's log has the cause. Try again.").WithRule("key.lease")

func (r *Ring) checkLease() error {
	if int64(time.Since(r.opened)) >= r.leaseUntil.Load() {
		return errBehind
	}
	return nil
}

// Epoch returns a counter that every key change and every Barrier raises.
func (r *Ring) Epoch(ctx context.Context) (epoch int64, err error) {
	err = r.pool.QueryRow(ctx, `SELECT epoch FROM pgseal.keyring`).Scan(&epoch)
	return epoch, err
}

// Heartbeat tells commands that this proxy read its keys and catalog after the
// given epoch, and renews its lease if that epoch is still the newest. From the
// first call on, the ring seals, hashes and opens only under a lease.
func (r *Ring) Heartbeat(ctx context.Context, epoch int64) error {
	r.leaseUntil.CompareAndSwap(noLease, 0)
	until := time.Since(r.opened) + r.opts.Lease
	if !r.replica.Load() {
		if err := r.register(ctx, epoch); err != nil {
			return fmt.Errorf("renewing the lease: %w", err)
		}
	}
	// Asked after the row is committed: a barrier either has raised the epoch
	// by now, or will see the row and wait.
	newest, err := r.Epoch(ctx)
	if err == nil && newest == epoch {
		r.leaseUntil.Store(int64(until))
	}
	return err
}

func (r *Ring) register(ctx context.Context, epoch int64) error {
	var probe []byte
	if done := r.probed.Load(); done != nil {
		probe = *done
	}
	host, _ := os.Hostname() // only ever shown to people
	_, err := r.pool.Exec(ctx, `
		INSERT INTO pgseal.proxies
		VALUES ($1, $2, pg_catalog.pg_backend_pid(), session_user, $3, $4, pg_catalog.clock_timestamp() + $5::interval)
		ON CONFLICT (id) DO UPDATE SET backend_pid = excluded.backend_pid, epoch = $3, probe = $4, lease_until = excluded.lease_until`,
		r.id, fmt.Sprintf("process %d on %s", os.Getpid(), host), epoch, probe, r.opts.Lease+leaseMargin)
	return err
}

// resign spares commands the wait for this proxy's lease to lapse.
func (r *Ring) resign(ctx context.Context) {
	if r.leaseUntil.Swap(0) == noLease || r.replica.Load() {
		return
	}
	if _, err := r.pool.Exec(ctx, `DELETE FROM pgseal.proxies WHERE id = $1`, r.id); err != nil {
		r.opts.Logger.Warn("the lease could not be given up, and will lapse", "error", err)
	}
}

const (
	leased    = `p.lease_until > pg_catalog.clock_timestamp()`
	connected = `EXISTS (SELECT FROM pg_catalog.pg_stat_activity a
		WHERE a.pid = p.backend_pid AND a.usename = p.login AND a.datname = pg_catalog.current_database())`
)

// Barrier returns once every proxy has read the keys and the catalog as they
// are now, or has lost its lease.
func (r *Ring) Barrier(ctx context.Context) error {
	var epoch int64
	err := pgx.BeginTxFunc(ctx, r.pool, readCommitted, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `DELETE FROM pgseal.proxies p WHERE NOT `+leased+` AND NOT `+connected); err != nil {
			return err
		}
		return tx.QueryRow(ctx, `UPDATE pgseal.keyring SET epoch = epoch + 1 RETURNING epoch`).Scan(&epoch)
	})
	if err != nil {
		return fmt.Errorf("signalling the proxies: %w", err)
	}
	return r.Await(ctx, "these proxies to catch up", func() ([]string, error) {
		return r.proxies(ctx, leased+` AND p.epoch < $1`, epoch)
	})
}

// Stalled describes the proxies that have lost their lease but not their
// connection. A frozen process is one: it may yet send what it sealed before it froze.
func (r *Ring) Stalled(ctx context.Context) ([]string, error) {
	return r.proxies(ctx, `NOT `+leased+` AND `+connected)
}

// AwaitProbe fails unless every live proxy soon shows that it can use the root key of Editor.SetProbe.
func (r *Ring) AwaitProbe(ctx context.Context) error {
	deadline := time.Now().Add(r.opts.Lease + 2*leaseMargin)
	return r.Await(ctx, "these proxies to try the new root key", func() ([]string, error) {
		unable, err := r.proxies(ctx, leased+` AND p.probe IS DISTINCT FROM $1`, r.View().state.probe)
		if len(unable) > 0 && time.Now().After(deadline) {
			err = fmt.Errorf("no key was changed, because these proxies cannot use the new root key: %s; give them the new column map first",
				strings.Join(unable, ", "))
		}
		return unable, err
	})
}

func (r *Ring) proxies(ctx context.Context, condition string, args ...any) ([]string, error) {
	rows, _ := r.pool.Query(ctx, `SELECT pg_catalog.to_json(description)::text FROM pgseal.proxies p WHERE `+condition+` ORDER BY 1`, args...)
	return pgx.CollectRows(rows, pgx.RowTo[string])
}

// Await polls until nothing is pending, and tells Options.OnWait what is if that takes long.
func (r *Ring) Await(ctx context.Context, what string, pending func() ([]string, error)) error {
	mention := time.Now().Add(patience)
	for {
		list, err := pending()
		if err != nil || len(list) == 0 {
			return err
		}
		if r.opts.OnWait != nil && time.Now().After(mention) {
			r.opts.OnWait(fmt.Sprintf("waiting for %s: %s", what, strings.Join(list, ", ")))
			mention = time.Now().Add(10 * patience)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pollEvery):
		}
	}
}
