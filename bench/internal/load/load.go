// Package load keeps many client streams open, checks each word on them, and records its latency.
package load

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
)

// opening bounds the streams that are connecting at once, so that no listen queue overflows.
const opening = 32

// Opener opens one stream.
type Opener func(ctx context.Context) (*client.Stream, error)

// Load is a set of streams that carry the same plan. The first failure ends them all.
type Load struct {
	Words   atomic.Int64 // received so far
	Latency Histogram    // from the agent's write to the client's read

	plan    word.Plan
	ctx     context.Context
	cancel  context.CancelCauseFunc
	streams sync.WaitGroup
}

// New returns a load with no streams yet. Close it after use.
func New(ctx context.Context, plan word.Plan) *Load {
	l := &Load{plan: plan}
	l.ctx, l.cancel = context.WithCancelCause(ctx)
	return l
}

// Add opens n more streams, and returns once each has had the plan's lead.
func (l *Load) Add(n int, open Opener) error {
	slots := make(chan struct{}, opening)
	var pending sync.WaitGroup
	for i := 0; i < n && l.ctx.Err() == nil; i++ {
		slots <- struct{}{}
		pending.Add(1)
		ready := sync.OnceFunc(func() { <-slots; pending.Done() })
		l.streams.Go(func() {
			defer ready()
			if err := l.follow(open, ready); err != nil {
				l.cancel(err)
			}
		})
	}
	pending.Wait()
	return l.Err()
}

func (l *Load) follow(open Opener, ready func()) error {
	stream, err := open(l.ctx)
	if err != nil {
		return err
	}
	if l.plan.Lead == 0 {
		ready()
	}
	count := 0
	return Check(stream, l.plan, func(age time.Duration) {
		l.Words.Add(1)
		l.Latency.Record(age)
		if count++; count == l.plan.Lead {
			ready()
		}
	})
}

// Sleep lets the streams run for d, or until one fails.
func (l *Load) Sleep(d time.Duration) error {
	select {
	case <-time.After(d):
	case <-l.ctx.Done():
	}
	return l.Err()
}

// Wait returns when every stream has ended, with the first failure.
func (l *Load) Wait() error {
	l.streams.Wait()
	return l.Err()
}

// Err is the first failure so far.
func (l *Load) Err() error { return context.Cause(l.ctx) }

// Close hangs up on the streams that are left.
func (l *Load) Close() {
	l.cancel(nil)
	l.streams.Wait()
}

// Check reads a stream to its ending, and fails unless it has just the plan's words, in order.
func Check(stream *client.Stream, plan word.Plan, took func(age time.Duration)) error {
	var checker word.Checker
	if err := stream.Read(func(text []byte) error { return checker.Feed(text, time.Now(), took) }); err != nil {
		return err
	}
	return checker.End(plan.Words)
}

// Turn runs one checked turn in a session, or in a new one, and tells how long its first word took.
func Turn(ctx context.Context, c *client.Client, session string, plan word.Plan) (run client.Run, first time.Duration, err error) {
	began := time.Now()
	stream, err := c.Start(ctx, session, plan.Prompt())
	if err != nil {
		return run, 0, err
	}
	err = Check(stream, plan, func(time.Duration) {
		if first == 0 {
			first = time.Since(began)
		}
	})
	return stream.Run, first, err
}

// Parallel runs n workers, and ends them all at the first failure.
func Parallel(ctx context.Context, n int, work func(ctx context.Context, worker int) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var workers sync.WaitGroup
	for i := range n {
		workers.Go(func() {
			if err := work(ctx, i); err != nil {
				cancel(err)
			}
		})
	}
	workers.Wait()
	return context.Cause(ctx)
}
