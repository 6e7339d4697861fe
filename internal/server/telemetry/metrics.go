package telemetry

import (
	"net/http"
	"runtime"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/dragoman/dragoman/core"
)

// metrics takes label values only from the code and the configuration, so no caller can add a series.
type metrics struct {
	registry             *prometheus.Registry
	runs, refusals       *prometheus.CounterVec
	tokens, cost         *prometheus.CounterVec
	firstToken, duration *prometheus.HistogramVec
}

func newMetrics(version string) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(registry)
	add.NewGauge(prometheus.GaugeOpts{
		Name: "dragoman_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version, "go_version": runtime.Version()},
	}).Set(1)
	return &metrics{
		registry: registry,
		runs: add.NewCounterVec(prometheus.CounterOpts{
			Name: "dragoman_runs_total", Help: "Runs that ended on this replica or left it.",
		}, []string{"client", "upstream", "upstream_dialect", "ending"}),
		refusals: add.NewCounterVec(prometheus.CounterOpts{
			Name: "dragoman_refusals_total", Help: "HTTP requests answered with a status of 400 or more.",
		}, []string{"status"}),
		tokens: add.NewCounterVec(prometheus.CounterOpts{
			Name: "dragoman_tokens_total", Help: "Tokens of the runs that ended on this replica.",
		}, []string{"upstream", "direction"}),
		cost: add.NewCounterVec(prometheus.CounterOpts{
			Name: "dragoman_cost_dollars_total", Help: "What those runs cost.",
		}, []string{"upstream"}),
		firstToken: add.NewHistogramVec(prometheus.HistogramOpts{
			Name: "dragoman_first_token_seconds", Help: "Time from a run's start to its first text or reasoning.",
			Buckets: []float64{.01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60},
		}, []string{"upstream"}),
		duration: add.NewHistogramVec(prometheus.HistogramOpts{
			Name: "dragoman_run_duration_seconds", Help: "Time from a run's start to its ending.",
			Buckets: []float64{.1, .5, 1, 2.5, 5, 10, 30, 60, 120, 300, 900, 3600},
		}, []string{"upstream"}),
	}
}

func (m *metrics) countRun(run core.RunInfo, report core.Report) {
	m.runs.WithLabelValues(run.Dialect, run.Upstream, run.UpstreamDialect, ending(report)).Inc()
	if report.FirstToken > 0 {
		m.firstToken.WithLabelValues(run.Upstream).Observe(report.FirstToken.Seconds())
	}
	if report.State.Ended() {
		m.duration.WithLabelValues(run.Upstream).Observe(report.Duration.Seconds())
		m.tokens.WithLabelValues(run.Upstream, "input").Add(float64(report.Usage.Input))
		m.tokens.WithLabelValues(run.Upstream, "output").Add(float64(report.Usage.Output))
		m.cost.WithLabelValues(run.Upstream).Add(report.Usage.Cost)
	}
}

// CountResponse counts a response if its status is a refusal.
func (t *Telemetry) CountResponse(status int) {
	if status >= 400 && status < 600 {
		t.metrics.refusals.WithLabelValues(strconv.Itoa(status)).Inc()
	}
}

// Handler serves the metrics, those of the replica included. Call it once.
func (t *Telemetry) Handler(replica Replica) http.Handler {
	t.metrics.registry.MustRegister(replicaCollector{replica})
	return promhttp.HandlerFor(t.metrics.registry, promhttp.HandlerOpts{DisableCompression: true})
}
