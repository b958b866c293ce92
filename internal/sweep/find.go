// Package sweep finds the stored values of a sealed type, wherever they are,
// and rewrites them in small transactions while applications keep working.
package sweep

import (
	"cmp"
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Sweeper works through one login.
type Sweeper struct {
	Pool     *pgxpool.Pool
	Rate     int // values a second; 0 for no limit
	Progress func(task string, done, total int64)
	Note     func(line string)
}

// Type is a sealed type.
type Type struct {
	OID  uint32
	Name string // as SQL writes it
}

// Column is a place where values of a sealed type are stored. Names are quoted for SQL.
type Column struct {
	Relation  uint32
	Table     string
	Name      string
	Number    int16
	Kind      string // pg_class.relkind
	Array     bool
	Nested    bool // the values are inside a domain or another composite
	NotNull   bool
	Generated bool
	Temporary bool
	Populated bool
	Owned     bool // the login acts for the relation's owner
	Readable  bool
	Writable  bool
	Filtered  bool // row-level security applies to the login
	Hooked    bool // an UPDATE would run triggers or rules

	Type Type `db:"-"`
	// Rows, if set, is an SQL condition that limits the work to some of the table's rows.
	Rows string `db:"-"`
}

func (c Column) rowCondition() string { return cmp.Or(c.Rows, "true") }

func (c Column) String() string { return c.Table + "." + c.Name }

// HasRows is false for a partitioned table, and for a materialized view that was never filled.
func (c Column) HasRows() bool { return c.Kind != "p" && c.Populated }

// Materialized reports whether the column is a materialized view's.
func (c Column) Materialized() bool { return c.Kind == "m" }

// Obstacle says why the login cannot read, or change, all of the column's values. It is empty if it can.
func (c Column) Obstacle(change bool) string {
	switch {
	case !c.HasRows():
		return ""
	case c.Temporary:
		return "it is in another session's temporary table"
	case c.Kind == "f":
		return "it is in a foreign table"
	case c.Nested:
		return "its sealed values are inside a domain or another composite type"
	case !c.Readable:
		return "this login may not read it"
	case c.Filtered && !c.Owned:
		return "row-level security hides rows from this login"
	case change && c.Materialized() && !c.Owned:
		return "this login may not refresh it"
	case change && !c.Materialized() && !c.Writable:
		return "this login may not update it"
	}
	return ""
}

// Materialized views come last, and oldest first, because they are refreshed from the rest.
const findColumns = `
WITH RECURSIVE holder (oid) AS (
	SELECT $1::oid
	UNION
	SELECT CASE d.classid WHEN 'pg_type'::regclass THEN d.objid ELSE (SELECT reltype FROM pg_class WHERE oid = d.objid) END
	FROM holder JOIN pg_depend d ON d.refclassid = 'pg_type'::regclass AND d.refobjid = holder.oid
	WHERE d.classid = 'pg_type'::regclass OR d.classid = 'pg_class'::regclass AND d.objsubid <> 0
)
SELECT c.oid, format('%I.%I', n.nspname, c.relname), quote_ident(a.attname), a.attnum, c.relkind::text,
	a.atttypid = t.typarray, a.atttypid NOT IN (t.oid, t.typarray), a.attnotnull, a.attgenerated <> '',
	c.relpersistence = 't', c.relispopulated, pg_has_role(c.relowner, 'USAGE'),
	coalesce(has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'), false),
	coalesce(has_table_privilege(c.oid, 'UPDATE'), false), row_security_active(c.oid),
	EXISTS (SELECT FROM (` + hooks + `) h WHERE h.relation = c.oid)
FROM pg_type t, pg_attribute a
JOIN pg_class c ON c.oid = a.attrelid
JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE t.oid = $1 AND a.atttypid IN (SELECT oid FROM holder) AND a.attnum > 0 AND NOT a.attisdropped
	AND c.relkind IN ('r', 'p', 'm', 'f')
ORDER BY c.relkind = 'm', c.oid, a.attnum`

// Find lists every column that holds the type, with each partition by itself.
func (s *Sweeper) Find(ctx context.Context, t Type) ([]Column, error) {
	rows, _ := s.Pool.Query(ctx, findColumns, t.OID)
	columns, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Column])
	if err != nil {
		return nil, fmt.Errorf("looking for columns of type %s: %w", t.Name, err)
	}
	for i := range columns {
		columns[i].Type = t
	}
	return columns, nil
}

// Filter makes an SQL condition on a sealed value, given as a parenthesised expression.
type Filter func(value string) string

// Count returns how many of a column's values pass the filter, in one snapshot.
func (s *Sweeper) Count(ctx context.Context, c Column, filter Filter) (n int64, err error) {
	if !c.HasRows() {
		return 0, nil
	}
	value := c.Name
	if c.Array {
		value = "unnest(" + c.Name + ")"
	}
	sql := fmt.Sprintf(`SELECT count(*) FROM (SELECT %s AS v FROM ONLY %s WHERE %s) e WHERE %s`, value, c.Table, c.rowCondition(), filter("(e.v)"))
	err = s.Read(ctx, c, func(tx pgx.Tx) error { return tx.QueryRow(ctx, sql).Scan(&n) })
	return n, err
}

// Read runs queries that see every row of the column's relation.
func (s *Sweeper) Read(ctx context.Context, c Column, queries func(pgx.Tx) error) error {
	return s.Transact(ctx, c.Table, func(tx pgx.Tx) error {
		restore, err := unfilter(ctx, tx, c)
		if err != nil {
			return err
		}
		if err := queries(tx); err != nil {
			return err
		}
		return execAll(ctx, tx, restore)
	})
}
