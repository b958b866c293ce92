package keyring

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// format numbers the tables' layout.
const format = 1

// Every table has a primary key, which a publication of all tables demands.
const createTables = `
CREATE TABLE pgseal.keyring (
	singleton       boolean PRIMARY KEY DEFAULT true CHECK (singleton),
	format          integer NOT NULL,
	epoch           bigint NOT NULL,
	revision        bigint NOT NULL,
	root_generation bigint NOT NULL,
	secret          bytea NOT NULL,
	probe           bytea,
	mac             bytea NOT NULL
);
CREATE TABLE pgseal.keys (
	name          text NOT NULL,
	purpose       text NOT NULL,
	version       text NOT NULL,
	state         text NOT NULL,
	phase         integer NOT NULL,
	aad           text NOT NULL,
	wrapped       bytea,
	fingerprint   text NOT NULL,
	created_at    timestamptz NOT NULL,
	destroy_after timestamptz,
	ordinal       integer NOT NULL,
	PRIMARY KEY (name, version)
);
CREATE TABLE pgseal.key_uses (
	fingerprint text PRIMARY KEY,
	seals       bigint NOT NULL
);
CREATE TABLE pgseal.proxies (
	id          text PRIMARY KEY,
	description text NOT NULL,
	backend_pid integer NOT NULL,
	login       name NOT NULL,
	epoch       bigint NOT NULL,
	probe       bytea,
	lease_until timestamptz NOT NULL
);
REVOKE ALL ON pgseal.keyring, pgseal.keys, pgseal.key_uses, pgseal.proxies FROM PUBLIC`

var (
	// ErrNotInstalled means that the database has no keyring.
	ErrNotInstalled = errors.New("this database has no pgseal keys; run `pgseal apply`")
	// ErrTampered means that the key tables are not as pgseal left them.
	ErrTampered = errors.New("the keyring failed authentication: pgseal.keys or pgseal.keyring was changed outside pgseal; restore both from a backup")
)

// snapshot is what the tables held at one moment. Nothing in it is verified.
type snapshot struct {
	*State
	uses    map[string]int64 // by fingerprint
	replica bool
}

// readSnapshot sends its whole transaction at once. A proxy that froze inside
// one would hold up every command that waits for older transactions.
func readSnapshot(ctx context.Context, pool *pgxpool.Pool) (snapshot, error) {
	s := snapshot{uses: map[string]int64{}}
	batch := &pgx.Batch{}
	batch.Queue(`BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY`)
	s.State = queueState(batch)
	batch.Queue(`SELECT pg_catalog.pg_is_in_recovery()`).QueryRow(func(row pgx.Row) error { return row.Scan(&s.replica) })
	batch.Queue(`SELECT fingerprint, seals FROM pgseal.key_uses`).Query(func(rows pgx.Rows) error {
		var fingerprint string
		var seals int64
		_, err := pgx.ForEachRow(rows, []any{&fingerprint, &seals}, func() error {
			s.uses[fingerprint] = seals
			return nil
		})
		return err
	})
	batch.Queue(`COMMIT`)
	err := pool.SendBatch(ctx, batch).Close()
	return s, explainRead(err)
}

// readState is for a transaction that holds the edit lock. It does not verify what it reads.
func readState(ctx context.Context, tx pgx.Tx) (*State, error) {
	batch := &pgx.Batch{}
	s := queueState(batch)
	return s, explainRead(tx.SendBatch(ctx, batch).Close())
}

// queueState returns a State that is filled when the batch has run.
func queueState(batch *pgx.Batch) *State {
	s := &State{}
	batch.Queue(`SELECT format, revision, root_generation, secret, probe, mac FROM pgseal.keyring`).QueryRow(func(row pgx.Row) error {
		var found int
		err := row.Scan(&found, &s.Revision, &s.RootGeneration, &s.secret, &s.probe, &s.mac)
		if err == nil && found != format {
			return fmt.Errorf("it has format %d, and this pgseal reads format %d", found, format)
		}
		return err
	})
	batch.Queue(`
		SELECT name, purpose, version, state, phase, aad, wrapped, fingerprint, created_at, destroy_after
		FROM pgseal.keys ORDER BY ordinal`).Query(func(rows pgx.Rows) (err error) {
		s.Keys, err = pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[Key])
		return err
	})
	return s
}

func explainRead(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, pgx.ErrNoRows), hasCode(err, "42P01"), hasCode(err, "3F000"):
		return ErrNotInstalled
	case hasCode(err, "42501"):
		return fmt.Errorf("reading the keyring: %w; `pgseal apply` grants the column map's login what it needs", err)
	}
	return fmt.Errorf("reading the keyring: %w", err)
}

// writeState stores the next revision of s, and bumps the epoch.
func writeState(ctx context.Context, tx pgx.Tx, s *State, secret []byte) (err error) {
	s.Revision++
	if s.mac, err = s.sum(secret); err != nil {
		return err
	}
	batch := &pgx.Batch{}
	batch.Queue(`
		INSERT INTO pgseal.keyring AS k VALUES (true, $1, 1, $2, $3, $4, $5, $6)
		ON CONFLICT (singleton) DO UPDATE
		SET epoch = k.epoch + 1, revision = $2, root_generation = $3, secret = $4, probe = $5, mac = $6`,
		format, s.Revision, int64(s.RootGeneration), s.secret, s.probe, s.mac)
	batch.Queue(`DELETE FROM pgseal.keys`)
	for i, k := range s.Keys {
		batch.Queue(`INSERT INTO pgseal.keys VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)`,
			k.Name, string(k.Purpose), k.Version, string(k.State), int(k.Phase), k.AAD, k.Wrapped, k.Fingerprint,
			k.Created, k.DestroyAfter, i)
	}
	// A key that is in use must survive a crash, whatever the server's default.
	batch.Queue(`SELECT pg_catalog.set_config('synchronous_commit', 'on', true)
		WHERE pg_catalog.current_setting('synchronous_commit') = 'off'`)
	return tx.SendBatch(ctx, batch).Close()
}

func hasCode(err error, code string) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && e.Code == code
}

// readCommitted overrides a stricter default, under which a statement would
// not see what was committed while its transaction waited for a lock.
var readCommitted = pgx.TxOptions{IsoLevel: pgx.ReadCommitted}
