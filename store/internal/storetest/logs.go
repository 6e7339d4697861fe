package storetest

import (
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dragoman/dragoman/core"
)

func testLogs(t *testing.T, a, b Replica) {
	ctx, log := Context(t), core.Key{"logs"}
	_, err := a.Append(ctx, log, nil, 7)
	WantError(t, err, core.ErrConflict)
	first := AppendAll(t, a, log, 0, []byte("one"))
	last := AppendAll(t, b, log, first, nil, []byte("three"))
	for _, stale := range []uint64{0, first, last + 1} {
		_, err = a.Append(ctx, log, []byte("one"), stale)
		WantError(t, err, core.ErrConflict)
	}
	if end := WantLog(t, a, log, 0, []byte("one"), nil, []byte("three")); end != last {
		t.Fatalf("the log ends at %d, want %d", end, last)
	}
	WantLog(t, a, log, first, nil, []byte("three"))
	WantLog(t, a, log, last)
	WantLog(t, a, log, ^uint64(0))
	visits := 0
	Must(t, a.Read(ctx, log, 0, func([]byte, uint64) bool { visits++; return visits < 2 }))
	if visits != 2 {
		t.Fatalf("%d visits, want 2", visits)
	}

	Must(t, a.Drop(ctx, log))
	Must(t, a.Drop(ctx, log))
	WantLog(t, b, log, 0)
	_, err = b.Append(ctx, log, nil, last)
	WantError(t, err, core.ErrConflict)
	AppendAll(t, b, log, 0, Numbered(3)...)
	WantLog(t, a, log, 0, Numbered(3)...)
}

func testLongLog(t *testing.T, a, b Replica) {
	batches := Numbered(longLog)
	AppendAll(t, a, core.Key{"long"}, 0, batches...)
	WantLog(t, b, core.Key{"long"}, 0, batches...)
}

// Writers with the very same bytes still fence each other.
func testRacingAppends(t *testing.T, a, b Replica) {
	ctx, log, after := Context(t), core.Key{"fenced"}, uint64(0)
	for round := range 10 {
		var winners, position atomic.Uint64
		var writers sync.WaitGroup
		for _, r := range []Replica{a, b, a, b} {
			writers.Go(func() {
				if at, err := r.Append(ctx, log, []byte(strconv.Itoa(round)), after); err == nil {
					winners.Add(1)
					position.Store(at)
				} else if !errors.Is(err, core.ErrConflict) {
					t.Error(err)
				}
			})
		}
		writers.Wait()
		if after = position.Load(); winners.Load() != 1 {
			t.Fatalf("%d writers won round %d", winners.Load(), round)
		}
	}
	WantLog(t, a, log, 0, Numbered(10)...)
}

func testLargeValues(t *testing.T, a, b Replica) {
	key, one, two := core.Key{"large"}, Noise(1, largeBytes), Noise(2, largeBytes)
	revision := Put(t, a, key, one, 0)
	WantDocument(t, b, key, one, revision)
	WantDocument(t, a, key, two, Put(t, b, key, two, revision))
	AppendAll(t, a, key, 0, []byte("before"), one, []byte("after"))
	WantLog(t, b, key, 0, []byte("before"), one, []byte("after"))
}
