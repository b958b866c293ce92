// Package keyops carries out the key lifecycle: rotation, re-encryption,
// destruction, import and erasure. Each operation is safe beside running
// proxies, can be run again after a kill, and is recorded in the audit log.
package keyops

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/audit"
	"pgseal/internal/auditdb"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/sweep"
)

// Options say who is at work and how to talk to them. The functions may be nil.
type Options struct {
	Actor, Reason string
	Rate          int // values a second; 0 for no limit
	// Confirm is asked before the first change, and stops the operation by failing.
	Confirm  func(question string) error
	Report   func(line string) // results
	Note     func(line string) // warnings, and what is going on
	Progress func(task string, done, total int64)
}

// Operator runs operations, one at a time.
type Operator struct {
	opts    Options
	cfg     *config.File
	pool    *pgxpool.Pool
	ring    *keyring.Ring
	log     *audit.Log
	sweeper *sweep.Sweeper

	refreshed time.Time
}

// Open opens the keyring and the audit log. Close it before the pool.
func Open(ctx context.Context, pool *pgxpool.Pool, cfg *config.File, opts Options) (o *Operator, err error) {
	for _, f := range []*func(string){&opts.Report, &opts.Note} {
		if *f == nil {
			*f = func(string) {}
		}
	}
	if opts.Progress == nil {
		opts.Progress = func(string, int64, int64) {}
	}
	o = &Operator{opts: opts, cfg: cfg, pool: pool,
		sweeper: &sweep.Sweeper{Pool: pool, Rate: opts.Rate, Progress: opts.Progress, Note: opts.Note}}
	if o.ring, err = keyring.Open(ctx, pool, cfg, keyring.Options{OnWait: opts.Note}); err != nil {
		return nil, err
	}
	key, err := o.ring.Secret("audit")
	if err == nil {
		o.log, err = auditdb.Open(ctx, pool, cfg, key)
	}
	if err != nil {
		o.ring.Close()
		return nil, err
	}
	return o, nil
}

// Close reports seal counts and flushes the audit log.
func (o *Operator) Close() error {
	o.ring.Close()
	return o.log.Close()
}

func (o *Operator) report(format string, args ...any) { o.opts.Report(fmt.Sprintf(format, args...)) }
func (o *Operator) note(format string, args ...any)   { o.opts.Note(fmt.Sprintf(format, args...)) }

// confirm is the last step before a change, so it also makes sure that the change can be recorded.
func (o *Operator) confirm(format string, args ...any) error {
	if o.opts.Confirm != nil {
		if err := o.opts.Confirm(fmt.Sprintf(format, args...)); err != nil {
			return err
		}
	}
	return o.log.Err()
}

func event(action, column, version string) *audit.Event {
	e := &audit.Event{Kind: "key", Action: action, KeyVersion: version}
	if column != "" {
		e.Columns = []string{column}
	}
	return e
}

// record writes the outcome of an operation to the audit log, and returns that outcome.
func (o *Operator) record(e *audit.Event, outcome error) error {
	e.Time, e.Role, e.Actor, e.Reason = time.Now(), o.pool.Config().ConnConfig.User, o.opts.Actor, o.opts.Reason
	e.Outcome = "ok"
	if outcome != nil {
		e.Outcome, e.Message = "error", outcome.Error()
		// The server's messages can quote the values of a statement.
		if server, ok := errors.AsType[*pgconn.PgError](outcome); ok {
			e.SQLState, e.Message = server.Code, "the server reported an error"
		}
	}
	if err := o.log.RecordSync(e); err != nil {
		return errors.Join(outcome, fmt.Errorf("the %s could not be written to the audit log: %w", e.Action, err))
	}
	return outcome
}

// exclusively runs work under the lock that apply also takes, with the keys as they then are.
func (o *Operator) exclusively(ctx context.Context, work func() error) error {
	release, err := keyring.Exclusive(ctx, o.pool)
	if err != nil {
		return err
	}
	defer release()
	if err := o.ring.Refresh(ctx, nil); err != nil {
		return err
	}
	return work()
}

