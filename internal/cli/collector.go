package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"github.com/dragoman/dragoman/internal/base/budget"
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
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	metrics.Read(heap)
	debug.SetGCPercent(gcPercent(int64(heap[0].Value.Uint64()), int64(heap[1].Value.Uint64()), budget.Process.Stats().Used))
	runtime.AddCleanup(new(*int), func(struct{}) { paceCollector() }, struct{}{})
}

// gcPercent gives no headroom for what the memory budget holds. Those bytes
// have no pointers, so they do not make a collection cost more.
func gcPercent(live, withPointers, held int64) int {
	const smallestHeap = 4 << 20 // the runtime scales its own minimum by the percentage too
	headroom := max(leastHeadroom, max(live-held, withPointers)*headroomPercent/100)
	return int(max(1, 100*headroom/max(live, smallestHeap)))
}
