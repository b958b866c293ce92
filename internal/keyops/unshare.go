package keyops

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/catalog"
	"pgseal/internal/sweep"
)

// unshareAll protects other records from an erasure. The rows that one statement
// set to one value have the same ciphertext, so each looks like a copy of the
// others. Those to be erased get a ciphertext of their own, which changes their tags.
func (s *shredding) unshareAll(ctx context.Context, tags []map[string]bool) (changed bool, err error) {
	for i, column := range s.columns {
		did, err := s.unshare(ctx, column, tags[i])
		if err != nil {
			return false, err
		}
		changed = changed || did
	}
	return changed, nil
}

func (s *shredding) unshare(ctx context.Context, column *catalog.Column, tags map[string]bool) (bool, error) {
	if len(tags) == 0 {
		return false, nil
	}
	shared := map[string]bool{}
	var others int64
	err := s.sweeper.Read(ctx, s.source, func(tx pgx.Tx) error {
		var tag []byte
		var count int64
		rows, _ := tx.Query(ctx, fmt.Sprintf(`SELECT %s, count(*) FROM %s WHERE %s AND %s IS NOT TRUE GROUP BY 1`,
			tagOf(valueOf(column)), s.source.Table, hasTag(tags)(valueOf(column)), s.where))
		_, err := pgx.ForEachRow(rows, []any{&tag, &count}, func() error {
			shared[string(tag)], others = true, others+count
			return nil
		})
		return err
	})
	if err != nil || len(shared) == 0 {
		return false, err
	}
	s.note("note: %d other rows hold the same sealed %s, because one statement stored or copied it. They keep it, and so do its copies in other tables.",
		others, column.Name)
	changed, err := s.exhaust(ctx, func() ([]sweep.Column, error) { return s.chosenRows(ctx, column) }, sweep.Job{
		Task: "separating", Filter: hasTag(shared),
		Change: func(ctx context.Context, _ sweep.Column, items []*sweep.Item) error {
			keys, err := s.keys(ctx, column.Sealed.Entry)
			if err != nil {
				return err
			}
			return s.encryptAnew(ctx, column.Sealed.Entry, keys, items)
		},
	})
	return changed > 0, err
}

// chosenRows returns the column in the table and its children, limited to the rows that meet the condition.
func (s *shredding) chosenRows(ctx context.Context, column *catalog.Column) (chosen []sweep.Column, err error) {
	holders, err := s.holders(ctx, column)
	for _, c := range holders {
		if slices.Contains(s.family, c.Relation) && (c.Name == column.Name || c.Name == pgx.Identifier{column.Name}.Sanitize()) {
			c.Rows = fmt.Sprintf(`ctid = ANY (ARRAY(SELECT ctid FROM ONLY %s %s WHERE %s))`, c.Table, pgx.Identifier{s.table.Name}.Sanitize(), s.where)
			chosen = append(chosen, c)
		}
	}
	return chosen, err
}
