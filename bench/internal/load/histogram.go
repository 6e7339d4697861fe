package load

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const longest = 5 * time.Minute

// Histogram collects durations from many goroutines while it is switched on. The zero value is off.
type Histogram struct {
	on     atomic.Bool
	mu     sync.Mutex
	values *hdrhistogram.Histogram
}

// Start forgets all values and switches recording on.
func (h *Histogram) Start() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.values = hdrhistogram.New(1, int64(longest), 3)
	h.on.Store(true)
}

// Stop switches recording off.
func (h *Histogram) Stop() { h.on.Store(false) }

// Record adds a value.
func (h *Histogram) Record(d time.Duration) {
	if h.on.Load() {
		h.mu.Lock()
		defer h.mu.Unlock()
		_ = h.values.RecordValue(int64(min(max(d, 0), longest))) // it is in range
	}
}

// Micros returns a percentile in microseconds. Start must have been called.
func (h *Histogram) Micros(percentile float64) float64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	return float64(h.values.ValueAtPercentile(percentile)) / float64(time.Microsecond)
}
