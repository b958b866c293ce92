// Package telemetry counts what the proxy does, and offers the counts and
// traces over OTLP and to Prometheus. Counting is an atomic add: exporters read
// the counters when they collect.
package telemetry

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel/attribute"
	otelprom "go.opentelemetry.io/otel/exporters/prometheus"
	"go.opentelemetry.io/otel/metric"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
)

const scope = "pgseal"

// Telemetry is safe for concurrent use.
type Telemetry struct {
	// Statements, by outcome. Failed is for pgseal's other errors, such as XX001 and 58000.
	Untouched, Rewritten, Denied, Unsupported, Failed atomic.Int64

	// Values.
	Sealed, Opened, Masked, Searched atomic.Int64
	OpenFailures, OldKeyUses         atomic.Int64

	PlanHits, PlanMisses atomic.Int64
	Connections          atomic.Int64 // open now
	LoginFailures        atomic.Int64
	ReloadFailures       atomic.Int64

	revealed   sync.Map // role name to *atomic.Int64
	keyErrors  atomic.Int64
	keyLatency metric.Float64Histogram

	registry *prometheus.Registry
	meters   *sdkmetric.MeterProvider
	traces   *sdktrace.TracerProvider // nil unless traces are exported
	tracer   trace.Tracer
}

// New sets up the exporters that the OTEL_* variables ask for. Without any, nothing is dialled.
func New(ctx context.Context) (*Telemetry, error) {
	t := &Telemetry{registry: prometheus.NewRegistry()}
	t.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	service, err := resource.New(ctx, resource.WithAttributes(attribute.String("service.name", scope)),
		resource.WithTelemetrySDK(), resource.WithHost(), resource.WithFromEnv())
	if err == nil {
		err = t.startMetrics(ctx, service)
	}
	if err != nil {
		return nil, fmt.Errorf("set up metrics: %w", err)
	}
	if err := t.startTraces(ctx, service); err != nil {
		return nil, errors.Join(fmt.Errorf("set up traces: %w", err), t.Shutdown(ctx))
	}
	return t, nil
}

func (t *Telemetry) startMetrics(ctx context.Context, service *resource.Resource) error {
	scraped, err := otelprom.New(otelprom.WithRegisterer(t.registry), otelprom.WithoutScopeInfo())
	if err != nil {
		return err
	}
	options := []sdkmetric.Option{sdkmetric.WithResource(service), sdkmetric.WithReader(scraped)}
	if exported("METRICS") {
		exporter, err := metricExporter(ctx)
		if err != nil {
			return err
		}
		options = append(options, sdkmetric.WithReader(sdkmetric.NewPeriodicReader(exporter)))
	}
	t.meters = sdkmetric.NewMeterProvider(options...)
	return t.registerCounters()
}

// Shutdown exports what is waiting, for as long as ctx allows.
func (t *Telemetry) Shutdown(ctx context.Context) error {
	var err error
	if t.traces != nil {
		err = t.traces.Shutdown(ctx)
	}
	return errors.Join(err, t.meters.Shutdown(ctx))
}

// Handler serves /metrics, /healthz and /readyz. The text of ready's error is shown to anyone who asks.
func (t *Telemetry) Handler(ready func() error) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(t.registry, promhttp.HandlerOpts{
		DisableCompression: true, // a compressor costs more memory than the whole page
	}))
	mux.HandleFunc("GET /healthz", probe(func() error { return nil }))
	mux.HandleFunc("GET /readyz", probe(ready))
	return mux
}

func probe(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok")
	}
}
