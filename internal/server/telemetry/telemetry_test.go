package telemetry

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	spans "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/mapping"
)

func TestMain(m *testing.M) { leaks.Main(m) }

const (
	traceID = "4bf92f3577b34da6a3ce929d0e0e4736"
	spanID  = "00f067aa0ba902b7"
)

var aRun = core.RunInfo{
	ID: "r1", Session: "s1", Principal: core.Principal{Tenant: "acme", User: "alice"}, Dialect: "agui", Upstream: "legacy", UpstreamDialect: "hermes",
}

func start(t *testing.T, format string, tracing config.Tracing) (*Telemetry, *strings.Builder) {
	log := new(strings.Builder)
	telemetry, err := New(Options{Version: "1.2.3", Tracing: tracing, Log: NewLogger(log, format)})
	if err != nil {
		t.Fatal(err)
	}
	return telemetry, log
}

func wantAll(t *testing.T, got string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			t.Errorf("no %q in:\n%s", text, got)
		}
	}
}

func TestMetrics(t *testing.T) {
	telemetry, _ := start(t, "json", config.Tracing{})
	telemetry.Observe(aRun, &core.Caller{})(core.Report{State: core.StateDone, FirstToken: time.Second / 4, Duration: 2 * time.Second})
	telemetry.Observe(aRun, &core.Caller{})(core.Report{State: core.StateRunning, Duration: time.Hour})
	for _, status := range []int{200, 302, 429, 429, 1000} {
		telemetry.CountResponse(status)
	}
	tables, err := mapping.Load("testdata/noisy.yaml")
	if err != nil {
		t.Fatal(err)
	}
	before, _ := tables.Table("noisy").Dropped()
	if err := tables.Table("noisy").NewDecoder().Decode(&event.Frame{Data: []byte("{}")}, nil); err != nil {
		t.Fatal(err)
	}
	stats := core.Stats{Runs: 1, Watchers: 2, Unstored: 3, Lag: 4 * time.Second, Events: 5, Dropped: 6, Malformed: 7, Reconnects: 8, Takeovers: 9, StoreErrors: 10}
	hold := budget.Process.Hold(budget.Frames, "")
	defer hold.Close()
	hold.Force(11)
	scraped := httptest.NewRecorder()
	telemetry.Handler(Replica{
		Stats: func() core.Stats { return stats }, Tables: func() *mapping.Set { return tables },
		Health: func() error { return errors.New("full") }, Draining: func() bool { return true },
		Upstreams: func() map[string]core.UpstreamHealth { return nil },
	}).ServeHTTP(scraped, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for _, sample := range []string{
		`runs_total{client="agui",ending="done",upstream="legacy",upstream_dialect="hermes"} 1`,
		`runs_total{client="agui",ending="handed_over",upstream="legacy",upstream_dialect="hermes"} 1`,
		`first_token_seconds_sum{upstream="legacy"} 0.25`, `first_token_seconds_count{upstream="legacy"} 1`,
		`run_duration_seconds_sum{upstream="legacy"} 2`, `refusals_total{status="429"} 2`,
		fmt.Sprintf(`table_drops_total{dialect="noisy",direction="decode"} %d`, before+1), `table_drops_total{dialect="noisy",direction="encode"} 0`,
		"live_runs 1", "open_streams 2", "journal_pending_bytes 3", "journal_lag_seconds 4", "events_total 5", "lag_drops_total 6",
		"malformed_frames_total 7", "reconnects_total 8", "takeovers_total 9", "journal_errors_total 10", "store_up 0", "draining 1",
		"memory_held_bytes 11", "memory_waiting 0",
	} {
		wantAll(t, scraped.Body.String(), "\ndragoman_"+sample+"\n")
	}
	wantAll(t, scraped.Body.String(), `version="1.2.3"} 1`, "\ngo_goroutines ")
	if n := strings.Count(scraped.Body.String(), "dragoman_refusals_total{"); n != 1 {
		t.Errorf("%d series of refusals", n)
	}
}

func TestARunIsOneLogLine(t *testing.T) {
	hostile := aRun
	hostile.Session = "s\n\x1b[2Jforged"
	for format, want := range map[string][]string{
		"auto":    {`"level":"warn"`, `"run":"r1"`, `"user":"alice"`, `"ending":"error"`, `"code":"other"`, `"duration_ms":1500`, `"reconnects":2`},
		"console": {"WRN run ", "run=r1", "ending=error"},
	} {
		telemetry, log := start(t, format, config.Tracing{})
		telemetry.Observe(hostile, &core.Caller{Token: "secret"})(core.Report{
			State: core.StateError, Code: "cannot tell the secret", Duration: 1500 * time.Millisecond, Reconnects: 2,
		})
		line := log.String()
		if wantAll(t, line, want...); strings.Count(line, "\n") != 1 || strings.Contains(line, "\x1b") || strings.Contains(line, "secret") {
			t.Errorf("%s: %q", format, line)
		}
	}
}

// traced reports one failed run, and returns the headers for its upstream, its log and the spans that reached the collector.
func traced(t *testing.T, ratio float64, status int, headers map[string]string) (map[string]string, string, []*spans.Span) {
	received := make(chan []*spans.Span, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var export collector.ExportTraceServiceRequest
		body, _ := io.ReadAll(r.Body)
		if err := proto.Unmarshal(body, &export); err != nil || r.URL.Path != "/v1/traces" {
			t.Errorf("%s: %v", r.URL.Path, err)
		}
		wantAll(t, export.GetResourceSpans()[0].GetResource().String(), `"dragoman"`, `"1.2.3"`)
		received <- export.GetResourceSpans()[0].GetScopeSpans()[0].GetSpans()
		w.WriteHeader(status)
	}))
	telemetry, log := start(t, "json", config.Tracing{Endpoint: server.URL, SampleRatio: ratio})
	caller := core.Caller{Headers: headers}
	telemetry.Observe(aRun, &caller)(core.Report{State: core.StateError, Code: "overloaded", Reason: "it answered 529", FirstToken: time.Second})
	telemetry.Close(t.Context())
	server.Close()
	close(received)
	return caller.Headers, log.String(), <-received
}

