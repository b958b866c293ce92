package keyops

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/sweep"
)

// A fence is a CHECK constraint that refuses values sealed by a proxy that has fallen behind.
type fence struct {
	name      string
	condition sweep.Filter
}

const fencePrefix = "pgseal_fence_"

var (
	filledFence = fence{"filled", func(v string) string { return v + `.next_hash <> ''` }}
	equalFence  = fence{"equal", func(v string) string { return fmt.Sprintf(`%s.hash = %[1]s.next_hash`, v) }}
)

func (r *rotation) raiseFence(ctx context.Context, f fence) error {
	columns, err := r.columns(ctx)
	if err != nil {
		return err
	}
	for _, c := range columns {
		if c.Kind != "r" || c.Array {
			continue
		}
		name := fmt.Sprintf("%s%s_%d", fencePrefix, f.name, c.Number)
		sql := fmt.Sprintf(`ALTER TABLE ONLY %s DROP CONSTRAINT IF EXISTS %s, ADD CONSTRAINT %[2]s CHECK (%s) NO INHERIT NOT VALID`,
			c.Table, name, f.condition("("+c.Name+")"))
		if err := r.alter(ctx, c.Table, sql); err != nil {
			return err
		}
	}
	return nil
}

func (r *rotation) dropFences(ctx context.Context) error {
	var table, name string
	rows, _ := r.pool.Query(ctx, `
		SELECT conrelid::regclass::text, quote_ident(conname) FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid
		WHERE starts_with(conname, $1) AND c.relpersistence <> 't'`, fencePrefix)
	fences := map[string][]string{}
	_, err := pgx.ForEachRow(rows, []any{&table, &name}, func() error {
		fences[table] = append(fences[table], "DROP CONSTRAINT IF EXISTS "+name)
		return nil
	})
	if err != nil {
		return err
	}
	for table, drops := range fences {
		if err := r.alter(ctx, table, `ALTER TABLE ONLY `+table+` `+strings.Join(drops, ", ")); err != nil {
			return err
		}
	}
	return nil
}

// alter runs statements on a table in one short transaction. A table that has been dropped needs none.
func (r *rotation) alter(ctx context.Context, table, sql string) error {
	err := r.sweeper.Transact(ctx, table, func(tx pgx.Tx) error {
		if err := sweep.Claim(ctx, tx, table); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, sql)
		return err
	})
	if sweep.HasCode(err, "42P01") {
		return nil
	}
	return err
}
