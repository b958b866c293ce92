package live

import (
	"context"
	"fmt"
	"os"
	"reflect"

	"pgseal/audit"
	"pgseal/internal/catalog"
	"pgseal/internal/config"
)

// stampOf changes when the file does.
func stampOf(path string) string {
	info, err := os.Stat(path)
	if err != nil {
		return ""
	}
	return fmt.Sprint(info.Size(), info.ModTime().UnixNano())
}

// followApply reads the map again if pgseal apply has run with a newer one,
// and reports whether it changed. The caller holds w.reading.
func (w *Watcher) followApply(ctx context.Context, now *State) bool {
	if !now.Catalog.Stale {
		return false
	}
	stamp := stampOf(w.config.Path)
	seen := stamp + string(now.Catalog.Digest[:])
	if stamp == w.stamp || seen == w.tooEarly {
		return false
	}
	if now.Migrating() && w.fileIsAhead(ctx, now) {
		w.tooEarly = seen
		return false
	}
	return w.readMap(ctx, "the database has changed under pgseal apply")
}

// fileIsAhead reports whether the file has an edit whose switch has not yet
// committed. Open transactions go on until then, and need the old entries.
func (w *Watcher) fileIsAhead(ctx context.Context, now *State) bool {
	cfg, err := config.Load(w.config.Path)
	if err != nil {
		return false
	}
	under, err := catalog.Load(ctx, w.Pool, cfg, now.Pending)
	return err == nil && under.Conflicts() > now.Catalog.Conflicts()
}

// readMap makes the file's present content the map of the next state, and
// reports whether that is a change. The caller holds w.reading.
func (w *Watcher) readMap(ctx context.Context, reason string) bool {
	event := &audit.Event{Kind: "config", Action: "reload", Outcome: "ok", Reason: reason}
	w.stamp = stampOf(w.config.Path)
	next, err := config.Load(w.config.Path)
	if err == nil {
		// A failure to read the keyring passes, but another provider that does not work makes the map a bad one.
		if keysErr := w.Ring.Refresh(ctx, next); next.Keys.Provider != w.config.Keys.Provider {
			err = keysErr
		}
	}
	if err != nil {
		w.Log.Error("the column map was not reloaded; the old one stays", "error", err)
		w.Telemetry.ReloadFailures.Add(1)
		event.Outcome, event.Message = "error", err.Error()
		w.Audit.Record(event)
		return false
	}
	if reflect.DeepEqual(next, w.config) {
		w.Log.Info("the column map is unchanged", "reason", reason)
		return false
	}
	for _, key := range fixedAtStart(w.config, next) {
		w.Log.Warn("a changed setting takes effect only after a restart", "key", key)
	}
	w.config = next
	w.Log.Info("the column map was reloaded", "reason", reason)
	w.Audit.Record(event)
	return true
}

// fixedAtStart names the changed settings that a running proxy cannot adopt.
func fixedAtStart(old, next *config.File) []string {
	var keys []string
	for key, changed := range map[string]bool{
		"listen":    old.Listen != next.Listen,
		"database":  old.Database != next.Database,
		"audit":     old.Audit != next.Audit,
		"console":   old.Console != next.Console,
		"telemetry": old.Telemetry != next.Telemetry,
	} {
		if changed {
			keys = append(keys, key)
		}
	}
	return keys
}
