package keyops

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/pgerr"
	"pgseal/internal/sweep"
)

var errNoType = errors.New("has no sealed type yet; run `pgseal apply`")

// sealedType finds an entry's type. A map that disagrees with the stored
// values is refused, because working by it would spoil them.
func (o *Operator) sealedType(ctx context.Context, entry *config.Column) (sweep.Type, error) {
	cat, err := catalog.Load(ctx, o.pool, o.cfg, nil)
	if err != nil {
		return sweep.Type{}, err
	}
	for _, t := range cat.Types {
		if t.Name != catalog.TypeName(entry) {
			continue
		}
		if t.Drift != "" {
			return sweep.Type{}, fmt.Errorf("%s; run `pgseal apply` first", t.Drift)
		}
		return typeOf(t), nil
	}
	return sweep.Type{}, fmt.Errorf("%s %w", entry.Name, errNoType)
}

func typeOf(t *catalog.SealedType) sweep.Type {
	return sweep.Type{OID: t.OID, Name: pgx.Identifier{catalog.Schema, t.Name}.Sanitize()}
}

// reach lists the columns of a type that the login can count or change, and why it cannot the others.
func (o *Operator) reach(ctx context.Context, t sweep.Type, change bool) (columns []sweep.Column, obstacles []string, err error) {
	columns, err = o.sweeper.Find(ctx, t)
	columns = slices.DeleteFunc(columns, func(c sweep.Column) bool {
		why := c.Obstacle(change)
		if why != "" {
			obstacles = append(obstacles, fmt.Sprintf("%s: %s", c, why))
		}
		return why != ""
	})
	return columns, obstacles, err
}

func (o *Operator) noteCaveats(ctx context.Context, columns []sweep.Column) error {
	var all []string
	for _, c := range columns {
		caveats, err := o.sweeper.Caveats(ctx, c)
		if err != nil {
			return err
		}
		all = append(all, caveats...)
	}
	for _, caveat := range slices.Compact(all) {
		o.note("note: %s", caveat)
	}
	return nil
}

func (o *Operator) count(ctx context.Context, columns []sweep.Column, filter sweep.Filter) (total int64, err error) {
	for _, c := range columns {
		n, err := o.sweeper.Count(ctx, c, filter)
		if err != nil {
			return 0, err
		}
		total += n
	}
	return total, nil
}

// exhaust runs a job until a whole round changes nothing: applications may
// copy values that it has not reached into tables that it has.
func (o *Operator) exhaust(ctx context.Context, find func() ([]sweep.Column, error), job sweep.Job) (changed int64, err error) {
	for {
		columns, err := find()
		if err != nil {
			return changed, err
		}
		result, err := o.sweeper.Run(ctx, columns, job)
		changed += result.Changed
		switch {
		case err != nil:
			return changed, err
		case result.Failed > 0:
			return changed, fmt.Errorf("%d values could not be changed; mend or erase them, and run this again. The first: %w", result.Failed, result.FirstFailure)
		case result.Changed == 0:
			return changed, nil
		}
		if err := o.outwait(ctx); err != nil {
			return changed, err
		}
	}
}

// analyze renews the statistics, which hold samples of the values.
func (o *Operator) analyze(ctx context.Context, columns []sweep.Column) error {
	done := map[uint32]bool{}
	for _, c := range columns {
		if done[c.Relation] || !c.Owned || !c.Populated {
			continue
		}
		done[c.Relation] = true
		if err := o.execAlone(ctx, "", `ANALYZE `+c.Table); err != nil && !sweep.HasCode(err, "42P01") {
			return err
		}
	}
	return nil
}

// eachOpened gives f every item of a batch with its value, or with nil if it
// was shredded. Items that do not open are marked, and a fault of the key service ends the batch.
func (o *Operator) eachOpened(ctx context.Context, entry *config.Column, items []*sweep.Item, f func(item *sweep.Item, value []byte) error) error {
	opener := o.ring.NewOpener()
	defer opener.Release()
	encrypted := make([][]byte, len(items))
	for i, item := range items {
		encrypted[i] = item.Encrypted
	}
	opener.Prefetch(ctx, entry, encrypted)
	buffer := []byte{}
	for _, item := range items {
		if item.Err != nil {
			continue
		}
		value, shredded, err := opener.Open(ctx, entry, buffer[:0], item.Encrypted)
		switch {
		case err != nil:
			err = mark(item, err)
		case shredded:
			err = f(item, nil)
		default:
			buffer, err = value, f(item, value)
			clear(value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// mark keeps an error with the item if the value is to blame, and returns any other.
func mark(item *sweep.Item, err error) error {
	if e := pgerr.From(err); e.Code == pgerr.CodeCorrupt || e.Rule == keyring.RuleDisabled {
		item.Err = err
		return nil
	}
	return err
}

// literal writes bytes as SQL that means the same under every setting.
func literal(b []byte) string {
	return fmt.Sprintf(`E'\\x%x'::bytea`, b)
}

func startsWith(prefix []byte) sweep.Filter {
	return func(v string) string {
		return fmt.Sprintf(`substr(%s.encrypted, 1, %d) = %s`, v, len(prefix), literal(prefix))
	}
}
