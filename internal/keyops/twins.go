package keyops

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// A twin is an index's copy on the other member. It is built beside the
// index, and takes its name and comment once no one searches by the old member.
const twinPrefix = "pgseal_twin_"

// index uses one member of the type. Names are quoted for SQL.
type index struct {
	OID, Parent  uint32 // Parent is 0 unless the index is a partition of another
	Schema, Name string
	Table        string
	Materialized bool // the table is a materialized view
	Definition   string
	Partitioned  bool
	Valid        bool
	Tablespace   string // as a literal
	Comment      string // as a literal
	Clustered    bool
}

func (i index) qualified() string { return i.Schema + "." + i.Name }
func (i index) isTwin() bool      { return strings.HasPrefix(i.Name, twinPrefix) }

// twinName follows from the definition, so an index that is made anew under its old name gets a new twin.
func (i index) twinName() string {
	return fmt.Sprintf("%s%.12x", twinPrefix, sha256.Sum256([]byte(i.Definition)))
}

func (i index) twin() string { return i.Schema + "." + i.twinName() }

const findIndexes = `
	SELECT c.oid, coalesce((SELECT inhparent FROM pg_inherits WHERE inhrelid = c.oid), 0),
		quote_ident(n.nspname), quote_ident(c.relname), format('%I.%I', n.nspname, t.relname),
		t.relkind = 'm',
		pg_get_indexdef(c.oid), c.relkind = 'I', i.indisvalid,
		quote_literal(coalesce((SELECT spcname FROM pg_tablespace WHERE oid = c.reltablespace), '')),
		quote_nullable(obj_description(c.oid, 'pg_class')), i.indisclustered
	FROM (` + usersOfMember + `) d
	JOIN pg_index i ON d.classid = 'pg_class'::regclass AND i.indexrelid = d.objid
	JOIN pg_class c ON c.oid = i.indexrelid
	JOIN pg_class t ON t.oid = i.indrelid
	JOIN pg_namespace n ON n.oid = c.relnamespace
	WHERE c.relpersistence <> 't' AND NOT i.indisexclusion
	ORDER BY c.oid`

// indexes lists the indexes to move, with the marker in their definitions, and the twins that exist.
func (r *rotation) indexes(ctx context.Context, m move) (originals []index, twins map[string]index, err error) {
	var others []index
	err = r.sweeper.Transact(ctx, "type "+r.typ.Name, func(tx pgx.Tx) error {
		return r.marked(ctx, tx, m, func() (err error) {
			rows, _ := tx.Query(ctx, findIndexes, r.typ.OID, marker)
			if originals, err = pgx.CollectRows(rows, pgx.RowToStructByPos[index]); err != nil {
				return err
			}
			rows, _ = tx.Query(ctx, findIndexes, r.typ.OID, m.to)
			others, err = pgx.CollectRows(rows, pgx.RowToStructByPos[index])
			return err
		})
	})
	twins = map[string]index{}
	for _, i := range others {
		if i.isTwin() {
			twins[i.qualified()] = i
		}
	}
	return originals, twins, err
}

// buildTwins gives each index a valid twin, without holding up writers.
func (r *rotation) buildTwins(ctx context.Context, m move) error {
	built := false
	// A killed run's build may still be going, and be in this one's way.
	err := r.sweeper.Retry(ctx, "building indexes", func() error {
		originals, twins, err := r.indexes(ctx, m)
		if err != nil {
			return err
		}
		for _, i := range originals {
			twin, exists := twins[i.twin()]
			// The leftover of someone's failed build serves no query, and may not be buildable.
			if exists && (twin.Valid || twin.Partitioned) || i.failed() {
				continue
			}
			if err := r.buildTwin(ctx, i, m); err != nil {
				return err
			}
			built = true
		}
		return r.attachTwins(ctx, originals, twins)
	})
	if err != nil || !built {
		return err
	}
	// An index on an expression has statistics of its own.
	columns, err := r.columns(ctx)
	return errors.Join(err, r.analyze(ctx, columns))
}

