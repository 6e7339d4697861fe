package upstreams_test

import (
	"slices"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/upstreams"
)

// weighing notes what the budget holds at each wait for the store.
type weighing struct {
	sharedLoop
	held []int64
}

func (w *weighing) Next(frame *event.Frame) error {
	frame.Data = make([]byte, 1<<20)
	return w.sharedLoop.Next(frame)
}

func (w *weighing) Flush() { w.held = append(w.held, budget.Process.Stats().Used) }

func TestALargeFrameCountsUntilItIsStored(t *testing.T) {
	w := &weighing{sharedLoop: sharedLoop{frames: 1}}
	_ = upstreams.NewPump(w, w, nil).Read(w)
	if held := slices.Compact(w.held); !slices.Equal(held, []int64{4 << 20, 0}) {
		t.Errorf("held %v", held)
	}
}
