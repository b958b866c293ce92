package telemetry

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"pgseal/audit"
	"pgseal/internal/catalog"
)

func (t *Telemetry) gauge(name, unit, help string, observe func(metric.Float64Observer)) error {
	_, err := t.meters.Meter(scope).Float64ObservableGauge("pgseal."+name, metric.WithUnit(unit), metric.WithDescription(help),
		metric.WithFloat64Callback(func(_ context.Context, o metric.Float64Observer) error {
			observe(o)
			return nil
		}))
	return err
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// WatchAudit reports the log's health.
func (t *Telemetry) WatchAudit(log *audit.Log) error {
	return errors.Join(
		t.gauge("audit.writable", "", "1 while the audit log can be written, else 0.", func(o metric.Float64Observer) {
			o.Observe(truth(log.Err() == nil))
		}),
		t.gauge("audit.lag", "s", "Age of the oldest audit event that has not reached a stage.", func(o metric.Float64Observer) {
			disk, database := log.Lag()
			o.Observe(disk.Seconds(), metric.WithAttributes(attribute.String("stage", "disk")))
			o.Observe(database.Seconds(), metric.WithAttributes(attribute.String("stage", "database")))
		}),
	)
}

// WatchCatalog reports drift in the catalog that current returns.
func (t *Telemetry) WatchCatalog(current func() *catalog.Catalog) error {
	return t.gauge("drift.relations", "", "Relations that contradict the column map.", func(o metric.Float64Observer) {
		var drifted float64
		for _, namesakes := range current().Relations {
			for _, r := range namesakes {
				drifted += truth(r.Drift != "")
			}
		}
		o.Observe(drifted)
	})
}
