package schema

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strings"

	"pgseal/internal/catalog"
	"pgseal/internal/keyring"
)

// staging keeps a table's new values in a side table, one row for each row version.
//
// A version is known by its file, its ctid and its xmin, and any write makes a
// new one. So what is staged never goes wrong, it only goes out of use, and no
// trigger or key is needed to notice writes. Staging is also all the state
// there is: a run resumes by skipping what it finds, and the side table can be
// unlogged, because losing it loses only time.
type staging struct {
	*Database
	table      *table
	converters []*converter
	opener     *keyring.Opener
	// horizons has, for each file that this run has passed over, a transaction
	// ID such that every version written before it is staged.
	horizons map[int64]uint32
	fresh    bool // the side table began empty
	done     int64
}

const stagingPrefix = "staged_"

func (t *table) stagingName() string { return fmt.Sprint(stagingPrefix, t.OID) }

func (s *staging) side() string { return ident(catalog.Schema, s.table.stagingName()) }

func (m member) fileKey() int64 { return int64(m.OID)<<32 | int64(m.File) }

func (d *Database) stagingTables(ctx context.Context) ([]string, error) {
	return queryColumn[string](ctx, d.pool, `SELECT relname::text FROM pg_class
		WHERE relnamespace = to_regnamespace('pgseal') AND relkind = 'r' AND relname ~ $1 ORDER BY 1`, "^"+stagingPrefix+"[0-9]+$")
}

func (d *Database) newStaging(ctx context.Context, t *table) (*staging, error) {
	s := &staging{Database: d, table: t, opener: d.ring.NewOpener(), horizons: map[int64]uint32{}}
	for _, c := range t.conversions {
		run := &converter{conversion: c, opener: s.opener}
		if c.to != nil {
			var err error
			if run.keys, err = d.ring.View().Column(c.to); err != nil {
				return nil, err
			}
		}
		s.converters = append(s.converters, run)
	}
	return s, s.prepare(ctx)
}

// prepare keeps an earlier run's side table only if the same settings and keys made it.
func (s *staging) prepare(ctx context.Context) error {
	recipe := sha256.New()
	recipe.Write(fmt.Append(nil, s.ring.View().State().Revision))
	columns := []string{"file int8", "place tid", "version xid"}
	for i, c := range s.table.conversions {
		recipe.Write(fmt.Append(nil, c.action, c.column.Number, c.column.TypeOID, c.newType()))
		if c.to != nil {
			recipe.Write(fmt.Append(nil, catalog.SettingsOf(c.to), c.to.RecordEnvelope))
		}
		for j, fieldType := range c.fieldTypes() {
			columns = append(columns, fieldName(i, j)+" "+fieldType)
		}
	}
	// A restored dump has the same comment on other OIDs, and its ctids mean nothing.
	const stamp = `$2 || ' ' || to_regclass($1)::oid`
	signature := fmt.Sprintf("%x", recipe.Sum(nil))
	var resumes bool
	err := s.pool.QueryRow(ctx, `SELECT coalesce(obj_description(to_regclass($1), 'pg_class') = `+stamp+`, false)`, s.side(), signature).Scan(&resumes)
	if err != nil {
		return err
	}
	if resumes {
		if err := s.pool.QueryRow(ctx, "SELECT count(*) FROM "+s.side()).Scan(&s.done); err != nil {
			return err
		}
		s.note("resuming %s: %d rows are prepared already", s.table.label(), s.done)
		return nil
	}
	s.fresh = true
	err = execAll(ctx, s.pool, fmt.Sprintf(`DROP TABLE IF EXISTS %[1]s;
		CREATE UNLOGGED TABLE %[1]s (%[2]s) WITH (autovacuum_enabled = false); CREATE INDEX ON %[1]s (file, place)`, s.side(), strings.Join(columns, ", ")))
	if err == nil {
		err = s.pool.QueryRow(ctx, "SELECT "+stamp, s.side(), signature).Scan(&signature)
	}
	if err != nil {
		return err
	}
	return execAll(ctx, s.pool, "COMMENT ON TABLE "+s.side()+" IS "+literal(signature))
}

func (c *conversion) fieldTypes() []string {
	if c.to == nil {
		return []string{c.newType()}
	}
	return []string{"bytea", "bytea", "bytea", "text"}
}

func fieldName(conversion, field int) string { return fmt.Sprintf("c%d_%d", conversion, field) }

// catchUp passes over the table until a pass finds little, or no less than the one before.
func (s *staging) catchUp(ctx context.Context) error {
	const fewRows = 1000
	for last := int64(-1); ; {
		before := s.done
		if err := s.pass(ctx, s.pool, s.opts.Rate); err != nil {
			return err
		}
		rows := s.done - before
		if rows < fewRows || last >= 0 && rows >= last {
			return nil
		}
		last = rows
	}
}

// pass stages every row version that is visible and not staged yet. Under the
// table's exclusive lock, that is every row.
func (s *staging) pass(ctx context.Context, reader session, rate int) error {
	// The horizon is read before the sizes, so a row in a later block is newer than it.
	var horizon uint32
	if err := reader.QueryRow(ctx, `SELECT pg_snapshot_xmin(pg_current_snapshot())::xid`).Scan(&horizon); err != nil {
		return err
	}
	if err := s.table.loadFamily(ctx, reader); err != nil {
		return err
	}
	writer, err := s.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer writer.Release()
	out := &copier{conn: writer.Conn().PgConn(), table: s.side()}
	for _, leaf := range s.table.leaves() {
		err := s.read(ctx, reader, s.reading(ctx, leaf, out, rate))
		if err = cmp.Or(err, out.wait()); err != nil {
			return err
		}
		s.horizons[leaf.fileKey()] = horizon
	}
	s.fresh = false
	return nil
}

