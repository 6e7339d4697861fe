package telemetry

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/mapping"
)

// Replica is read at each scrape. None of its functions may wait.
type Replica struct {
	Stats    func() core.Stats
	Tables   func() *mapping.Set
	Health   func() error
	Draining func() bool
	// Upstreams is by name.
	Upstreams func() map[string]core.UpstreamHealth
}

type replicaCollector struct{ Replica }

var (
	tableDrops = prometheus.NewDesc("dragoman_table_drops_total",
		"Frames (decode) and events (encode) that a table's rules dropped.", []string{"dialect", "direction"}, nil)
	upstreamUp = prometheus.NewDesc("dragoman_upstream_up", "0 if the upstream's last start or probe failed by its own fault.", []string{"upstream"}, nil)
	fallbacks  = prometheus.NewDesc("dragoman_fallbacks_total", "Turns for the upstream that its fallback took.", []string{"upstream"}, nil)
)

func (r replicaCollector) Describe(out chan<- *prometheus.Desc) {
	prometheus.DescribeByCollect(r, out)
	out <- upstreamUp // a reload may bring the first upstream
	out <- fallbacks
}

func (r replicaCollector) Collect(out chan<- prometheus.Metric) {
	gauge := func(name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), prometheus.GaugeValue, value)
	}
	counter := func(name, help string, value int64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), prometheus.CounterValue, float64(value))
	}
	stats := r.Stats()
	gauge("dragoman_live_runs", "Runs that this replica drives.", float64(stats.Runs))
	gauge("dragoman_open_streams", "Clients that are watching a run.", float64(stats.Watchers))
	gauge("dragoman_journal_lag_seconds", "Age of the oldest event that is not stored yet.", stats.Lag.Seconds())
	gauge("dragoman_journal_pending_bytes", "Size of the events that are not stored yet.", float64(stats.Unstored))
	memory := budget.Process.Stats()
	gauge("dragoman_memory_held_bytes", "What large bodies and frames hold of limits.memory.", float64(memory.Used))
	gauge("dragoman_memory_limit_bytes", "The setting limits.memory.", float64(memory.Limit))
	gauge("dragoman_memory_waiting", "Requests and streams that wait for room within limits.memory.", float64(memory.Waiting))
	gauge("dragoman_store_up", "1 while the store takes new turns.", oneIf(r.Health() == nil))
	gauge("dragoman_draining", "1 once the replica is shutting down.", oneIf(r.Draining()))
	counter("dragoman_events_total", "Events that were stored.", stats.Events)
	counter("dragoman_lag_drops_total", "Frames that lagging clients lost.", stats.Dropped)
	counter("dragoman_malformed_frames_total", "Frames from upstreams that were skipped.", stats.Malformed)
	counter("dragoman_reconnects_total", "Connections to upstreams that were lost and made again.", stats.Reconnects)
	counter("dragoman_takeovers_total", "Runs taken over from another replica or an earlier process.", stats.Takeovers)
	counter("dragoman_journal_errors_total", "Calls to the store that failed.", stats.StoreErrors)

	for name, health := range r.Upstreams() {
		out <- prometheus.MustNewConstMetric(upstreamUp, prometheus.GaugeValue, oneIf(!health.Failing), name)
		out <- prometheus.MustNewConstMetric(fallbacks, prometheus.CounterValue, float64(health.Fallbacks), name)
	}
	tables := r.Tables()
	for _, dialect := range tables.Dialects() {
		frames, events := tables.Table(dialect).Dropped()
		out <- prometheus.MustNewConstMetric(tableDrops, prometheus.CounterValue, float64(frames), dialect, "decode")
		out <- prometheus.MustNewConstMetric(tableDrops, prometheus.CounterValue, float64(events), dialect, "encode")
	}
}

func oneIf(truth bool) float64 {
	if truth {
		return 1
	}
	return 0
}
