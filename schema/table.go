package schema

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/catalog"
	"pgseal/internal/guard"
)

// table is a table with columns to convert.
type table struct {
	*catalog.Relation
	conversions []*conversion
	family      []member // itself first, then its partitions and children
	rows        int64
}

// member is one relation of a table's family.
type member struct {
	OID          uint32
	Schema, Name string
	Kind         string
	File         uint32 // changes whenever rows move: VACUUM FULL, CLUSTER, TRUNCATE
	Blocks       int64
	Estimate     int64
	Owned        bool
	Readable     bool
	Hidden       bool // row-level security applies to this login
}

const memberColumns = `c.oid, n.nspname, c.relname, c.relkind::text, coalesce(pg_relation_filenode(c.oid), 0),
	coalesce(pg_relation_size(c.oid), 0) / current_setting('block_size')::int8, greatest(c.reltuples, 0)::int8,
	pg_has_role(c.relowner, 'USAGE'), has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'), row_security_active(c.oid)`

func (m member) sql() string   { return ident(m.Schema, m.Name) }
func (m member) label() string { return label(m.Schema, m.Name) }

func (t *table) sql() string   { return ident(t.Schema, t.Name) }
func (t *table) label() string { return label(t.Schema, t.Name) }

func (t *table) loadFamily(ctx context.Context, s session) (err error) {
	t.family, err = queryAll[member](ctx, s, `
		WITH RECURSIVE family(oid) AS (SELECT $1::oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = oid)
		SELECT `+memberColumns+` FROM family JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = c.relnamespace
		ORDER BY c.oid <> $1, c.oid`, t.OID)
	if err == nil && (len(t.family) == 0 || t.family[0].sql() != t.sql()) {
		return fmt.Errorf("%s was dropped or renamed meanwhile; run the command again", t.label())
	}
	return err
}

// leaves returns the members that store rows.
func (t *table) leaves() []member {
	return slices.DeleteFunc(slices.Clone(t.family), func(m member) bool { return m.Kind != "r" })
}

func (t *table) oids() []uint32 {
	oids := make([]uint32, len(t.family))
	for i, m := range t.family {
		oids[i] = m.OID
	}
	return oids
}

// readable reports whether every row can be read with no exclusive lock.
func (t *table) readable() bool {
	return !slices.ContainsFunc(t.family, func(m member) bool { return m.Hidden || !m.Readable })
}

// count settles for the server's estimate where counting would take long, or miss rows.
func (t *table) count(ctx context.Context, s session) error {
	const mostBlocks = 1 << 18
	t.rows = 0
	for _, m := range t.leaves() {
		rows := m.Estimate
		if m.Readable && !m.Hidden && m.Blocks <= mostBlocks {
			if err := s.QueryRow(ctx, "SELECT count(*) FROM ONLY "+m.sql()).Scan(&rows); err != nil {
				return err
			}
		}
		t.rows += rows
	}
	return nil
}

// reading is one pass over a relation's rows, in batches of neighbouring
// blocks. Each batch is a statement of its own, so none holds back vacuum for long.
type reading struct {
	from    member
	columns []string // SQL, with the relation as t
	where   string
	rate    int // rows a second; 0 for no limit
	// visit gets the row's ctid and then its columns, in binary form, valid until it returns.
	visit func(ctid []byte, columns [][]byte) error
	// after runs at the end of each batch.
	after func(rows int64) error
}

const (
	batchRows = 10000
	maxBlocks = 4096
)

func (d *Database) read(ctx context.Context, s session, r reading) error {
	target := int64(batchRows)
	if r.rate > 0 {
		target = min(target, int64(r.rate)/4+1)
	}
	for start, blocks := int64(0), int64(1); start < r.from.Blocks; {
		began := time.Now()
		rows, err := d.readBatch(ctx, s, r, start, start+blocks)
		if err == nil {
			err = r.after(rows)
		}
		if err == nil && r.rate > 0 {
			err = sleep(ctx, time.Duration(rows)*time.Second/time.Duration(r.rate)-time.Since(began))
		}
		if err != nil {
			return err
		}
		start += blocks
		blocks = max(1, min(blocks*target/(rows+1), 4*blocks, maxBlocks))
	}
	return nil
}

// readBatch lifts forced row-level security, as only the table's owner can, in
// a transaction that it rolls back. No other session sees the table without it.
func (d *Database) readBatch(ctx context.Context, s session, r reading, start, end int64) (count int64, err error) {
	if !r.from.Hidden {
		return r.query(ctx, s, start, end)
	}
	err = d.retryLocks(ctx, r.from.label(), func() error {
		tx, err := s.Begin(ctx)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback(ctx) }() // a connection that cannot roll back is closed, to the same effect
		if err := execAll(ctx, tx, d.lockTimeout(), guard.Suspend, "ALTER TABLE "+r.from.sql()+" NO FORCE ROW LEVEL SECURITY"); err != nil {
			return err
		}
		count, err = r.query(ctx, tx, start, end)
		return err
	})
	return count, err
}

func (r reading) query(ctx context.Context, s session, start, end int64) (count int64, err error) {
	sql := fmt.Sprintf("SELECT t.ctid, %s FROM ONLY %s t WHERE t.ctid >= '(%d,0)' AND t.ctid < '(%d,0)'",
		strings.Join(r.columns, ", "), r.from.sql(), start, end)
	if r.where != "" {
		sql += " AND " + r.where
	}
	rows, _ := s.Query(ctx, sql, pgx.QueryExecModeDescribeExec, pgx.QueryResultFormats{pgx.BinaryFormatCode})
	defer rows.Close()
	for ; rows.Next(); count++ {
		values := rows.RawValues()
		if len(values) != len(r.columns)+1 || len(values[0]) != 6 {
			return count, fmt.Errorf("the server sent a malformed row of %s", r.from.label())
		}
		if err := r.visit(values[0], values[1:]); err != nil {
			return count, err
		}
	}
	return count, rows.Err()
}

// rowName lets someone find a row without showing any of its values.
func rowName(ctid []byte) string {
	return fmt.Sprintf("ctid (%d,%d)", binary.BigEndian.Uint32(ctid), binary.BigEndian.Uint16(ctid[4:]))
}