// keys returns an entry's keys for a batch. Long work thereby notices a rotation or an emergency.
func (o *Operator) keys(ctx context.Context, entry *config.Column) (*keyring.ColumnKeys, error) {
	if time.Since(o.refreshed) > time.Second {
		if err := o.ring.Refresh(ctx, nil); err != nil {
			return nil, err
		}
		o.refreshed = time.Now()
	}
	return o.ring.View().Column(entry)
}

// owner returns the entry whose keys a named column uses.
func (o *Operator) owner(name string) (*config.Column, error) {
	entry := o.cfg.Find(name)
	if entry == nil {
		return nil, fmt.Errorf("%q is not in the column map %s", name, o.cfg.Path)
	}
	if entry.Owner != entry {
		o.note("%s uses the keys of %s", entry.Name, entry.Owner.Name)
	}
	return entry.Owner, nil
}

// settle returns once nothing is at work with the keys as they were before.
func (o *Operator) settle(ctx context.Context) error {
	if err := o.ring.Barrier(ctx); err != nil {
		return err
	}
	return o.outwait(ctx)
}

// transactions lists those that have a snapshot or have written, from columns
// that every login can see. Autovacuum has no user, and prepared ones no process.
const transactions = `
	SELECT format('%s of backend %s', l.virtualxid, l.pid)
	FROM pg_locks l JOIN pg_stat_activity a USING (pid)
	WHERE l.locktype = 'virtualxid' AND l.virtualxid = l.virtualtransaction AND l.pid <> pg_backend_pid()
		AND a.datname = current_database() AND a.usesysid IS NOT NULL
		AND (a.backend_xid IS NOT NULL OR a.backend_xmin IS NOT NULL)
	UNION ALL
	SELECT format('prepared transaction %s', transaction) FROM pg_prepared_xacts WHERE database = current_database()`

// outwait returns when the transactions that are open now have ended.
func (o *Operator) outwait(ctx context.Context) error {
	open, err := o.strings(ctx, transactions)
	if err != nil {
		return err
	}
	return o.ring.Await(ctx, "older transactions to end", func() ([]string, error) {
		if len(open) > 0 {
			open, err = o.strings(ctx, `SELECT t FROM (`+transactions+`) open (t) WHERE t = ANY ($1)`, open)
		}
		return open, err
	})
}

func (o *Operator) strings(ctx context.Context, sql string, args ...any) ([]string, error) {
	rows, _ := o.pool.Query(ctx, sql, args...)
	return pgx.CollectRows(rows, pgx.RowTo[string])
}

// execAlone runs a statement that cannot be in a transaction, or that may take long.
func (o *Operator) execAlone(ctx context.Context, settings, sql string) error {
	pooled, err := o.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	conn := pooled.Hijack() // so that the settings end with it
	defer func() { _ = conn.Close(ctx) }()
	// With this the server stops when the command is killed. Not every system has it.
	_, _ = conn.Exec(ctx, `SET client_connection_check_interval = '1s'`)
	if _, err := conn.Exec(ctx, `SET statement_timeout = 0; SET lock_timeout = 0; SET standard_conforming_strings = on; `+settings); err != nil {
		return err
	}
	_, err = conn.Exec(ctx, sql)
	return err
}

// scrubKeyTables rewrites them, since replaced rows would otherwise stay in their files.
func (o *Operator) scrubKeyTables(ctx context.Context) {
	const vacuum = `VACUUM FULL pgseal.keys, pgseal.keyring`
	if err := o.execAlone(ctx, `SET lock_timeout = '1s'`, vacuum); err != nil {
		o.note("the old wrapped keys may still be in the tables' files (%v); run %s", err, vacuum)
	}
}

// blocked makes one error of everything that stands in an operation's way.
func blocked(operation string, obstacles []string) error {
	if len(obstacles) == 0 {
		return nil
	}
	return fmt.Errorf("cannot %s:\n  %s\nWhere rights are lacking, give --database a stronger login", operation, strings.Join(obstacles, "\n  "))
}
