package sweep

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"golang.org/x/sync/errgroup"
)

// A batch ends at the first of these limits.
const (
	batchRows  = 2000
	batchBytes = 4 << 20
	batchPages = 1024
	// Batches start small and double, in case values are large or each needs the key service.
	firstRows = 16
	batchTime = 250 * time.Millisecond
)

// splitPages is the size from which a table is worth two connections.
const splitPages = 64

// pass walks a table once in physical order, which needs no key or index.
//
// A row is read without a lock, and written only if it is still the same row
// version. So an application's update is never overwritten, and never waits
// for the key service.
type pass struct {
	*Sweeper
	column    Column
	job       Job
	replicate bool
	pages     uint32
	after     pgtype.TID // every row up to here is done
	limit     int
	contended bool // a row lock got in the way, so locked rows are skipped from now on
	// queue is for rows so busy that they always change between the reading and
	// the writing. They are locked when read, one at a time.
	queue bool
	batch batch
}

func (s *Sweeper) newPass(ctx context.Context, c Column, job Job) (p *pass, err error) {
	p = &pass{Sweeper: s, column: c, job: job, limit: firstRows, after: pgtype.TID{Valid: true}, batch: batch{column: c}}
	if c.Hooked {
		if p.replicate, err = s.mayReplicate(ctx); err != nil {
			return nil, err
		}
	}
	err = s.Pool.QueryRow(ctx, `SELECT coalesce(pg_relation_size($1::oid), 0) / current_setting('block_size')::int`, c.Relation).Scan(&p.pages)
	return p, err
}

// runSplit gives each half of a large table a connection, because the server's
// work on one is the limit. The job and report are still called one at a time.
func (p *pass) runSplit(ctx context.Context, report func(changed int64)) (total Result, err error) {
	var mu sync.Mutex
	change := p.job.Change
	p.job.Change = func(ctx context.Context, c Column, items []*Item) error {
		mu.Lock()
		defer mu.Unlock()
		return change(ctx, c, items)
	}
	parts := []*pass{p}
	// Batches that lock the table would only wait for each other.
	if p.pages >= splitPages && p.Rate == 0 && !p.column.Hooked && !p.column.Filtered {
		second := *p
		p.pages /= 2
		second.after.BlockNumber = p.pages
		parts = append(parts, &second)
	}
	workers, ctx := errgroup.WithContext(ctx)
	for _, part := range parts {
		workers.Go(func() error {
			return part.run(ctx, func(batch Result) {
				mu.Lock()
				defer mu.Unlock()
				total.Add(batch)
				report(total.Changed)
			})
		})
	}
	err = workers.Wait()
	return total, err
}

func (p *pass) run(ctx context.Context, report func(Result)) error {
	for p.after.BlockNumber < p.pages {
		began := time.Now()
		end := pgtype.TID{BlockNumber: p.after.BlockNumber + min(batchPages, p.pages-p.after.BlockNumber), Valid: true}
		if p.Rate > 0 {
			p.limit = min(p.limit, p.Rate/4+1)
		}
		if p.queue {
			p.limit = 1
		}
		var result Result
		err := p.Transact(ctx, p.column.Table, func(tx pgx.Tx) (err error) {
			result, err = p.step(ctx, tx, end)
			p.contended = p.contended || err != nil
			return err
		})
		if err != nil {
			return err
		}
		report(result)
		rows := p.batch.rows
		if p.after = end; len(rows) == p.limit || p.batch.size >= batchBytes {
			p.after = rows[len(rows)-1].tid
			p.limit = min(2*len(rows), batchRows)
			if time.Since(began) > batchTime || p.batch.size >= batchBytes {
				p.limit = max(len(rows)*3/4, min(len(rows), firstRows))
			}
		}
		if err := p.throttle(ctx, began, len(p.batch.items)); err != nil {
			return err
		}
	}
	return nil
}

func (p *pass) throttle(ctx context.Context, began time.Time, values int) error {
	if p.Rate <= 0 {
		return nil
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(time.Duration(values)*time.Second/time.Duration(p.Rate) - time.Since(began)):
		return nil
	}
}

// step does one batch. Reading and writing share a transaction, whose lock
// keeps VACUUM FULL from moving another row to the same ctid.
func (p *pass) step(ctx context.Context, tx pgx.Tx, end pgtype.TID) (result Result, err error) {
	restore, err := unfilter(ctx, tx, p.column)
	if err != nil {
		return result, err
	}
	// Rows must be reached by ctid, and in its order, whatever the statistics say.
	_, err = tx.Exec(ctx, `SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off; SET LOCAL enable_bitmapscan = off;
		SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off; SET LOCAL max_parallel_workers_per_gather = 0`)
	if err != nil {
		return result, err
	}
	limit := fmt.Sprint("LIMIT ", p.limit)
	if p.queue {
		// Writers that wait for the row would keep a lock on the table from being granted later.
		hooks, err := silence(ctx, tx, p.column, p.replicate)
		if err != nil {
			return result, err
		}
		restore, limit = append(hooks, restore...), limit+" FOR NO KEY UPDATE"
	}
	if err := p.batch.read(ctx, tx, p.job.Filter, p.after, end, limit); err != nil {
		return result, err
	}
	if len(p.batch.rows) > 0 {
		if result, err = p.change(ctx, tx); err != nil {
			return result, err
		}
	}
	return result, execAll(ctx, tx, restore)
}

func (p *pass) change(ctx context.Context, tx pgx.Tx) (result Result, err error) {
	if err := p.job.Change(ctx, p.column, p.batch.items); err != nil {
		return result, err
	}
	var ready []*row
	for i := range p.batch.rows {
		r := &p.batch.rows[i]
		if err := r.failure(); err == nil {
			ready = append(ready, r)
		} else {
			result.Add(Result{Failed: int64(len(r.items)), FirstFailure: fmt.Errorf("%s at ctid (%d,%d): %w",
				p.column, r.tid.BlockNumber, r.tid.OffsetNumber, err)})
		}
	}
	if len(ready) == 0 {
		return result, nil
	}
	restore, err := silence(ctx, tx, p.column, p.replicate)
	if err == nil && p.contended {
		ready, err = p.lockFree(ctx, tx, ready)
	}
	if err == nil {
		result.Changed, err = p.batch.write(ctx, tx, ready)
	}
	if err != nil {
		return result, err
	}
	return result, execAll(ctx, tx, restore)
}

// lockFree locks and returns the rows that no one else has locked. The next pass gets the rest.
func (p *pass) lockFree(ctx context.Context, tx pgx.Tx, rows []*row) ([]*row, error) {
	tids := make([]pgtype.TID, len(rows))
	for i, r := range rows {
		tids[i] = r.tid
	}
	locked := map[pgtype.TID]bool{}
	var tid pgtype.TID
	found, _ := tx.Query(ctx, `SELECT ctid FROM ONLY `+p.column.Table+` WHERE ctid = ANY ($1) FOR NO KEY UPDATE SKIP LOCKED`, tids)
	_, err := pgx.ForEachRow(found, []any{&tid}, func() error {
		locked[tid] = true
		return nil
	})
	return slices.DeleteFunc(rows, func(r *row) bool { return !locked[r.tid] }), err
}
