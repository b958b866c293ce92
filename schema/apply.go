package schema

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"pgseal/audit"
	"pgseal/internal/auditdb"
	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/guard"
	"pgseal/internal/keyring"
)

// Result is what Apply did.
type Result struct {
	Changes     []Change
	LongestLock time.Duration // from asking for a step's first lock to its commit
	Guarded     bool          // the event trigger is installed
}

// run is one Apply.
type run struct {
	*Database
	plan    *Plan
	log     *audit.Log
	markers *markers
	earlier []catalog.Pending // markers that an interrupted run left
	result  Result
}

// Apply carries out a plan. Each step commits whole or not at all, so after an
// error or a crash the data is whole, and a new plan picks up what is left.
func (d *Database) Apply(ctx context.Context, plan *Plan) (result Result, err error) {
	if len(plan.Blockers) > 0 {
		return result, errors.New("the plan is blocked, so nothing was changed")
	}
	release, err := keyring.Exclusive(ctx, d.pool)
	if err != nil {
		return result, err
	}
	defer release()
	r := &run{Database: d, plan: plan}
	if err := r.start(ctx); err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, r.log.Close()) }()

	ctx, stop := context.WithCancelCause(ctx)
	var renewals sync.WaitGroup
	renewals.Go(func() { stop(r.markers.keepAlive(ctx)) })
	if err = r.carryOut(ctx); err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	stop(nil)
	renewals.Wait()
	if err != nil {
		r.log.Record(r.event("apply", "error", nil, "stopped before the end"))
		if len(r.markers.pending) > 0 {
			r.note("Run the command again within 24 hours: after that, proxies refuse the tables that are mapped and still in plaintext.")
		}
	}
	return r.result, err
}

func (p *Plan) renames() bool { return len(p.Steps) > 0 && len(p.Steps[0].renames) > 0 }

// start installs and opens what every run needs.
func (r *run) start(ctx context.Context) error {
	var created []keyring.Created
	var err error
	// Keys move to a renamed entry only once proxies hold back its statements.
	if !r.plan.renames() && !r.plan.unseals {
		if created, err = r.install(ctx); err != nil {
			return err
		}
	}
	ring, err := r.keys(ctx)
	if err == nil {
		err = ring.Refresh(ctx, nil)
	}
	if err != nil {
		return err
	}
	if key := ring.View().State().Rotating(); key != nil && len(r.plan.Steps) > 0 {
		return fmt.Errorf("the index key of %[1]s is being rotated; finish that first with `pgseal keys rotate --index %[1]s`", key.Name)
	}
	r.markers = &markers{pool: r.pool}
	if r.markers.key, err = ring.Secret("migration"); err != nil {
		return err
	}
	if r.earlier, err = catalog.LoadPending(ctx, r.pool, r.markers.key); err != nil {
		return err
	}
	if r.plan.unseals {
		// An apply that is still to be finished keeps its markers.
		r.plan.plaintext = slices.DeleteFunc(r.earlier, func(p catalog.Pending) bool { return p.Switching })
	}
	auditKey, err := ring.Secret("audit")
	if err != nil {
		return err
	}
	if r.log, err = auditdb.Open(ctx, r.pool, r.cfg, auditKey); err != nil {
		return err
	}
	r.recordKeys(created)
	return nil
}

func (r *run) install(ctx context.Context) (keys []keyring.Created, err error) {
	if keys, err = keyring.Install(ctx, r.pool, r.cfg); err != nil {
		return nil, err
	}
	if err := auditdb.Install(ctx, r.pool, r.cfg); err != nil {
		return nil, err
	}
	var exists bool
	if err := r.pool.QueryRow(ctx, `SELECT to_regclass($1) IS NOT NULL`, catalog.MarkerTable).Scan(&exists); err != nil || exists {
		return keys, err
	}
	return keys, execAll(ctx, r.pool, createMarkers)
}

func (r *run) event(action, outcome string, columns []string, message string) *audit.Event {
	return &audit.Event{
		Time: time.Now(), Kind: "schema", Outcome: outcome, Action: action, Columns: columns, Message: message,
		Role: r.pool.Config().ConnConfig.User, Actor: r.opts.Actor,
	}
}

func (r *run) recordKeys(created []keyring.Created) {
	for _, key := range created {
		e := r.event("create", "ok", []string{key.Entry}, key.Description)
		e.Kind = "key"
		r.log.Record(e)
	}
}

func (r *run) carryOut(ctx context.Context) error {
	changed := !r.plan.Empty()
	if r.plan.renames() {
		if err := r.rename(ctx); err != nil {
			return err
		}
	}
	steps := r.plan.Steps
	if len(steps) > 0 && steps[0].edits() {
		if err := r.step(ctx, steps[0]); err != nil {
			return err
		}
		steps = steps[1:]
	}
	// A new type makes proxies read the new map, so the markers that it needs come first.
	if len(r.plan.plaintext)+len(r.earlier) > 0 {
		if err := r.markers.set(ctx, r.plan.plaintext); err != nil {
			return err
		}
	}
	if !r.plan.unseals {
		if err := r.createTypes(ctx, r.pool, r.cfg.Owners()); err != nil {
			return err
		}
	}
	for _, step := range steps {
		if err := r.step(ctx, step); err != nil {
			return err
		}
	}
	return r.finish(ctx, changed)
}

// edits reports whether the step carries out changes to entries that were applied before.
func (s *Step) edits() bool {
	return len(s.retypes) > 0 || len(s.tables) > 0 && s.tables[0].conversions[0].action == actionReseal
}

// rename takes the first step, and plans the rest again under the new names.
func (r *run) rename(ctx context.Context) (err error) {
	if err := r.step(ctx, r.plan.Steps[0]); err != nil {
		return err
	}
	if r.plan, err = r.Plan(ctx); err == nil && len(r.plan.Blockers) > 0 {
		return errors.New(r.plan.Blockers[0].String())
	}
	return err
}

// moveKeys follows a rename.
func (r *run) moveKeys(ctx context.Context) error {
	created, err := r.install(ctx)
	if err != nil {
		return err
	}
	r.recordKeys(created)
	return r.ring.Refresh(ctx, nil)
}

func (r *run) createTypes(ctx context.Context, s session, entries []*config.Column) error {
	existing, err := queryColumn[string](ctx, s, `SELECT typname::text FROM pg_type WHERE typnamespace = to_regnamespace('pgseal')`)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if slices.Contains(existing, catalog.TypeName(entry)) {
			continue
		}
		existing = append(existing, catalog.TypeName(entry))
		// The grant is the default, unless default privileges have been changed.
		sql := fmt.Sprintf("CREATE TYPE %[1]s AS (encrypted bytea, hash bytea, next_hash bytea, last4 text); GRANT USAGE ON TYPE %[1]s TO PUBLIC; %[2]s",
			sealedType(entry), recordSettings(entry, catalog.SettingsOf(entry)))
		if err := execAll(ctx, s, sql); err != nil {
			return fmt.Errorf("creating the sealed type of %s: %w", entry.Name, err)
		}
		r.log.Record(r.event("create-type", "ok", []string{entry.Name}, ""))
	}
	return nil
}

func (r *run) finish(ctx context.Context, changed bool) (err error) {
	if !r.plan.unseals {
		if err := r.createIndexes(ctx); err != nil {
			return err
		}
	}
	if err := r.cleanUp(ctx); err != nil {
		return err
	}
	if r.result.Guarded, err = guard.Install(ctx, r.pool, r.cfg); err != nil || !changed {
		return err
	}
	// When the command returns, every proxy is up to date.
	return r.ring.Barrier(ctx)
}
