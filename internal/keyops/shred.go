package keyops

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"pgseal/audit"
	"pgseal/crypto"
	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/sweep"
)

const (
	// A value's copies are known by its GCM tag, which says nothing of the value or its key.
	tagSize = 16
	// shredRows bounds the rows that one round erases, and so memory.
	shredRows = 10000
	// recordedKeys bounds the primary keys in the audit event.
	recordedKeys = 100
)

// shredding erases some sealed columns of the rows that meet a condition.
type shredding struct {
	*Operator
	table   *catalog.Relation
	family  []uint32     // the table, its partitions and its children
	source  sweep.Column // any of the table's, to read it through
	columns []*catalog.Column
	where   string
}

// Shred erases the named sealed columns of the rows that meet a condition,
// and every copy of those values. With no names it takes the columns that have per-record envelopes.
func (o *Operator) Shred(ctx context.Context, table, where string, columns []string) error {
	return o.exclusively(ctx, func() (err error) {
		s := &shredding{Operator: o}
		if s.table, err = o.relation(ctx, table); err != nil {
			return err
		}
		if err := s.choose(columns); err != nil {
			return err
		}
		c := condition{table: s.table, cfg: o.cfg, view: o.ring.View(), searched: map[string]bool{}}
		if s.where, err = c.translate(where); err != nil {
			return err
		}
		// What finds the rows goes last, so that a killed run can find them again.
		slices.SortStableFunc(s.columns, func(a, b *catalog.Column) int { return compareBools(c.searched[a.Name], c.searched[b.Name]) })
		e := event("shred", "", "")
		e.Statement = "SHRED " + s.table.Name + strings.TrimPrefix(c.redacted, "SELECT")
		if e.Rows, err = s.preflight(ctx); err != nil {
			return err
		}
		var names []string
		for _, column := range s.columns {
			names, e.Columns = append(names, column.Name), append(e.Columns, column.Sealed.Entry.Name)
		}
		if err := o.confirm("Erase %s in %d rows of %s, and every copy of those values? This cannot be undone.",
			strings.Join(names, ", "), e.Rows, s.source.Table); err != nil {
			return err
		}
		return o.record(e, s.run(ctx, e))
	})
}

func compareBools(a, b bool) int {
	rank := map[bool]int{true: 1}
	return cmp.Compare(rank[a], rank[b])
}

func (o *Operator) relation(ctx context.Context, name string) (*catalog.Relation, error) {
	var oid uint32
	// As in the column map, a bare name is in the schema public.
	const find = `SELECT coalesce(to_regclass($1)::oid, 0) FROM set_config('search_path', 'public', true)`
	if err := o.pool.QueryRow(ctx, find, name).Scan(&oid); err != nil {
		return nil, fmt.Errorf("table %q: %w", name, err)
	}
	cat, err := catalog.Load(ctx, o.pool, o.cfg, nil)
	if err != nil {
		return nil, err
	}
	for _, relations := range cat.Relations {
		for _, r := range relations {
			switch {
			case r.OID != oid:
			case r.Kind != 'r' && r.Kind != 'p':
				return nil, fmt.Errorf("%q is not a table", name)
			case r.Drift != "":
				return nil, fmt.Errorf("%s; run `pgseal apply` first", r.Drift)
			default:
				return r, nil
			}
		}
	}
	return nil, fmt.Errorf("there is no table %q", name)
}

func (s *shredding) choose(names []string) error {
	var others []string
	for _, column := range s.table.Columns {
		switch {
		case column.Sealed == nil || column.Sealed.Entry == nil || column.Array:
		case slices.Contains(names, column.Name), len(names) == 0 && column.Sealed.Entry.RecordEnvelope:
			s.columns = append(s.columns, column)
		default:
			others = append(others, column.Name)
		}
	}
	for _, name := range names {
		if !slices.ContainsFunc(s.columns, func(c *catalog.Column) bool { return c.Name == name }) {
			return fmt.Errorf("%s has no sealed column %q", s.table.Name, name)
		}
	}
	switch {
	case len(s.columns) == 0 && len(others) == 0:
		return fmt.Errorf("%s has no sealed column", s.table.Name)
	case len(s.columns) == 0:
		return fmt.Errorf("no column of %s has `envelope: record`; name what to erase with --column (%s)", s.table.Name, strings.Join(others, ", "))
	case len(others) > 0:
		s.note("note: these sealed columns stay unless --column names them: %s", strings.Join(others, ", "))
	}
	return nil
}