func TestASpanContinuesTheCallersTraceToTheUpstream(t *testing.T) {
	parent := "00-" + traceID + "-" + spanID + "-01"
	given := map[string]string{"traceparent": parent, "tracestate": "a=b", "X-User-Timezone": "UTC"}
	passed, log, got := traced(t, 0, http.StatusOK, given)
	if len(got) != 1 {
		t.Fatalf("%d spans", len(got))
	}
	span := got[0]
	if hex.EncodeToString(span.GetParentSpanId()) != spanID || span.GetStatus().GetMessage() != "overloaded" || len(span.GetEvents()) != 1 {
		t.Errorf("the span is %v", span)
	}
	want := map[string]string{"traceparent": fmt.Sprintf("00-%s-%x-01", traceID, span.GetSpanId()), "tracestate": "a=b", "X-User-Timezone": "UTC"}
	if !maps.Equal(passed, want) || given["traceparent"] != parent {
		t.Errorf("the upstream gets %v, want %v; the caller's are now %v", passed, want, given)
	}
	wantAll(t, log, `"trace_id":"`+traceID, `"reason":"it answered 529"`)
	wantAll(t, span.String(), "dragoman.reason", "it answered 529")
}

func TestTracesThatStartHere(t *testing.T) {
	passed, log, got := traced(t, 1, http.StatusBadRequest, map[string]string{"traceparent": "garbage", "tracestate": "a=b"})
	if len(got) != 1 || len(got[0].GetParentSpanId()) != 0 || len(passed) != 1 || !strings.HasSuffix(passed["traceparent"], "-01") {
		t.Errorf("the spans are %v, and the upstream gets %v", got, passed)
	}
	wantAll(t, log, "cannot send traces")
	if passed, _, got = traced(t, 0, http.StatusOK, nil); len(got) != 0 || !strings.HasSuffix(passed["traceparent"], "-00") {
		t.Errorf("unsampled: the spans are %v, and the upstream gets %v", got, passed)
	}
}

func TestWithoutTracingHeadersPassUnchanged(t *testing.T) {
	telemetry, log := start(t, "json", config.Tracing{})
	caller := core.Caller{Headers: map[string]string{"traceparent": "as given"}}
	telemetry.Observe(aRun, &caller)(core.Report{State: core.StateDone})
	if caller.Headers["traceparent"] != "as given" || strings.Contains(log.String(), "trace_id") {
		t.Errorf("%v, %s", caller.Headers, log)
	}
}
