package telemetry

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

// Every series is reported from zero on. Otherwise Prometheus would miss its
// first increase, and that is the one that an alert is waiting for.
func (t *Telemetry) registerCounters() error {
	type series map[string]*atomic.Int64
	counters := []struct {
		name, help string
		observe    metric.Int64Callback
	}{
		{"statements", "Statements, by what pgseal did with them.", labelled("outcome", series{
			"untouched": &t.Untouched, "rewritten": &t.Rewritten, "denied": &t.Denied, "unsupported": &t.Unsupported, "error": &t.Failed,
		})},
		{"values.sealed", "Values sealed.", single(&t.Sealed)},
		{"values.opened", "Values opened.", single(&t.Opened)},
		{"values.masked", "Values shown as a mask.", single(&t.Masked)},
		{"values.searched", "Values hashed for a search.", single(&t.Searched)},
		{"values.revealed", "Values shown in plaintext, by role.", t.observeRevealed},
		{"open.failures", "Stored values that failed to open.", single(&t.OpenFailures)},
		{"old_key.uses", "Values opened with a key version that is not the current one.", single(&t.OldKeyUses)},
		{"key_service.errors", "Calls to the key service that failed.", single(&t.keyErrors)},
		{"plan_cache.lookups", "Lookups in the plan cache.", labelled("result", series{"hit": &t.PlanHits, "miss": &t.PlanMisses})},
		{"login.failures", "Logins that failed.", single(&t.LoginFailures)},
		{"reload.failures", "Reloads of the column map that were rejected.", single(&t.ReloadFailures)},
	}
	meter := t.meters.Meter(scope)
	for _, c := range counters {
		if _, err := meter.Int64ObservableCounter("pgseal."+c.name, metric.WithDescription(c.help), metric.WithInt64Callback(c.observe)); err != nil {
			return err
		}
	}
	_, err := meter.Int64ObservableUpDownCounter("pgseal.connections",
		metric.WithDescription("Client connections that are open."), metric.WithInt64Callback(single(&t.Connections)))
	if err != nil {
		return err
	}
	t.keyLatency, err = meter.Float64Histogram("pgseal.key_service.duration",
		metric.WithDescription("Time taken by calls to the key service."), metric.WithUnit("s"),
		metric.WithExplicitBucketBoundaries(.001, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10))
	return err
}

func single(counter *atomic.Int64) metric.Int64Callback {
	return func(_ context.Context, o metric.Int64Observer) error {
		o.Observe(counter.Load())
		return nil
	}
}

func labelled(label string, counters map[string]*atomic.Int64) metric.Int64Callback {
	return func(_ context.Context, o metric.Int64Observer) error {
		for value, counter := range counters {
			o.Observe(counter.Load(), metric.WithAttributes(attribute.String(label, value)))
		}
		return nil
	}
}

// Revealed returns the counter of values revealed to a role, which a session
// may keep. Call it for each role when a map is loaded, so that the series
// starts at zero, and only for roles in a map, so that their number is bounded.
func (t *Telemetry) Revealed(role string) *atomic.Int64 {
	counter, ok := t.revealed.Load(role)
	if !ok {
		counter, _ = t.revealed.LoadOrStore(role, new(atomic.Int64))
	}
	return counter.(*atomic.Int64)
}

func (t *Telemetry) observeRevealed(_ context.Context, o metric.Int64Observer) error {
	for role, counter := range t.revealed.Range {
		o.Observe(counter.(*atomic.Int64).Load(), metric.WithAttributes(attribute.String("role", role.(string))))
	}
	return nil
}

// KeyCall records a call to the key service that has just ended.
func (t *Telemetry) KeyCall(operation string, took time.Duration, err error) {
	failed := err != nil && !errors.Is(err, context.Canceled) // a caller that gave up says nothing of the service
	if failed {
		t.keyErrors.Add(1)
	}
	t.keyLatency.Record(context.Background(), took.Seconds(), metric.WithAttributes(attribute.String("operation", operation)))
	if t.Tracing() {
		t.span(context.Background(), "key service "+operation, time.Now().Add(-took), failed, nil)
	}
}
