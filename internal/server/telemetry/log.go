package telemetry

import (
	"io"
	"os"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
)

// NewLogger writes in a format of the configuration: console, json, or auto,
// which is console on a terminal.
func NewLogger(out io.Writer, format string) zerolog.Logger {
	file, isFile := out.(*os.File)
	terminal := isFile && isatty.IsTerminal(file.Fd())
	if format == "console" || format == "auto" && terminal {
		out = zerolog.ConsoleWriter{Out: out, TimeFormat: time.TimeOnly, NoColor: !terminal || os.Getenv("NO_COLOR") != ""}
	}
	return zerolog.New(zerolog.SyncWriter(out)).With().Timestamp().Logger()
}

func (t *Telemetry) logRun(run core.RunInfo, report core.Report, traceID string) {
	level := zerolog.InfoLevel
	if report.State == core.StateError {
		level = zerolog.WarnLevel
	}
	line := t.log.WithLevel(level).
		Str("run", run.ID).Str("session", run.Session).Str("tenant", run.Principal.Tenant).Str("user", run.Principal.User).
		Str("client", run.Dialect).Str("upstream", run.Upstream).Str("upstream_dialect", run.UpstreamDialect).
		Str("ending", ending(report)).Int64("duration_ms", report.Duration.Milliseconds()).Int64("events", report.Events)
	if report.FirstToken > 0 {
		line.Int64("first_token_ms", report.FirstToken.Milliseconds())
	}
	if report.Code != "" {
		line.Str("code", report.Code)
	}
	if report.Reason != "" {
		line.Str("reason", report.Reason)
	}
	if report.Malformed > 0 {
		line.Int("malformed", report.Malformed)
	}
	if report.Reconnects > 0 {
		line.Int("reconnects", report.Reconnects)
	}
	if traceID != "" {
		line.Str("trace_id", traceID)
	}
	line.Msg("run")
}
