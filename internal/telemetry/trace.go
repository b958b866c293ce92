package telemetry

import (
	"bytes"
	"context"
	"regexp"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"pgseal/audit"
)

func (t *Telemetry) startTraces(ctx context.Context, service *resource.Resource) error {
	if !exported("TRACES") {
		return nil
	}
	exporter, err := spanExporter(ctx)
	if err != nil {
		return err
	}
	t.traces = sdktrace.NewTracerProvider(sdktrace.WithResource(service), sdktrace.WithBatcher(exporter))
	t.tracer = t.traces.Tracer(scope)
	return nil
}

// Tracing reports whether traces are exported.
func (t *Telemetry) Tracing() bool { return t.tracer != nil }

// Trace records the span of a statement that has just ended. Taking it from the
// audit event keeps values out. The parent is a W3C traceparent, or empty.
func (t *Telemetry) Trace(start time.Time, e *audit.Event, parent string) {
	if !t.Tracing() {
		return
	}
	ctx := propagation.TraceContext{}.Extract(context.Background(), propagation.MapCarrier{"traceparent": parent})
	attributes := []attribute.KeyValue{
		attribute.String("db.system.name", "postgresql"),
		attribute.Int64("db.response.returned_rows", e.Rows),
		attribute.StringSlice("pgseal.columns", e.Columns),
	}
	for key, text := range map[string]string{
		"db.query.text": e.Statement, "db.response.status_code": e.SQLState,
		"pgseal.outcome": e.Outcome, "pgseal.role": e.Role, "pgseal.rule": e.Rule,
	} {
		if text != "" { // one invalid string would make the exporter drop its whole batch
			attributes = append(attributes, attribute.String(key, strings.ToValidUTF8(text, "\uFFFD")))
		}
	}
	t.span(ctx, "statement", start, e.Outcome != "ok", attributes)
}

func (t *Telemetry) span(ctx context.Context, name string, start time.Time, failed bool, attributes []attribute.KeyValue) {
	_, span := t.tracer.Start(ctx, name, trace.WithTimestamp(start), trace.WithAttributes(attributes...))
	if failed {
		span.SetStatus(codes.Error, "")
	}
	span.End()
}

var parentComment = regexp.MustCompile(`^/\*(?:[^*]*,)? ?traceparent='(00-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2})'[^*]*\*/[;\s]*$`)

// Parent returns the traceparent in a comment that ends sql, where sqlcommenter puts it, or "".
func Parent(sql []byte) string {
	end := sql[max(len(sql)-1024, 0):]
	if match := parentComment.FindSubmatch(end[max(bytes.LastIndex(end, []byte("/*")), 0):]); match != nil {
		return string(match[1])
	}
	return ""
}
