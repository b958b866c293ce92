package telemetry

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetricgrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
)

// The SDK reads most OTEL_* variables itself, but not those that choose an exporter.

// exported reports whether the environment asks for a signal, "METRICS" or "TRACES", over OTLP.
func exported(signal string) bool {
	if strings.EqualFold(os.Getenv("OTEL_SDK_DISABLED"), "true") {
		return false
	}
	if names := os.Getenv("OTEL_" + signal + "_EXPORTER"); names != "" {
		return slices.Contains(strings.Split(strings.ToLower(strings.ReplaceAll(names, " ", "")), ","), "otlp")
	}
	return otlpSetting(signal, "ENDPOINT") != ""
}

func otlpSetting(signal, name string) string {
	return cmp.Or(os.Getenv("OTEL_EXPORTER_OTLP_"+signal+"_"+name), os.Getenv("OTEL_EXPORTER_OTLP_"+name))
}

func overGRPC(signal string) (bool, error) {
	switch protocol := otlpSetting(signal, "PROTOCOL"); protocol {
	case "grpc":
		return true, nil
	case "", "http/protobuf":
		return false, nil
	default:
		return false, fmt.Errorf("OTLP protocol %q is not supported: set OTEL_EXPORTER_OTLP_PROTOCOL to http/protobuf or grpc", protocol)
	}
}

func metricExporter(ctx context.Context) (sdkmetric.Exporter, error) {
	grpc, err := overGRPC("METRICS")
	if err != nil {
		return nil, err
	}
	if grpc {
		return otlpmetricgrpc.New(ctx)
	}
	return otlpmetrichttp.New(ctx)
}

func spanExporter(ctx context.Context) (sdktrace.SpanExporter, error) {
	grpc, err := overGRPC("TRACES")
	if err != nil {
		return nil, err
	}
	if grpc {
		return otlptracegrpc.New(ctx)
	}
	return otlptracehttp.New(ctx)
}
