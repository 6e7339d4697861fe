package core

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
	"time"
)

// tasks is an engine's lifetime, and the goroutines that end with it.
type tasks struct {
	ctx  context.Context
	stop context.CancelFunc
	// spawning keeps a goroutine from being added while stopTasks waits.
	spawning sync.Mutex
	running  sync.WaitGroup
}

// spawn runs a task that Close waits for. Once closed, its context has ended and it returns by itself.
func (t *tasks) spawn(task func()) {
	t.spawning.Lock()
	defer t.spawning.Unlock()
	if t.ctx.Err() != nil {
		go task()
	} else {
		t.running.Go(task)
	}
}

// growStack comes first on a goroutine that will go deep. Growing a stack costs
// by its frames, so one step now is cheaper than several on the way down.
//
//go:noinline
func growStack() {
	var frame [10 << 10]byte
	runtime.KeepAlive(&frame)
}

func (t *tasks) stopTasks() {
	t.spawning.Lock()
	defer t.spawning.Unlock()
	t.stop()
}

// bounded gives a caller's request a deadline, and detaches it from the
// caller, so that a client that hangs up leaves no change half made.
func (t *tasks) bounded(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit)
	unhook := context.AfterFunc(t.ctx, cancel)
	return ctx, func() { unhook(); cancel() }
}

func backoff(attempt int, longest time.Duration) time.Duration {
	wait := min(50*time.Millisecond<<min(attempt, 10), longest)
	return wait/2 + rand.N(wait/2+1)
}

func nowMillis() int64 { return time.Now().UnixMilli() }