func (i index) failed() bool { return !i.Valid && !i.Partitioned }

func (r *rotation) buildTwin(ctx context.Context, i index, m move) error {
	create, rest, ok := strings.Cut(i.Definition, " INDEX "+i.Name+" ON ")
	if !ok {
		return fmt.Errorf("the definition of index %s has an unknown form", i.qualified())
	}
	rest = i.twinName() + " ON " + strings.ReplaceAll(rest, marker, m.to)
	tablespace := `default_tablespace = ` + i.Tablespace
	if i.Partitioned { // "ON ONLY": it has no rows of its own
		return r.alter(ctx, i.Table, `SET LOCAL `+tablespace+`; `+create+` INDEX `+rest)
	}
	r.note("building a copy of index %s on %s", i.qualified(), m.to)
	if err := r.execAlone(ctx, "", `DROP INDEX CONCURRENTLY IF EXISTS `+i.twin()); err != nil {
		return err
	}
	return r.execAlone(ctx, `SET `+tablespace, create+` INDEX CONCURRENTLY `+rest)
}

// attachTwins goes from the leaves up, since a partitioned index becomes valid with its last valid partition.
func (r *rotation) attachTwins(ctx context.Context, originals []index, twins map[string]index) error {
	var attachUnder func(parent index) error
	attachUnder = func(parent index) error {
		for _, i := range originals {
			if i.Parent != parent.OID || i.failed() {
				continue
			}
			if err := attachUnder(i); err != nil {
				return err
			}
			if twins[i.twin()].Parent != 0 {
				continue
			}
			if err := r.alter(ctx, i.Table, `ALTER INDEX `+parent.twin()+` ATTACH PARTITION `+i.twin()); err != nil {
				return err
			}
		}
		return nil
	}
	for _, i := range originals {
		if i.Partitioned && i.Parent == 0 {
			if err := attachUnder(i); err != nil {
				return err
			}
		}
	}
	return nil
}

// swapTwins replaces each index by its twin, a whole partition tree at once.
func (r *rotation) swapTwins(ctx context.Context, m move) error {
	originals, twins, err := r.indexes(ctx, m)
	if err != nil {
		return err
	}
	for _, root := range originals {
		if root.Parent != 0 {
			continue
		}
		statements := []string{`DROP INDEX ` + root.qualified()}
		for _, i := range tree(originals, root) {
			if _, ok := twins[i.twin()]; !ok && i.failed() {
				r.note("dropping index %s, which is invalid", i.qualified())
				continue
			} else if !ok {
				return fmt.Errorf("index %s was made or changed just now, and has no copy yet", i.qualified())
			}
			delete(twins, i.twin())
			statements = append(statements, `ALTER INDEX `+i.twin()+` RENAME TO `+i.Name, `COMMENT ON INDEX `+i.qualified()+` IS `+i.Comment)
			if i.Clustered {
				statements = append(statements, `ALTER TABLE `+i.Table+` CLUSTER ON `+i.Name)
			}
		}
		if err := r.alterIndexes(ctx, root, strings.Join(statements, "; ")); err != nil {
			return err
		}
	}
	for _, orphan := range twins { // its index was dropped during the rotation
		if orphan.Parent == 0 {
			if err := r.alterIndexes(ctx, orphan, `DROP INDEX `+orphan.qualified()); err != nil {
				return err
			}
		}
	}
	return nil
}

func tree(all []index, root index) []index {
	list := []index{root}
	for _, i := range all {
		if i.Parent == root.OID {
			list = slices.Concat(list, tree(all, i))
		}
	}
	return list
}

func (r *rotation) alterIndexes(ctx context.Context, i index, sql string) error {
	if !i.Materialized {
		return r.alter(ctx, i.Table, sql)
	}
	return r.sweeper.Transact(ctx, i.Table, func(tx pgx.Tx) error { // LOCK does not take a materialized view
		_, err := tx.Exec(ctx, sql)
		return err
	})
}
