package schema

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"pgseal/internal/catalog"
)

// cleanUp drops the side tables last, so that a run that is killed before
// then leaves word for the next one that the statistics are still to be cleared.
func (r *run) cleanUp(ctx context.Context) error {
	sides, err := r.stagingTables(ctx)
	if err != nil {
		return err
	}
	if len(sides) > 0 && !r.plan.unseals {
		r.clearStatistics(ctx)
	}
	for _, name := range sides {
		if r.plan.unseals && !r.plan.stages(name) {
			continue
		}
		if err := r.dropStaging(ctx, name); err != nil {
			return err
		}
	}
	unused, err := r.unusedTypes(ctx)
	if err != nil {
		return err
	}
	for _, name := range unused {
		if err := execAll(ctx, r.pool, "DROP TYPE "+ident(catalog.Schema, name)); err != nil {
			return err
		}
		r.log.Record(r.event("drop-type", "ok", []string{name}, ""))
	}
	return nil
}

// dropStaging first analyses the side table's table, if the run that made it may not have.
func (r *run) dropStaging(ctx context.Context, name string) error {
	statements, err := queryColumn[string](ctx, r.pool, `SELECT 'ANALYZE ' || oid::regclass FROM pg_class WHERE oid = $1::text::oid AND $2`,
		strings.TrimPrefix(name, stagingPrefix), !r.plan.stages(name))
	if err != nil {
		return err
	}
	return r.asApplication(ctx, r.pool, append(statements, "DROP TABLE "+ident(catalog.Schema, name))...)
}

// unusedTypes returns the sealed types that neither the map nor the database has a use for.
func (d *Database) unusedTypes(ctx context.Context) ([]string, error) {
	names, err := queryColumn[string](ctx, d.pool, `
		SELECT t.typname::text FROM pg_type t JOIN pg_class c ON c.oid = t.typrelid
		WHERE t.typnamespace = to_regnamespace('pgseal') AND c.relkind = 'c' AND NOT EXISTS (
			SELECT FROM pg_depend WHERE deptype = 'n' AND refclassid = 'pg_type'::regclass AND refobjid IN (t.oid, t.typarray))
		ORDER BY 1`)
	return slices.DeleteFunc(names, func(name string) bool { return d.mapsType(name) != nil }), err
}

// clearStatistics rewrites the catalogs in which ANALYZE kept sample values.
// Their rows went with the column's old type, but deleted rows stay on disk.
func (r *run) clearStatistics(ctx context.Context) {
	const vacuum = "VACUUM FULL pg_statistic, pg_statistic_ext_data"
	if err := r.vacuum(ctx, vacuum); err != nil {
		r.note("Deleted statistics with sample values may remain on disk (%v). As the database's owner, run: %s", err, vacuum)
	}
}

func (r *run) vacuum(ctx context.Context, sql string) error {
	pooled, err := r.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	conn := pooled.Hijack()
	defer func() { _ = conn.Close(ctx) }() // it has nothing left to commit
	var owner bool
	var now uint32
	err = conn.QueryRow(ctx, `SELECT pg_has_role(datdba, 'USAGE'), pg_current_xact_id()::xid FROM pg_database WHERE datname = current_database()`).Scan(&owner, &now)
	if err != nil {
		return err
	}
	if !owner {
		return errors.New("this login does not own the database")
	}
	// VACUUM keeps whatever an older transaction could still see.
	older := true
	for deadline := time.Now().Add(2 * r.opts.LockTimeout); older && err == nil && time.Now().Before(deadline); {
		err = conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND age(backend_xmin) >= age($1::xid))`, now).Scan(&older)
		if older && err == nil {
			err = sleep(ctx, 50*time.Millisecond)
		}
	}
	if err == nil {
		err = execAll(ctx, conn, strings.Replace(r.lockTimeout(), "LOCAL ", "", 1), sql)
	}
	if err == nil && older {
		return errors.New("an older transaction is still open")
	}
	return err
}
