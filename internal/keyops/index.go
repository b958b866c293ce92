package keyops

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/sweep"
)

// rotation takes one entry's index key through keyring's phases. The stored
// phase says what proxies do; the work that belongs to it may be unfinished,
// so all work can be repeated, and finds what is left by looking.
type rotation struct {
	*Operator
	entry         *config.Column
	typ           sweep.Type
	version       string
	ignoreStalled bool
}

var errPaused = errors.New("paused")

// RotateIndex gives a column a new index key, or resumes doing so.
func (o *Operator) RotateIndex(ctx context.Context, column string, ignoreStalled bool) error {
	entry, err := o.searchable(column)
	if err != nil {
		return err
	}
	return o.exclusively(ctx, func() error {
		if _, err := o.ring.View().Column(entry); err != nil {
			return fmt.Errorf("%w; run `pgseal apply`", err)
		}
		if o.ring.View().Rotating(entry) {
			return o.rotateIndex(ctx, entry, ignoreStalled, "Resume rotating the index key of %s?", func() error { return nil })
		}
		return o.rotateIndex(ctx, entry, ignoreStalled, "Rotate the index key of %s? Each of its rows is rewritten three times.", func() error {
			err := o.ring.Edit(ctx, func(keys *keyring.Editor) error {
				_, err := keys.Generate(ctx, entry, keyring.Index, keyring.Next)
				return err
			})
			if err != nil {
				return o.record(event("rotate-index", entry.Name, ""), err)
			}
			return nil
		})
	})
}

func (o *Operator) searchable(column string) (*config.Column, error) {
	entry, err := o.owner(column)
	if err == nil && !entry.Search {
		return nil, fmt.Errorf("%s has no blind index, because its entry lacks `search: true`", entry.Name)
	}
	return entry, err
}

// rotateIndex calls start, which adds the next key, once it knows that nothing is in the way.
func (o *Operator) rotateIndex(ctx context.Context, entry *config.Column, ignoreStalled bool, question string, start func() error) (err error) {
	r := &rotation{Operator: o, entry: entry, ignoreStalled: ignoreStalled}
	if r.typ, err = o.sealedType(ctx, entry); err != nil {
		return err
	}
	if err := r.preflight(ctx); err != nil {
		return err
	}
	if err := o.confirm(question, entry.Name); err != nil {
		return err
	}
	if err := start(); err != nil || !o.ring.View().Rotating(entry) {
		return err
	}
	r.version = o.ring.View().State().Rotating().Version
	err = r.run(ctx)
	if errors.Is(err, errPaused) {
		return nil
	} else if err != nil {
		err = fmt.Errorf("%w\nThe rotation is in a safe state; `pgseal keys rotate --index %s` resumes it", err, entry.Name)
	} else {
		o.report("%s: the blind index uses key %s.", entry.Name, r.version)
	}
	return r.recordStep("finished", err)
}

func (r *rotation) recordStep(step string, outcome error) error {
	e := event("rotate-index", r.entry.Name, r.version)
	e.Message = step
	return r.record(e, outcome)
}

var phaseTitles = [...]string{
	keyring.FillNext:    "filling next_hash",
	keyring.SearchNext:  "searching by next_hash",
	keyring.ReplaceHash: "replacing hash",
	keyring.SearchHash:  "searching by hash",
	keyring.ClearNext:   "clearing next_hash",
}

func (r *rotation) run(ctx context.Context) error {
	for {
		phase := r.ring.View().Phase(r.entry)
		if phase == keyring.Steady {
			return r.ring.Barrier(ctx)
		}
		step := fmt.Sprintf("phase %d of %d: %s", phase, keyring.ClearNext, phaseTitles[phase])
		r.note("%s", step)
		if err := r.recordStep(step, nil); err != nil {
			return err
		}
		// The wait after the work is for snapshots that do not see it.
		for _, do := range []func(context.Context) error{r.ring.Barrier, r.awaitReplicas, r.outwait, r.work, r.outwait, r.advance} {
			if err := do(ctx); err != nil {
				return err
			}
		}
	}
}

// awaitReplicas gives a lease's time to proxies in front of replicas, which cannot answer a barrier.
func (r *rotation) awaitReplicas(ctx context.Context) error {
	replicas, err := r.strings(ctx, `SELECT pid::text FROM pg_stat_replication JOIN pg_stat_activity a USING (pid) WHERE a.datid IS NULL`)
	if err != nil || len(replicas) == 0 {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(keyring.DefaultLease):
		return nil
	}
}

