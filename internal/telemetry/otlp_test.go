package telemetry

import (
	"bytes"
	"encoding/hex"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	colmetrics "go.opentelemetry.io/proto/otlp/collector/metrics/v1"
	coltrace "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/protobuf/proto"

	"pgseal/audit"
)

const parent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"

// receiver is a collector on loopback, for OTLP over HTTP and over gRPC.
type receiver struct {
	mu      sync.Mutex
	metrics colmetrics.ExportMetricsServiceRequest
	traces  coltrace.ExportTraceServiceRequest
}

func newReceiver(t *testing.T) *receiver {
	r := &receiver{}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if err := r.receive(w, req); err != nil || req.Header.Get("Tenant") != "blue" {
			t.Errorf("%s: %v, with headers %v", req.URL, err, req.Header)
		}
	}))
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	t.Cleanup(server.Close)
	t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", server.URL)
	t.Setenv("OTEL_EXPORTER_OTLP_HEADERS", "tenant=blue")
	return r
}

func (r *receiver) receive(w http.ResponseWriter, req *http.Request) error {
	body, err := io.ReadAll(req.Body)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", req.Header.Get("Content-Type"))
	if emptyMessage := make([]byte, 5); req.ProtoMajor == 2 {
		w.Header().Set("Trailer", "Grpc-Status")
		_, _ = w.Write(emptyMessage)
		w.Header().Set("Grpc-Status", "0")
		body = body[len(emptyMessage):]
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if strings.Contains(req.URL.Path, "metrics") {
		return proto.Unmarshal(body, &r.metrics)
	}
	return proto.Unmarshal(body, &r.traces)
}

func TestExport(t *testing.T) {
	for _, protocol := range []string{"", "http/protobuf", "grpc"} {
		t.Run(protocol, func(t *testing.T) {
			r := newReceiver(t)
			t.Setenv("OTEL_EXPORTER_OTLP_PROTOCOL", protocol)
			t.Setenv("OTEL_SERVICE_NAME", "shop-proxy")
			tel := start(t)
			tel.Sealed.Add(7)
			began := time.Now().Add(-time.Second)
			tel.Trace(began, &audit.Event{Outcome: "denied", Role: "caf\xe9", Statement: "SELECT ssn FROM t WHERE id = ?", Purpose: "private"}, parent)
			tel.KeyCall("unwrap", time.Millisecond, nil)
			must(t, tel.Shutdown(t.Context()))

			r.mu.Lock()
			defer r.mu.Unlock()
			var sealed int64
			for _, m := range r.metrics.ResourceMetrics[0].ScopeMetrics[0].Metrics {
				if m.Name == "pgseal.values.sealed" {
					sealed = m.GetSum().DataPoints[0].GetAsInt()
				}
			}
			if sealed != 7 || !strings.Contains(r.metrics.String(), "shop-proxy") {
				t.Errorf("metrics: %v", &r.metrics)
			}
			spans := r.traces.ResourceSpans[0].ScopeSpans[0].Spans
			encoded, err := proto.Marshal(spans[0])
			must(t, err)
			if len(spans) != 2 || spans[1].Name != "key service unwrap" ||
				hex.EncodeToString(spans[0].TraceId) != parent[3:35] || spans[0].StartTimeUnixNano != uint64(began.UnixNano()) ||
				!bytes.Contains(encoded, []byte("WHERE id = ?")) || bytes.Contains(encoded, []byte("private")) {
				t.Errorf("spans: %v", spans)
			}
		})
	}
}

func TestVariablesChooseTheSignals(t *testing.T) {
	for _, c := range []struct {
		name, value     string
		metrics, traces int
	}{
		{"OTEL_SDK_DISABLED", "TRUE", 0, 0},
		{"OTEL_METRICS_EXPORTER", "none", 0, 1},
		{"OTEL_METRICS_EXPORTER", "prometheus, otlp", 1, 1},
		{"OTEL_TRACES_EXPORTER", "none", 1, 0},
		{"OTEL_TRACES_SAMPLER", "always_off", 1, 0},
	} {
		t.Run(c.name+"="+c.value, func(t *testing.T) {
			r := newReceiver(t)
			t.Setenv(c.name, c.value)
			tel := start(t)
			tel.Trace(time.Now(), &audit.Event{}, "")
			must(t, tel.Shutdown(t.Context()))
			r.mu.Lock()
			defer r.mu.Unlock()
			if len(r.metrics.ResourceMetrics) != c.metrics || len(r.traces.ResourceSpans) != c.traces {
				t.Errorf("got %d metrics and %d traces", len(r.metrics.ResourceMetrics), len(r.traces.ResourceSpans))
			}
		})
	}
}

func TestUnknownProtocol(t *testing.T) {
	newReceiver(t)
	t.Setenv("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "pigeon")
	if _, err := New(t.Context()); err == nil || !strings.Contains(err.Error(), "http/protobuf or grpc") {
		t.Errorf("got %v", err)
	}
}
