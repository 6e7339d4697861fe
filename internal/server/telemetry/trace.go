package telemetry

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"time"

	"github.com/rs/zerolog"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/dragoman/dragoman/core"
)

type tracer struct {
	provider *sdk.TracerProvider
	spans    trace.Tracer
}

func newTracer(o Options) (*tracer, error) {
	endpoint, err := url.Parse(o.Tracing.Endpoint)
	if err != nil {
		return nil, errors.New("tracing.endpoint: the URL is malformed")
	}
	if endpoint.Path == "" || endpoint.Path == "/" {
		endpoint.Path = "/v1/traces"
	}
	direct := func(*http.Request) (*url.URL, error) { return nil, nil }
	exporter, err := otlptracehttp.New(context.Background(), otlptracehttp.WithEndpointURL(endpoint.String()), otlptracehttp.WithProxy(direct))
	if err != nil {
		return nil, fmt.Errorf("tracing: %w", err)
	}
	// The SDK lays these over OTEL_RESOURCE_ATTRIBUTES, so the variables are merged in again to win.
	service, _ := resource.Merge( // the first has no schema that could conflict
		resource.NewSchemaless(attribute.String("service.name", "dragoman"), attribute.String("service.version", o.Version)),
		resource.Environment())
	provider := sdk.NewTracerProvider(
		sdk.WithBatcher(loggingExporter{exporter, o.Log}), sdk.WithResource(service),
		sdk.WithSampler(sdk.ParentBased(sdk.TraceIDRatioBased(o.Tracing.SampleRatio))))
	return &tracer{provider, provider.Tracer("github.com/dragoman/dragoman")}, nil
}

// loggingExporter keeps failures from the SDK's global handler, which would print them outside the log.
type loggingExporter struct {
	sdk.SpanExporter
	log zerolog.Logger
}

func (e loggingExporter) ExportSpans(ctx context.Context, spans []sdk.ReadOnlySpan) error {
	if err := e.SpanExporter.ExportSpans(ctx, spans); err != nil {
		e.log.Warn().Err(err).Int("spans", len(spans)).Msg("cannot send traces")
	}
	return nil
}

// runSpan is nil while tracing is off.
type runSpan struct {
	span  trace.Span
	began time.Time
}

// start continues the caller's trace, and makes the new span the parent that the upstream sees.
func (t *tracer) start(run core.RunInfo, caller *core.Caller) *runSpan {
	if t == nil {
		return nil
	}
	began, headers := time.Now(), propagation.MapCarrier{}
	maps.Copy(headers, caller.Headers) // other runs of the same connection share the caller's map
	ctx := propagation.TraceContext{}.Extract(context.Background(), headers)
	ctx, span := t.spans.Start(ctx, "run "+run.Upstream, trace.WithSpanKind(trace.SpanKindServer), trace.WithTimestamp(began), trace.WithAttributes(
		attribute.String("dragoman.run", run.ID), attribute.String("dragoman.session", run.Session),
		attribute.String("dragoman.tenant", run.Principal.Tenant), attribute.String("dragoman.client", run.Dialect),
		attribute.String("dragoman.upstream", run.Upstream), attribute.String("dragoman.upstream_dialect", run.UpstreamDialect)))
	delete(headers, "tracestate") // Inject restores it if it belongs to this trace
	propagation.TraceContext{}.Inject(ctx, headers)
	caller.Headers = headers
	return &runSpan{span, began}
}

func (s *runSpan) traceID() string {
	if s == nil {
		return ""
	}
	return s.span.SpanContext().TraceID().String()
}

func (s *runSpan) end(report core.Report) {
	if s == nil {
		return
	}
	s.span.SetAttributes(
		attribute.String("dragoman.ending", ending(report)), attribute.Int64("dragoman.events", report.Events),
		attribute.Int("dragoman.malformed", report.Malformed), attribute.Int("dragoman.reconnects", report.Reconnects))
	if report.Upstream != "" { // which may be a fallback
		s.span.SetAttributes(attribute.String("dragoman.upstream", report.Upstream), attribute.String("dragoman.upstream_dialect", report.UpstreamDialect))
	}
	if report.FirstToken > 0 {
		s.span.AddEvent("first token", trace.WithTimestamp(s.began.Add(report.FirstToken)))
	}
	if report.State == core.StateError {
		s.span.SetStatus(codes.Error, report.Code)
		s.span.SetAttributes(attribute.String("dragoman.reason", report.Reason))
	}
	s.span.End()
}
