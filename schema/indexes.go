package schema

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
)

// blindIndex is the index that a search column gets if it has no other.
type blindIndex struct {
	relation *catalog.Relation
	column   string
}

func (b blindIndex) name() string {
	return config.JoinName(b.relation.Schema, b.relation.Name, b.column)
}

// needed accepts an index on either hash, because a rotation of the index key moves it.
func (b blindIndex) needed() bool {
	return !slices.ContainsFunc(b.relation.Indexes, func(index *catalog.Index) bool {
		return !index.Invalid && !index.Partial && len(index.Keys) > 0 && index.Keys[0].Column == b.column && index.Keys[0].Member != ""
	})
}

// sql first drops what a failed concurrent build left.
func (b blindIndex) sql(how string) []string {
	r := b.relation
	name := catalog.BlindIndexName(r.Name, b.column)
	var statements []string
	if slices.ContainsFunc(r.Indexes, func(index *catalog.Index) bool { return index.Name == name && index.Invalid }) {
		statements = append(statements, fmt.Sprintf("DROP INDEX %s %s", how, ident(r.Schema, name)))
	}
	return append(statements, fmt.Sprintf("CREATE INDEX %s %s ON %s (((%s).hash))", how, ident(name), ident(r.Schema, r.Name), ident(b.column)))
}

// missingIndexes leaves out the columns that a step converts, which get theirs with it.
func (p *planner) missingIndexes() (missing []blindIndex) {
	for _, r := range p.cat.Sorted() {
		for _, col := range r.Columns {
			_, converted := p.future[r.OID][col.Name]
			index, entry := blindIndex{r, col.Name}, r.Entry(p.cfg, col)
			if entry != nil && entry.Search && col.Sealed != nil && !col.Array && !converted && p.ownsColumn(r, col) && index.needed() {
				missing = append(missing, index)
			}
		}
	}
	return missing
}

// createIndexes indexes the columns that were sealed already.
func (r *run) createIndexes(ctx context.Context) error {
	p, err := r.newPlanner(ctx)
	if err != nil {
		return err
	}
	for _, index := range p.missingIndexes() {
		if index.relation.Kind == 'p' { // PostgreSQL cannot build these concurrently
			err = r.retryLocks(ctx, index.name(), func() error {
				return pgx.BeginFunc(ctx, r.pool, func(tx pgx.Tx) error {
					return execAll(ctx, tx, append([]string{r.lockTimeout()}, index.sql("")...)...)
				})
			})
		} else {
			err = execAll(ctx, r.pool, index.sql("CONCURRENTLY")...)
		}
		if err != nil {
			return fmt.Errorf("indexing %s: %w", index.name(), err)
		}
		r.log.Record(r.event("create-index", "ok", []string{index.name()}, ""))
	}
	return nil
}

// indexConverted indexes each child of a table too. Partitions get their parent's index by themselves.
func (r *run) indexConverted(ctx context.Context, tx pgx.Tx, t *table) error {
	for _, m := range t.family {
		cat, err := r.sessionCatalog(ctx, tx, []string{m.Name})
		if err != nil {
			return err
		}
		relation, found := cat.Lookup(m.Schema, m.Name)
		for _, c := range t.conversions {
			index := blindIndex{relation, c.name}
			if found == catalog.Yes && c.to != nil && c.to.Search && index.needed() {
				if err := execAll(ctx, tx, index.sql("")...); err != nil {
					return fmt.Errorf("indexing %s: %w", index.name(), err)
				}
			}
		}
		if t.Kind == 'p' {
			break
		}
	}
	return nil
}
