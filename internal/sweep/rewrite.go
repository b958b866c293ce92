package sweep

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/stored"
)

// Item is a stored value on its way through a Job.
type Item struct {
	stored.Value
	Null bool  // store NULL in its place
	Err  error // leave its row alone, and report this
}

// Job is a change to the values that pass a filter. A changed value must no
// longer pass it: that is how a job knows what is left, also after a kill.
type Job struct {
	Task   string
	Filter Filter
	// Change edits a batch in place. Every element of an array comes along, so
	// it must do no harm to a value that does not pass the filter.
	Change func(ctx context.Context, c Column, items []*Item) error
}

// Result counts the values that a job changed, and those it could not.
type Result struct {
	Changed, Failed int64
	FirstFailure    error
}

// Add sums two results.
func (r *Result) Add(other Result) {
	r.Changed += other.Changed
	r.Failed += other.Failed
	if r.FirstFailure == nil {
		r.FirstFailure = other.FirstFailure
	}
}

// Run applies a job to columns, in Find's order, until a count finds nothing left for it.
func (s *Sweeper) Run(ctx context.Context, columns []Column, job Job) (total Result, err error) {
	var views []Column
	for _, c := range columns {
		switch {
		case !c.HasRows() || c.Generated: // a generated column follows its source
		case c.Materialized():
			views = append(views, c)
		default:
			result, err := s.rewrite(ctx, c, job)
			if total.Add(result); err != nil {
				return total, err
			}
		}
	}
	result, err := s.refreshAll(ctx, views, job)
	total.Add(result)
	return total, err
}

// futilePasses is how often a trigger that cannot be silenced may undo the work.
const futilePasses = 3

// rewrite makes passes, because a row that is updated meanwhile may move to a page already done.
func (s *Sweeper) rewrite(ctx context.Context, c Column, job Job) (result Result, err error) {
	previous, futile := int64(math.MaxInt64), 0
	for {
		left, err := s.Count(ctx, c, job.Filter)
		if err != nil || left == 0 {
			return Result{Changed: result.Changed}, err
		}
		if left <= result.Failed {
			result.Failed = left
			return result, nil
		}
		if left < previous {
			previous, futile = left, 0
		} else if futile++; futile > futilePasses && c.Hooked && !c.Owned {
			return result, fmt.Errorf("a trigger or rule of %s keeps %s from changing; give --database a login that owns the table", c.Table, c.Name)
		}
		if err := s.backOff(ctx, futile, "busy rows of "+c.Table); err != nil {
			return result, err
		}
		p, err := s.newPass(ctx, c, job)
		if err != nil {
			return result, err
		}
		p.queue = futile > 0 && left-result.Failed <= batchRows
		before := result.Changed
		result, err = p.runSplit(ctx, func(changed int64) { s.Progress(job.Task+" "+c.String(), before+changed, before+left) })
		if result.Changed += before; err != nil {
			return result, err
		}
	}
}

// refreshAll refreshes materialized views, which cannot be updated. One may
// read a younger one, so it goes round for as long as that helps.
func (s *Sweeper) refreshAll(ctx context.Context, views []Column, job Job) (result Result, err error) {
	for len(views) > 0 {
		var stale []Column
		result.Failed, result.FirstFailure = 0, nil
		for _, c := range views {
			changed, left, err := s.refresh(ctx, c, job)
			if result.Changed += changed; err != nil {
				return result, err
			}
			if left > 0 {
				stale = append(stale, c)
				result.Add(Result{Failed: left, FirstFailure: errors.New(c.Table + " has old values even after a refresh")})
			}
		}
		if slices.Equal(stale, views) {
			break
		}
		views = stale
	}
	return result, nil
}

func (s *Sweeper) refresh(ctx context.Context, c Column, job Job) (changed, left int64, err error) {
	before, err := s.Count(ctx, c, job.Filter)
	if err != nil || before == 0 {
		return 0, 0, err
	}
	s.Note("refreshing " + c.Table)
	err = s.Transact(ctx, c.Table, func(tx pgx.Tx) error {
		var how string // with a plain unique index, readers need not wait
		err := tx.QueryRow(ctx, `
			SELECT CASE WHEN count(*) > 0 THEN 'CONCURRENTLY ' ELSE '' END FROM pg_index
			WHERE indrelid = $1 AND indisunique AND indisvalid AND indexprs IS NULL AND indpred IS NULL`, c.Relation).Scan(&how)
		if err != nil {
			return err
		}
		return execAll(ctx, tx, []string{`REFRESH MATERIALIZED VIEW ` + how + c.Table})
	})
	if err != nil {
		return 0, 0, err
	}
	left, err = s.Count(ctx, c, job.Filter)
	return max(before-left, 0), left, err
}
