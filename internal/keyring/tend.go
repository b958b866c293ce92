package keyring

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
)

// retryLoad spaces the background attempts to load a key. A statement that needs it tries at once.
const retryLoad = 5 * time.Second

// tendKeys returns the background work that calls the key service. It is apart
// from Refresh so that a slow service cannot cost a proxy its lease.
func (r *Ring) tendKeys() func(context.Context) {
	checked, tried, view := time.Now(), time.Now(), r.View()
	return func(ctx context.Context) {
		changed := view != r.View()
		view = r.View()
		retry := time.Since(tried) >= retryLoad
		if period := view.cfg.Keys.RootCheck; period > 0 && time.Since(checked) >= period || retry && r.rootErr.Load() != nil {
			checked = time.Now()
			r.checkRoot(ctx)
		}
		if changed || retry {
			tried = time.Now()
			r.answerProbe(ctx)
			if r.rootErr.Load() == nil {
				r.loadCurrent(ctx)
			}
		}
	}
}

func (r *Ring) eachSlot(f func(*slot)) {
	var calls errgroup.Group
	calls.SetLimit(Parallel)
	for _, s := range r.View().slots {
		calls.Go(func() error {
			f(s)
			return nil
		})
	}
	_ = calls.Wait() // f has no error to give
}

// loadCurrent unwraps keys before they are needed, so that they are there when the service is not.
func (r *Ring) loadCurrent(ctx context.Context) {
	r.eachSlot(func(s *slot) {
		if !s.resident.Load() {
			return
		}
		if _, err := r.material(ctx, s); err != nil && ctx.Err() == nil {
			r.opts.Logger.Warn("a key could not be loaded", "version", s.row.Load().Version, "error", err)
		}
	})
}

// checkRoot drops every loaded key that the service now refuses to unwrap. Each
// is tried, because they may be under different root key versions. A service
// that does not answer drops nothing.
func (r *Ring) checkRoot(ctx context.Context) {
	view := r.View()
	secret, err := view.root.Unwrap(ctx, secretBinding, view.state.secret)
	clear(secret)
	switch {
	case err == nil:
		if r.rootErr.Swap(nil) != nil {
			r.opts.Logger.Info("the root key works again")
		}
	case final(err):
		err = fmt.Errorf("root key check: %w", err)
		if r.rootErr.Swap(&err) == nil {
			r.opts.Logger.Error("the root key no longer works; dropping the keys under it", "error", err)
		}
	default:
		if ctx.Err() == nil {
			r.opts.Logger.Warn("the root key could not be checked; keeping the loaded keys", "error", err)
		}
		return
	}
	r.eachSlot(func(s *slot) {
		if s.loaded.Load() == nil {
			return
		}
		if _, err := r.unwrap(ctx, s.row.Load()); final(err) {
			s.drop()
		}
	})
}

// answerProbe tries the root key that a rotation is about to move to. Heartbeat reports success.
func (r *Ring) answerProbe(ctx context.Context) {
	view := r.View()
	probe := view.state.probe
	if done := r.probed.Load(); len(probe) == 0 || done != nil && bytes.Equal(*done, probe) {
		return
	}
	err := view.root.call(ctx, "unwrap", func(ctx context.Context) error {
		raw, err := view.root.current.Unwrap(ctx, probeBinding, probe)
		clear(raw)
		return err
	})
	if err != nil {
		r.opts.Logger.Warn("the root key is being rotated to one that this process cannot use; reload the column map", "error", err)
		return
	}
	r.probed.Store(&probe)
}
