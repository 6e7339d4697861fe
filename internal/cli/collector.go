package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// A proxy's heap is mostly open environment, which make no garbage. Go's default,
// to let the heap double, would waste memory on many streams and collect too
// often on few.
const (
	leastHeadroom   = 24 << 20
	headroomPercent = 40
)

// paceCollector sets the collector's headroom anew after each cycle, unless GOGC is set.
func paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*int), func(struct{}) { paceCollector() }, struct{}{})
}

func gcPercent(live uint64) int {
	const smallestHeap = 4 << 20 // the runtime scales its own minimum by the percentage too
	return int(max(headroomPercent, 100*leastHeadroom/max(live, smallestHeap)))
}
