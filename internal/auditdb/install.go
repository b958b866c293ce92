// Package auditdb keeps the audit log's checkpoints, and its optional copy, in the database.
package auditdb

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/config"
)

// The copy is json, not jsonb, because the MAC covers the exact text.
const createTables = `
CREATE TABLE pgseal.audit_checkpoints (
	chain    text PRIMARY KEY,
	seq      bigint NOT NULL,
	mac      text NOT NULL,
	time     timestamptz NOT NULL,
	location text NOT NULL,
	tag      bytea NOT NULL
);

CREATE TABLE pgseal.audit_log (
	chain  text NOT NULL,
	seq    bigint NOT NULL,
	time   timestamptz NOT NULL,
	record json NOT NULL,
	PRIMARY KEY (chain, seq)
);
CREATE INDEX audit_log_time ON pgseal.audit_log (time);

CREATE FUNCTION pgseal.audit_refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	RAISE insufficient_privilege USING MESSAGE = 'pgseal.' || TG_TABLE_NAME || ' only moves forward: ' || TG_OP || ' is not allowed';
END $$;

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON pgseal.audit_log
	EXECUTE FUNCTION pgseal.audit_refuse_change();
CREATE TRIGGER keep BEFORE DELETE OR TRUNCATE ON pgseal.audit_checkpoints
	EXECUTE FUNCTION pgseal.audit_refuse_change();
CREATE TRIGGER forward_only BEFORE UPDATE ON pgseal.audit_checkpoints
	FOR EACH ROW WHEN (NEW.seq <= OLD.seq OR NEW.chain <> OLD.chain) EXECUTE FUNCTION pgseal.audit_refuse_change();`

const findTables = `
SELECT EXISTS (SELECT FROM pg_catalog.pg_tables WHERE schemaname = 'pgseal' AND tablename = 'audit_checkpoints'),
       EXISTS (SELECT FROM pg_catalog.pg_namespace WHERE nspname = 'pgseal')`

// Install creates the tables and lets the map's login use them. It is
// idempotent. The copy's table is always made, so that turning it on needs no apply.
func Install(ctx context.Context, pool *pgxpool.Pool, cfg *config.File) error {
	login, err := pgconn.ParseConfig(cfg.Database)
	if err != nil {
		return errors.New("the map's database is not a valid connection string")
	}
	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		if err := createOnce(ctx, tx); err != nil {
			return err
		}
		return grant(ctx, tx, login.User)
	})
	if err != nil {
		return fmt.Errorf("install the audit tables: %w", err)
	}
	return nil
}

func createOnce(ctx context.Context, tx pgx.Tx) error {
	if _, err := tx.Exec(ctx, `SELECT pg_catalog.pg_advisory_xact_lock(pg_catalog.hashtext('pgseal.audit'))`); err != nil {
		return err
	}
	var tables, schema bool
	if err := tx.QueryRow(ctx, findTables).Scan(&tables, &schema); err != nil || tables {
		return err
	}
	if !schema {
		if _, err := tx.Exec(ctx, `CREATE SCHEMA pgseal`); err != nil {
			return err
		}
	}
	_, err := tx.Exec(ctx, createTables)
	return err
}

func grant(ctx context.Context, tx pgx.Tx, role string) error {
	var granted bool
	err := tx.QueryRow(ctx, `SELECT pg_catalog.has_schema_privilege($1, 'pgseal', 'USAGE')
		AND pg_catalog.has_table_privilege($1, 'pgseal.audit_checkpoints', 'UPDATE')
		AND pg_catalog.has_table_privilege($1, 'pgseal.audit_log', 'INSERT')`, role).Scan(&granted)
	if err != nil || granted {
		return err
	}
	_, err = tx.Exec(ctx, fmt.Sprintf(`
		GRANT USAGE ON SCHEMA pgseal TO %[1]s;
		GRANT SELECT, INSERT, UPDATE ON pgseal.audit_checkpoints TO %[1]s;
		GRANT SELECT, INSERT ON pgseal.audit_log TO %[1]s`, pgx.Identifier{role}.Sanitize()))
	return err
}

func hasCode(err error, code string) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && e.Code == code
}