func (r *rotation) work(ctx context.Context) error {
	switch r.ring.View().Phase(r.entry) {
	case keyring.FillNext:
		unfilled := func(v string) string { return fmt.Sprintf(`%s.next_hash IN ('', %[1]s.hash)`, v) }
		if err := r.convert(ctx, sweep.Job{Task: "hashing", Filter: unfilled, Change: r.fill}, filledFence); err != nil {
			return err
		}
		return r.buildTwins(ctx, toNextHash)
	case keyring.SearchNext:
		return r.carry(ctx, toNextHash)
	case keyring.ReplaceHash:
		unequal := func(v string) string { return fmt.Sprintf(`%s.hash <> %[1]s.next_hash`, v) }
		job := plainJob("replacing", unequal, func(item *sweep.Item) { item.Hash = append(item.Hash[:0], item.NextHash...) })
		if err := r.convert(ctx, job, equalFence); err != nil {
			return err
		}
		return r.buildTwins(ctx, toHash)
	case keyring.SearchHash:
		if err := r.carry(ctx, toHash); err != nil {
			return err
		}
		if err := r.pauseForStalled(ctx); err != nil {
			return err
		}
		return r.dropFences(ctx)
	default:
		filled := func(v string) string { return v + `.next_hash <> ''` }
		return r.sweep(ctx, plainJob("clearing", filled, func(item *sweep.Item) { item.NextHash = item.NextHash[:0] }))
	}
}

func plainJob(task string, filter sweep.Filter, change func(*sweep.Item)) sweep.Job {
	return sweep.Job{Task: task, Filter: filter, Change: func(_ context.Context, _ sweep.Column, items []*sweep.Item) error {
		for _, item := range items {
			change(item)
		}
		return nil
	}}
}

func (r *rotation) fill(ctx context.Context, _ sweep.Column, items []*sweep.Item) error {
	keys, err := r.keys(ctx, r.entry)
	if err != nil {
		return err
	}
	return r.eachOpened(ctx, r.entry, items, func(item *sweep.Item, value []byte) (err error) {
		if value == nil {
			item.NextHash = randomHash()
			return nil
		}
		item.NextHash, err = keys.NextHash(item.NextHash[:0], value)
		return err
	})
}

// randomHash stands for a shredded value, which equals no other.
func randomHash() []byte {
	hash := make([]byte, sha256.Size)
	rand.Read(hash)
	return hash
}

// columns lists the type's columns, without those of temporary tables, which cannot be reached.
func (r *rotation) columns(ctx context.Context) ([]sweep.Column, error) {
	all, err := r.sweeper.Find(ctx, r.typ)
	var columns []sweep.Column
	var obstacles []string
	for _, c := range all {
		if why := c.Obstacle(true); why == "" {
			columns = append(columns, c)
		} else if !c.Temporary {
			obstacles = append(obstacles, fmt.Sprintf("%s: %s", c, why))
		}
	}
	return columns, errors.Join(err, blocked("go on", obstacles))
}

func (r *rotation) sweep(ctx context.Context, job sweep.Job) error {
	_, err := r.exhaust(ctx, func() ([]sweep.Column, error) { return r.columns(ctx) }, job)
	return err
}

// convert changes every value, then has the database refuse the old kind. A
// fence any earlier would fail applications' updates of rows not yet changed.
func (r *rotation) convert(ctx context.Context, job sweep.Job, f fence) error {
	if err := r.sweep(ctx, job); err != nil {
		return err
	}
	if err := r.awaitTemporaryTables(ctx); err != nil {
		return err
	}
	if err := r.raiseFence(ctx, f); err != nil {
		return err
	}
	return r.sweep(ctx, job) // for what slipped in before the fence
}

// awaitTemporaryTables waits for those that exist now, since they may hold values of the old kind.
func (r *rotation) awaitTemporaryTables(ctx context.Context) error {
	var old []sweep.Column
	first := true
	return r.ring.Await(ctx, "sessions to drop these temporary tables", func() (names []string, err error) {
		now, err := r.sweeper.Find(ctx, r.typ)
		old = slices.DeleteFunc(now, func(c sweep.Column) bool { return !c.Temporary || !first && !slices.Contains(old, c) })
		first = false
		for _, c := range old {
			names = append(names, c.Table)
		}
		return names, err
	})
}

// pauseForStalled keeps the fences up while a frozen proxy could still deliver
// a value hashed with the old key. Nothing could tell that value apart afterwards.
func (r *rotation) pauseForStalled(ctx context.Context) error {
	stalled, err := r.ring.Stalled(ctx)
	if err != nil || len(stalled) == 0 || r.ignoreStalled {
		return err
	}
	r.report("%s: the blind index uses key %s.", r.entry.Name, r.version)
	r.note("warning: the last phase is put off, because these proxies are connected but do not answer: %s.\n"+
		"Run this again when they are back or gone. Until then the database refuses their stale writes.", strings.Join(stalled, ", "))
	if err := r.recordStep("paused for a stalled proxy", nil); err != nil {
		return err
	}
	return errPaused
}

func (r *rotation) advance(ctx context.Context) error {
	phase := r.ring.View().Phase(r.entry)
	return r.ring.Edit(ctx, func(keys *keyring.Editor) error {
		next := keys.Rotating()
		if next == nil || next.Version != r.version || next.Phase != phase {
			return errors.New("another command has changed the rotation")
		}
		if next.Phase++; phase == keyring.ClearNext {
			keys.InState(r.entry.Name, keyring.Index, keyring.Current).State = keyring.Retired
			next.State, next.Phase = keyring.Current, keyring.Steady
		}
		return nil
	})
}