// preflight counts the rows, once it knows that every copy can be reached.
func (s *shredding) preflight(ctx context.Context) (rows int64, err error) {
	found, _ := s.pool.Query(ctx, `WITH RECURSIVE family (oid) AS (
		SELECT $1::oid UNION SELECT inhrelid FROM pg_inherits, family WHERE inhparent = family.oid) TABLE family`, s.table.OID)
	if s.family, err = pgx.CollectRows(found, pgx.RowTo[uint32]); err != nil {
		return 0, err
	}
	for _, column := range s.columns {
		holders, err := s.holders(ctx, column)
		if err := errors.Join(err, s.noteCaveats(ctx, holders)); err != nil {
			return 0, err
		}
		if i := slices.IndexFunc(holders, func(c sweep.Column) bool { return c.Relation == s.table.OID }); i >= 0 {
			s.source = holders[i]
		}
	}
	err = s.sweeper.Read(ctx, s.source, func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT count(*) `+s.from()).Scan(&rows)
	})
	if err == nil && rows == 0 {
		err = fmt.Errorf("no row of %s meets the condition and has a value left to erase", s.table.Name)
	}
	return rows, err
}

// holders lists the places where copies can be, before the table itself: a
// killed run that had erased the original could not find its copies again.
func (s *shredding) holders(ctx context.Context, column *catalog.Column) ([]sweep.Column, error) {
	holders, obstacles, err := s.reach(ctx, typeOf(column.Sealed), true)
	if err := errors.Join(err, blocked("reach every copy of "+column.Name, obstacles)); err != nil {
		return nil, err
	}
	slices.SortStableFunc(holders, func(a, b sweep.Column) int {
		return compareBools(slices.Contains(s.family, a.Relation), slices.Contains(s.family, b.Relation))
	})
	return holders, nil
}

func (s *shredding) from() string {
	var unerased []string
	for _, column := range s.columns {
		unerased = append(unerased, notShredded(valueOf(column)))
	}
	return fmt.Sprintf(`FROM %s WHERE %s AND (%s)`, s.source.Table, s.where, strings.Join(unerased, " OR "))
}

func valueOf(column *catalog.Column) string {
	return "(" + pgx.Identifier{column.Name}.Sanitize() + ")"
}

func tagOf(v string) string {
	return fmt.Sprintf(`substr(%s.encrypted, greatest(length(%[1]s.encrypted) - %d, 1))`, v, tagSize-1)
}

func hasTag(tags map[string]bool) sweep.Filter {
	var literals []string
	for tag := range tags {
		literals = append(literals, literal([]byte(tag)))
	}
	return func(v string) string { return tagOf(v) + " IN (" + strings.Join(literals, ", ") + ")" }
}

// run ends when a fresh reading finds no value left in those rows, and no copy of one anywhere.
func (s *shredding) run(ctx context.Context, e *audit.Event) error {
	var erased int64
	for {
		tags, keys, err := s.nextTags(ctx)
		if err != nil {
			return err
		}
		if tags == nil {
			break
		}
		if changed, err := s.unshareAll(ctx, tags); err != nil {
			return err
		} else if changed {
			continue
		}
		e.PrimaryKeys = append(e.PrimaryKeys, keys[:min(len(keys), recordedKeys-len(e.PrimaryKeys))]...)
		for i, column := range s.columns {
			n, err := s.erase(ctx, column, tags[i])
			if erased += n; err != nil {
				return err
			}
		}
	}
	e.Message = fmt.Sprintf("%d values erased, copies included; none is left to open", erased)
	s.report("%s: %d rows shredded: %s.", s.source.Table, e.Rows, e.Message)
	s.note("Old row versions hold the values until VACUUM, and older backups and WAL until they expire.")
	return nil
}

// nextTags returns the tags in some of the rows, by column, and their primary keys. The tags are nil if no row is left.
func (s *shredding) nextTags(ctx context.Context) (tags []map[string]bool, primaryKeys []string, err error) {
	var list, key []string
	for _, column := range s.columns {
		list = append(list, fmt.Sprintf(`CASE WHEN %s THEN %s END`, notShredded(valueOf(column)), tagOf(valueOf(column))))
	}
	for _, name := range s.table.PrimaryKey {
		if i := slices.IndexFunc(s.table.Columns, func(c *catalog.Column) bool { return c.Name == name }); i >= 0 && s.table.Columns[i].Sealed == nil {
			key = append(key, pgx.Identifier{name}.Sanitize())
		}
	}
	sql := fmt.Sprintf(`SELECT concat_ws(',', %s), ARRAY[%s] %s LIMIT %d`,
		strings.Join(append(key, "NULL"), ", "), strings.Join(list, ", "), s.from(), shredRows)
	err = s.sweeper.Read(ctx, s.source, func(tx pgx.Tx) error {
		var primaryKey string
		var found [][]byte
		rows, _ := tx.Query(ctx, sql)
		_, err := pgx.ForEachRow(rows, []any{&primaryKey, &found}, func() error {
			for len(tags) < len(s.columns) {
				tags = append(tags, map[string]bool{})
			}
			for i, tag := range found[:min(len(found), len(tags))] {
				if tag != nil {
					tags[i][string(tag)] = true
				}
			}
			if len(key) > 0 {
				primaryKeys = append(primaryKeys, primaryKey)
			}
			return nil
		})
		return err
	})
	return tags, primaryKeys, err
}

func (s *shredding) erase(ctx context.Context, column *catalog.Column, tags map[string]bool) (int64, error) {
	if len(tags) == 0 {
		return 0, nil
	}
	var erased int64
	var holders []sweep.Column
	find := func() (_ []sweep.Column, err error) {
		holders, err = s.holders(ctx, column)
		return holders, err
	}
	_, err := s.exhaust(ctx, find, sweep.Job{
		Task:   "erasing",
		Filter: hasTag(tags),
		Change: func(_ context.Context, c sweep.Column, items []*sweep.Item) error {
			for _, item := range items {
				if tags[string(item.Encrypted[max(len(item.Encrypted)-tagSize, 0):])] {
					s.blank(item, c, column.Sealed.Entry)
					erased++
				}
			}
			return nil
		},
	})
	if err != nil {
		return erased, err
	}
	return erased, s.analyze(ctx, holders)
}

// blank prefers NULL, which every query treats as such. A NOT NULL column gets
// a marker that reads as NULL, with a random hash so that UNIQUE still holds.
func (s *shredding) blank(item *sweep.Item, c sweep.Column, entry *config.Column) {
	*item = sweep.Item{Null: c.Array || !c.NotNull}
	item.Encrypted = []byte(crypto.Shredded)
	if entry.Search {
		item.Hash = randomHash()
	}
	if phase := s.ring.View().Phase(entry); phase != keyring.Steady && phase != keyring.ClearNext {
		item.NextHash = bytes.Clone(item.Hash)
	}
}
