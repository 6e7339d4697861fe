package cli

import "testing"

func TestHeadroomLeavesOutWhatTheBudgetHolds(t *testing.T) {
	for _, heap := range []struct {
		live, withPointers, held int64
		percent                  int
	}{{12, 6, 0, 200}, {400, 200, 0, 40}, {400, 10, 300, 10}, {400, 200, 500, 20}, {400, 10, 500, 6}} {
		if got := gcPercent(heap.live<<20, heap.withPointers<<20, heap.held<<20); got != heap.percent {
			t.Errorf("%+v: got %d%%", heap, got)
		}
	}
}
