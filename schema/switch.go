package schema

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/guard"
)

// step stages a step's tables and then switches them, until it gets the locks.
func (r *run) step(ctx context.Context, step *Step) error {
	if r.plan.unseals {
		// Plaintext reaches the side table long before the commit.
		if err := r.record(step, "started"); err != nil {
			return err
		}
	}
	var stagings []*staging
	for _, t := range step.tables {
		s, err := r.newStaging(ctx, t)
		if err != nil {
			return err
		}
		stagings = append(stagings, s)
	}
	err := r.retryLocks(ctx, strings.Join(step.Locks, ", "), func() error {
		for _, s := range stagings {
			if err := s.catchUp(ctx); err != nil {
				return err
			}
		}
		return r.whileHeld(ctx, step, stagings)
	})
	if err != nil {
		return err
	}
	r.result.Changes = append(r.result.Changes, step.Changes...)
	for _, s := range stagings {
		if err := r.asApplication(ctx, r.pool, "TRUNCATE "+s.side(), "ANALYZE "+s.table.sql()); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) record(step *Step, message string) error {
	for _, change := range step.Changes {
		e := r.event(change.Action, "ok", []string{change.Column}, strings.TrimSpace(message+" "+change.Detail))
		e.Rows = change.Rows
		if err := r.log.RecordSync(e); err != nil {
			return fmt.Errorf("the change cannot be recorded, so it was not made: %w", err)
		}
	}
	return nil
}

// whileHeld makes one attempt at the switch while proxies hold back new
// statements. One that was planned for the old columns must never run on the new.
func (r *run) whileHeld(ctx context.Context, step *Step, stagings []*staging) (err error) {
	views, err := dependentViews(ctx, r.pool, step.tables)
	if err != nil {
		return err
	}
	var held []catalog.Pending
	for _, rel := range step.held {
		held = append(held, switching(rel.Schema, rel.Name))
	}
	for _, v := range views {
		held = append(held, switching(v.Schema, v.Name))
	}
	for _, t := range step.tables {
		for _, m := range t.family {
			held = append(held, switching(m.Schema, m.Name))
		}
	}
	committing := false
	defer func() {
		if _, answered := errors.AsType[*pgconn.PgError](err); committing && !answered {
			return // the commit may yet land, so the markers must stay until they lapse
		}
		// Even when interrupted, so that the application does not wait for the markers to lapse.
		err = errors.Join(err, r.markers.set(context.WithoutCancel(ctx), r.plan.plaintext))
	}()
	if err := r.markers.set(ctx, slices.Concat(r.plan.plaintext, held)); err != nil {
		return err
	}
	if err := r.ring.Barrier(ctx); err != nil {
		return err
	}
	began := time.Now()
	err = pgx.BeginFunc(ctx, r.pool, func(tx pgx.Tx) error {
		if err := r.lock(ctx, tx, step, views); err != nil {
			return err
		}
		err := r.switchOver(ctx, tx, step, stagings)
		committing = err == nil
		return err
	})
	if err != nil {
		return err
	}
	committing = false
	if took := time.Since(began); len(step.Locks) > 0 {
		r.result.LongestLock = max(r.result.LongestLock, took)
		r.note("switched %s: %.2f s under the exclusive lock", strings.Join(step.Locks, ", "), took.Seconds())
	}
	if len(step.renames) > 0 {
		return r.moveKeys(ctx)
	}
	if !step.edits() {
		r.plan.plaintext = without(r.plan.plaintext, held)
	}
	return nil
}

// lock goes in the order that a query does, from the outermost view to the
// tables, so that it cannot deadlock with one.
func (r *run) lock(ctx context.Context, tx pgx.Tx, step *Step, views []view) error {
	// A scan that joins another one midway would not be in ctid order.
	statements := []string{r.lockTimeout(), guard.Suspend, "SET LOCAL synchronize_seqscans = off"}
	for _, v := range slices.Backward(views) {
		// LOCK would take every other table that the view reads as well.
		statements = append(statements, v.setOwner())
	}
	for _, t := range step.tables {
		statements = append(statements, "LOCK TABLE "+t.sql()+" IN ACCESS EXCLUSIVE MODE")
	}
	return execAll(ctx, tx, statements...)
}

func (r *run) switchOver(ctx context.Context, tx pgx.Tx, step *Step, stagings []*staging) error {
	// Anything may have changed since the plan, but nothing can from here on.
	s, err := r.survey(ctx, tx, step)
	if err != nil {
		return err
	}
	if len(s.blockers) > 0 {
		return fmt.Errorf("the database changed after the plan was made: %s", s.blockers[0])
	}
	if err := r.updateTypes(ctx, tx, step); err != nil {
		return err
	}
	for _, def := range slices.Backward(s.definitions) {
		if err := execAll(ctx, tx, def.drop); err != nil {
			return fmt.Errorf("dropping %s: %w", def.object, err)
		}
	}
	for _, staged := range stagings {
		if err := staged.rewrite(ctx, tx); err != nil {
			return fmt.Errorf("rewriting %s: %w", staged.table.label(), err)
		}
	}
	for _, def := range s.definitions {
		if err := r.replay(ctx, tx, def); err != nil {
			return fmt.Errorf("making %s again: %w", def.object, err)
		}
	}
	for _, t := range step.tables {
		if err := r.indexConverted(ctx, tx, t); err != nil {
			return err
		}
	}
	if err := r.markers.confirm(ctx); err != nil {
		return err
	}
	return r.record(step, "")
}

func (r *run) updateTypes(ctx context.Context, tx pgx.Tx, step *Step) error {
	statements := slices.Clone(step.renames)
	for _, change := range step.retypes {
		statements = append(statements, recordSettings(change.entry, catalog.SettingsOf(change.entry)))
	}
	var targets []*config.Column
	for _, t := range step.tables {
		for _, c := range t.conversions {
			if c.to != nil {
				targets = append(targets, c.to)
			}
		}
	}
	if err := r.createTypes(ctx, tx, targets); err != nil {
		return err
	}
	return execAll(ctx, tx, statements...)
}

func (s *staging) rewrite(ctx context.Context, tx pgx.Tx) error {
	if err := s.pass(ctx, tx, 0); err != nil {
		return err
	}
	setup, alter, finish := s.rewriteSQL()
	// Sorting the side table would write it out once more for each column.
	if err := execAll(ctx, tx, "SET LOCAL enable_sort = off", strings.Join(setup, ";\n"), "SET LOCAL enable_sort TO DEFAULT"); err != nil {
		return err
	}
	if err := s.asApplication(ctx, tx, alter); err != nil {
		return err
	}
	return execAll(ctx, tx, strings.Join(finish, ";\n"))
}

// asApplication runs statements that may call the application's own functions,
// in index expressions or a view's query, under the settings that those expect.
func (d *Database) asApplication(ctx context.Context, s session, statements ...string) error {
	return pgx.BeginFunc(ctx, s, func(tx pgx.Tx) error {
		return execAll(ctx, tx, slices.Concat(
			[]string{"SET LOCAL search_path TO DEFAULT; SET LOCAL row_security = on"},
			statements,
			[]string{"SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL row_security = off"})...)
	})
}
