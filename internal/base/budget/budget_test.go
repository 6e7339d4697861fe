package budget_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/internal/base/budget"
)

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func held(t *testing.T, b *budget.Budget, use budget.Use, owner string, size int) *budget.Hold {
	t.Helper()
	h := b.Hold(use, owner)
	equal(t, "room for "+owner, h.TrySet(size), true)
	return h
}

func TestAUserGetsAShareAndOneOverdraft(t *testing.T) {
	b := budget.New(400)
	held(t, b, budget.Requests, "alice", 100)
	over := held(t, b, budget.Requests, "alice", 50)
	equal(t, "a second overdraft", b.Hold(budget.Requests, "alice").TrySet(1), false)
	held(t, b, budget.Requests, "bob", 200)
	equal(t, "an overdraft past the limit", over.TrySet(101), false)
	equal(t, "another user past the limit", b.Hold(budget.Requests, "carol").TrySet(51), false)
	held(t, b, budget.Frames, "", 80)
	equal(t, "a second frame past the limit", b.Hold(budget.Frames, "").TrySet(1), false)
	equal(t, "used", b.Stats().Used, 430)
}

func TestAMessageLargerThanTheLimitPassesAlone(t *testing.T) {
	b := budget.New(400)
	held(t, b, budget.Requests, "alice", 1000).Close()
	equal(t, "stats", b.Stats(), budget.Stats{Limit: 400})
}

func TestForcedBytesLeaveNoOverdraft(t *testing.T) {
	b := budget.New(400)
	b.Hold(budget.Requests, "alice").Force(101)
	equal(t, "room", b.Hold(budget.Requests, "alice").TrySet(1), false)
}

func TestHowAWaitEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := budget.New(400)
		full := held(t, b, budget.Responses, "alice", 400)
		began := time.Now()
		equal(t, "a request", b.Hold(budget.Requests, "bob").Set(t.Context(), 1), budget.ErrFull)
		equal(t, "its wait", time.Since(began), budget.Patience)

		closed := b.Hold(budget.Responses, "bob")
		time.AfterFunc(time.Hour, closed.Close)
		equal(t, "a closed hold", closed.Set(t.Context(), 1), budget.ErrClosed)

		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		equal(t, "a context", b.Hold(budget.Responses, "bob").Set(ctx, 1), context.DeadlineExceeded)

		time.AfterFunc(time.Hour, full.Close)
		equal(t, "room", b.Hold(budget.Responses, "bob").Set(t.Context(), 7), nil)
		equal(t, "stats", b.Stats(), budget.Stats{Limit: 400, Used: 7})
	})
}

func TestSharedBytesCountOnce(t *testing.T) {
	b := budget.New(400)
	first, second := b.SharedHold(budget.Responses, "alice", "key"), b.SharedHold(budget.Responses, "alice", "key")
	equal(t, "room", first.TrySet(300) && second.TrySet(300), true)
	first.Close()
	equal(t, "used by one", b.Stats().Used, 300)
	second.Close()
	equal(t, "used by none", b.Stats().Used, 0)
}

func TestReadAll(t *testing.T) {
	const large = 3 * budget.Small
	for _, test := range []struct {
		size, limit int
		used        int64
		err         error
	}{
		{0, 0, 0, nil},
		{budget.Small, large, 0, nil},
		{large, large, 4*large + 1, nil},
		{large + 1, large, large + 1, budget.ErrTooLarge},
	} {
		b, text := budget.New(1<<30), strings.Repeat("x", test.size)
		data, err := b.Hold(budget.Requests, "").ReadAll(t.Context(), strings.NewReader(text), test.limit, 4)
		if !errors.Is(err, test.err) || err == nil && string(data) != text || b.Stats().Used != test.used {
			t.Errorf("%+v: got %d bytes, %v, %+v", test, len(data), err, b.Stats())
		}
	}
}

// A deadlock would fail the bubble.
func TestGrowingFramesAllGetThrough(t *testing.T) {
	const limit, largest = 1000, 700
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			b := budget.New(limit)
			var readers sync.WaitGroup
			for i := range uint64(30) {
				readers.Go(func() {
					random, h := rand.New(rand.NewPCG(seed, i)), b.Hold(budget.Frames, "")
					defer h.Close()
					for size, whole := 1, random.IntN(largest); size < whole; size *= 2 {
						if err := h.Set(t.Context(), size); err != nil || b.Stats().Used > limit/2+largest {
							t.Errorf("seed %d: %v with %+v", seed, err, b.Stats())
						}
						time.Sleep(time.Duration(random.IntN(100)))
					}
				})
			}
			readers.Wait()
			equal(t, "stats", b.Stats(), budget.Stats{Limit: limit})
		})
	}
}