func (s *staging) reading(ctx context.Context, leaf member, out *copier, rate int) reading {
	// If the rows have moved, this pass finds none, and the next starts on the new file.
	where := fmt.Sprintf("pg_relation_filenode(%d) = %d", leaf.OID, leaf.File)
	if horizon, ok := s.horizons[leaf.fileKey()]; ok {
		where += fmt.Sprintf(" AND age(t.xmin) <= age('%d'::xid)", horizon)
	}
	if !s.fresh {
		// The ORDER BY keeps this a probe of the index, whatever the planner thinks of the side table's size.
		where += fmt.Sprintf(` AND (SELECT true FROM %s s WHERE s.file = %d AND s.place >= t.ctid AND s.place <= t.ctid AND s.version = t.xmin
			ORDER BY s.place LIMIT 1) IS NULL`, s.side(), leaf.fileKey())
	}
	file := binary.BigEndian.AppendUint64(nil, uint64(leaf.fileKey()))
	columns, width := []string{"t.xmin"}, 3
	for _, c := range s.converters {
		columns, width = append(columns, "t."+ident(c.column.Name)), width+len(c.fieldTypes())
	}
	visit := func(ctid []byte, values [][]byte) error {
		if err := out.row(ctx, width); err != nil {
			return err
		}
		out.fields(file, ctid, values[0])
		for i, c := range s.converters {
			if err := c.stage(ctx, out, values[i+1]); err != nil {
				return fmt.Errorf("%s.%s, %s: %w", leaf.label(), c.column.Name, rowName(ctid), err)
			}
		}
		return nil
	}
	after := func(rows int64) error {
		s.opener.Release()
		if err := out.send(ctx); err != nil || rows == 0 {
			return err
		}
		s.done += rows
		s.opts.Progress("preparing "+s.table.label(), s.done, s.table.rows)
		return nil
	}
	return reading{from: leaf, columns: columns, where: where, rate: rate, visit: visit, after: after}
}

// lookupFunction returns a row's staged value. The rewrite visits rows in
// ctid order, so a cursor in that order only ever moves forward, which is
// several times faster than a lookup for each row.
const lookupFunction = `CREATE FUNCTION %[1]s(staged refcursor, want_place tid, want_version xid) RETURNS %[2]s LANGUAGE plpgsql AS %[3]s`

const lookupBody = `DECLARE place tid; version xid; %[1]s;
BEGIN
	LOOP
		FETCH staged INTO place, version, %[2]s;
		IF place = want_place AND version = want_version THEN RETURN %[3]s; END IF;
		IF NOT FOUND THEN RAISE 'a row was not prepared; nothing was changed, so run the command again'; END IF;
	END LOOP;
END`

// rewriteSQL returns the statements that put the staged values in place. The
// table is written anew, so no old value stays in its files, and no trigger fires.
func (s *staging) rewriteSQL() (setup []string, alter string, finish []string) {
	var actions []string
	for i, c := range s.table.conversions {
		var fields, variables []string
		for j, fieldType := range c.fieldTypes() {
			fields, variables = append(fields, fieldName(i, j)), append(variables, fieldName(i, j)+" "+fieldType)
		}
		list, result := strings.Join(fields, ", "), fields[0]
		if c.to != nil {
			result = fmt.Sprintf("ROW(%s)::%s", list, c.newType())
		}
		name := fmt.Sprintf("%s_%d_", s.table.stagingName(), i)
		function := ident(catalog.Schema, name)
		body := fmt.Sprintf(lookupBody, strings.Join(variables, "; "), list, result)
		setup = append(setup, fmt.Sprintf(lookupFunction, function, c.newType(), literal(body)))
		finish = append(finish, "DROP FUNCTION "+function)
		for _, leaf := range s.table.leaves() {
			cursor := ident(fmt.Sprint(name, leaf.OID))
			setup = append(setup, fmt.Sprintf("DECLARE %s NO SCROLL CURSOR FOR SELECT place, version, %s FROM %s WHERE file = %d ORDER BY place",
				cursor, list, s.side(), leaf.fileKey()))
			finish = append(finish, "CLOSE "+cursor)
		}
		cursor := literal(fmt.Sprint(name, s.table.OID))
		if len(s.table.family) > 1 {
			cursor = fmt.Sprintf("pg_catalog.concat(%s, tableoid)::pg_catalog.refcursor", literal(name))
		}
		// IS NULL would look inside a sealed value, and take one whose members are all NULL for NULL.
		actions = append(actions, fmt.Sprintf("ALTER %[1]s TYPE %[2]s USING CASE WHEN %[1]s IS DISTINCT FROM NULL THEN %[3]s(%[4]s, ctid, xmin) END",
			ident(c.column.Name), c.newType(), function, cursor))
		for _, absorbed := range c.absorbs {
			actions = append(actions, "DROP "+ident(absorbed))
		}
		if c.name != c.column.Name {
			finish = append(finish, fmt.Sprintf("ALTER TABLE %s RENAME %s TO %s", s.table.sql(), ident(c.column.Name), ident(c.name)))
		}
	}
	return setup, "ALTER TABLE " + s.table.sql() + " " + strings.Join(actions, ", "), finish
}
