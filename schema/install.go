// Package schema brings a database in line with the column map.
package schema

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/auditdb"
	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/guard"
	"pgseal/internal/keyring"
)

// Install makes the pgseal schema, the keys and the sealed types.
func Install(ctx context.Context, pool *pgxpool.Pool, cfg *config.File) error {
	if _, err := keyring.Install(ctx, pool, cfg); err != nil {
		return err
	}
	if err := auditdb.Install(ctx, pool, cfg); err != nil {
		return err
	}
	cat, err := catalog.Load(ctx, pool, cfg, nil)
	if err != nil {
		return err
	}
	sql := `CREATE TABLE IF NOT EXISTS ` + catalog.MarkerTable + ` (schema_name text, table_name text, column_name text,
		switching boolean NOT NULL, expires timestamptz NOT NULL, mac bytea NOT NULL, PRIMARY KEY (schema_name, table_name, column_name));
		GRANT SELECT ON ` + catalog.MarkerTable + ` TO PUBLIC;`
	for _, entry := range cfg.Owners() {
		if cat.TypeNamed(catalog.TypeName(entry)) == nil {
			name := pgx.Identifier{catalog.Schema, catalog.TypeName(entry)}.Sanitize()
			sql += "CREATE TYPE " + name + " AS (encrypted bytea, hash bytea, next_hash bytea, last4 text);" +
				"COMMENT ON TYPE " + name + " IS $pgseal$" + catalog.SettingsOf(entry).Comment() + "$pgseal$;"
		}
	}
	if _, err := pool.Exec(ctx, sql); err != nil {
		return err
	}
	_, err = guard.Install(ctx, pool, cfg)
	return err
}
