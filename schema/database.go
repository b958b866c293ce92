// Package schema brings a database in line with the column map: it plans and
// makes the changes that seal, reseal, adopt and unseal columns, and verifies the result.
//
// A column changes in two stages. First its new values are staged in a side
// table, with no lock that stops the application. Then one transaction locks
// the table, stages what was written meanwhile, and rewrites the table from the
// side table. Until that commits, the table itself has only been read.
package schema

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
)

// Options are all optional.
type Options struct {
	Rate         int           // the most rows to read each second outside the lock; 0 means no limit
	LockTimeout  time.Duration // how long one attempt waits for a lock; 2 s by default
	LockAttempts int           // 30 by default
	Actor        string        // for the audit log
	Progress     func(task string, done, total int64)
	Note         func(line string)
}

// Database is one command's hold on a database. It is not safe for concurrent use.
type Database struct {
	pool *pgxpool.Pool
	cfg  *config.File
	opts Options
	ring *keyring.Ring // nil until keys is called
}

// With only pg_catalog on the path, no user's object can stand in for a
// built-in one, and the server prints definitions with every name qualified.
// Without row security, a policy that would hide a row raises an error.
const sessionSettings = `SET search_path = pg_catalog, pg_temp; SET row_security = off; SET jit = off;
	SET statement_timeout = 0; SET lock_timeout = 0; SET idle_in_transaction_session_timeout = 0;
	SET standard_conforming_strings = on; SET quote_all_identifiers = off; SET extra_float_digits = 3; SET DateStyle = ISO;
	SET default_transaction_isolation = 'read committed';
	SELECT set_config(name, '0', false) FROM pg_settings WHERE name = 'transaction_timeout'`

// Open makes its own connections with the login's settings.
func Open(ctx context.Context, login *pgxpool.Config, cfg *config.File, opts Options) (*Database, error) {
	login = login.Copy()
	login.MaxConns = max(login.MaxConns, 8)
	login.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, sessionSettings)
		return err
	}
	pool, err := pgxpool.NewWithConfig(ctx, login)
	if err != nil {
		return nil, err
	}
	// An autovacuum gives way only to a lock that has waited for a second.
	opts.LockTimeout = cmp.Or(opts.LockTimeout, 2*time.Second)
	opts.LockAttempts = cmp.Or(opts.LockAttempts, 30)
	if opts.Progress == nil {
		opts.Progress = func(string, int64, int64) {}
	}
	if opts.Note == nil {
		opts.Note = func(string) {}
	}
	return &Database{pool: pool, cfg: cfg, opts: opts}, nil
}

// Close drops the keys and the connections.
func (d *Database) Close() {
	if d.ring != nil {
		d.ring.Close()
	}
	d.pool.Close()
}

// keys opens the keyring on first use, so that a plan needs the root key only if it must open values.
func (d *Database) keys(ctx context.Context) (*keyring.Ring, error) {
	if d.ring != nil {
		return d.ring, nil
	}
	var err error
	d.ring, err = keyring.Open(ctx, d.pool, d.cfg, keyring.Options{OnWait: d.opts.Note})
	return d.ring, err
}

func (d *Database) note(format string, args ...any) { d.opts.Note(fmt.Sprintf(format, args...)) }

func (d *Database) lockTimeout() string {
	return fmt.Sprintf("SET LOCAL lock_timeout = %d", max(1, d.opts.LockTimeout.Milliseconds()))
}

// retryLocks repeats an attempt that could not get a lock, and lets the application through in between.
func (d *Database) retryLocks(ctx context.Context, what string, attempt func() error) error {
	for n := 1; ; n++ {
		err := attempt()
		if !hasCode(err, lockNotAvailable) && !hasCode(err, deadlockDetected) {
			return err
		}
		if n >= d.opts.LockAttempts {
			return fmt.Errorf("could not lock %s in %d attempts; end the long transactions that use it, or raise --lock-timeout: %w", what, n, err)
		}
		d.note("%s is in use; trying again (attempt %d of %d)", what, n+1, d.opts.LockAttempts)
		if err := sleep(ctx, time.Duration(min(n, 5))*d.opts.LockTimeout/2); err != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}

const (
	lockNotAvailable = "55P03"
	deadlockDetected = "40P01"
)

func hasCode(err error, code string) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && pgErr.Code == code
}

// session is the pool or a transaction.
type session interface {
	catalog.Querier
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	Begin(ctx context.Context) (pgx.Tx, error)
}

func execAll(ctx context.Context, s session, statements ...string) error {
	for _, sql := range statements {
		if _, err := s.Exec(ctx, sql); err != nil {
			return err
		}
	}
	return nil
}

// queryAll reads each row into the fields of a T, in order.
func queryAll[T any](ctx context.Context, s session, sql string, args ...any) ([]T, error) {
	rows, _ := s.Query(ctx, sql, args...)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[T])
}

func queryColumn[T any](ctx context.Context, s session, sql string, args ...any) ([]T, error) {
	rows, _ := s.Query(ctx, sql, args...)
	return pgx.CollectRows(rows, pgx.RowTo[T])
}

func ident(parts ...string) string { return pgx.Identifier(parts).Sanitize() }

// literal relies on standard_conforming_strings, which sessionSettings sets.
func literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

func sealedType(entry *config.Column) string { return ident(catalog.Schema, catalog.TypeName(entry)) }

// label names a relation for people, as the map would.
func label(schema, name string) string {
	return strings.TrimSuffix(config.JoinName(schema, name, ""), ".")
}
