// Package telemetry reports what a replica does: Prometheus metrics,
// OpenTelemetry traces and one log line per run. It works once per run and once
// per scrape, never per delta, and it sees no tokens, and no message text but what a
// failure quotes.
package telemetry

import (
	"cmp"
	"context"
	"strings"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/config"
)

// Options is what a [Telemetry] is built from.
type Options struct {
	Version string
	Tracing config.Tracing
	Log     zerolog.Logger
}

// Telemetry is goroutine-safe.
type Telemetry struct {
	log     zerolog.Logger
	metrics *metrics
	tracer  *tracer // nil while tracing is off
}

// New contacts no one.
func New(o Options) (*Telemetry, error) {
	t := &Telemetry{log: o.Log, metrics: newMetrics(o.Version)}
	if o.Tracing.Endpoint == "" {
		return t, nil
	}
	var err error
	t.tracer, err = newTracer(o)
	return t, err
}

// Observe is [core.Options.Observe].
func (t *Telemetry) Observe(run core.RunInfo, caller *core.Caller) func(core.Report) {
	span := t.tracer.start(run, caller)
	return func(report core.Report) {
		report.Code = shortCode(report.Code)
		run.Upstream, run.UpstreamDialect = cmp.Or(report.Upstream, run.Upstream), cmp.Or(report.UpstreamDialect, run.UpstreamDialect)
		t.metrics.countRun(run, report)
		t.logRun(run, report, span.traceID())
		span.end(report)
	}
}

// Close sends the spans that wait, for as long as ctx allows.
func (t *Telemetry) Close(ctx context.Context) {
	if t.tracer == nil {
		return
	}
	if err := t.tracer.provider.Shutdown(ctx); err != nil {
		t.log.Warn().Err(err).Msg("the last traces did not reach the collector")
	}
}

// ending names how a run left this replica.
func ending(report core.Report) string {
	if !report.State.Ended() {
		return "handed_over"
	}
	return string(report.State)
}

// shortCode keeps out the prose that some agents put where a code belongs, since it may quote the user.
func shortCode(code string) string {
	if len(code) > 64 || strings.ContainsAny(code, " \t\r\n") {
		return "other"
	}
	return code
}
