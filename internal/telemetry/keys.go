package telemetry

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"pgseal/internal/keyring"
)

const statusTimeout = 2 * time.Second

var keyStates = []keyring.KeyState{keyring.Next, keyring.Current, keyring.Retired, keyring.Disabled, keyring.Destroyed}

// WatchKeys reports the keyring, which it reads at each collection: commands
// change keys in other processes, so no counter in the proxy would see it.
// While status fails, its last answer stands, so that an outage ends no alert.
func (t *Telemetry) WatchKeys(status func(context.Context) ([]keyring.KeyStatus, error)) error {
	meter := t.meters.Meter(scope)
	versions, err1 := meter.Int64ObservableGauge("pgseal.keys.versions", metric.WithDescription("Key versions, by state."))
	overdue, err2 := meter.Float64ObservableGauge("pgseal.keys.overdue", metric.WithDescription("1 if a key is past due for rotation, else 0."))
	readable, err3 := meter.Float64ObservableGauge("pgseal.keys.readable", metric.WithDescription("1 if the keyring could be read just now, else 0."))
	if err := errors.Join(err1, err2, err3); err != nil {
		return err
	}
	var known atomic.Pointer[[]keyring.KeyStatus]
	known.Store(new([]keyring.KeyStatus))
	_, err := meter.RegisterCallback(func(ctx context.Context, o metric.Observer) error {
		ctx, cancel := context.WithTimeout(ctx, statusTimeout)
		defer cancel()
		list, err := status(ctx)
		if err == nil {
			known.Store(&list)
		}
		o.ObserveFloat64(readable, truth(err == nil))
		for key, s := range summarize(*known.Load()) {
			labels := metric.WithAttributes(attribute.String("column", key.column), attribute.String("purpose", string(key.purpose)))
			o.ObserveFloat64(overdue, truth(s.overdue), labels)
			for _, state := range keyStates {
				o.ObserveInt64(versions, s.versions[state], labels, metric.WithAttributes(attribute.String("state", string(state))))
			}
		}
		return nil
	}, versions, overdue, readable)
	return err
}

type keyName struct {
	column  string
	purpose keyring.Purpose
}

type keySummary struct {
	versions map[keyring.KeyState]int64
	overdue  bool
}

func summarize(list []keyring.KeyStatus) map[keyName]*keySummary {
	keys := map[keyName]*keySummary{}
	for _, k := range list {
		name := keyName{k.Column, k.Purpose}
		if keys[name] == nil {
			keys[name] = &keySummary{versions: map[keyring.KeyState]int64{}}
		}
		keys[name].versions[k.State]++
		keys[name].overdue = keys[name].overdue || k.Overdue
	}
	return keys
}
