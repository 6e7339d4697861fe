package remote

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
)

// Backoff spaces out attempts to reach an agent. The zero value starts at
// 100 ms and doubles up to 2 seconds. It is not goroutine-safe.
type Backoff struct {
	// Min and Max bound the pause, of which a random part up to half is left out.
	Min, Max time.Duration

	pause time.Duration
}

// Wait pauses after the failure err, for at least as long as the agent asked
// in Retry-After. It returns the context's error if that ends first.
func (b *Backoff) Wait(ctx context.Context, err error) error {
	b.pause = min(max(2*b.pause, cmp.Or(b.Min, 100*time.Millisecond)), cmp.Or(b.Max, 2*time.Second))
	pause := b.pause - rand.N(b.pause/2+1)
	if refusal, ok := errors.AsType[*StatusError](err); ok {
		pause = max(pause, refusal.RetryAfter)
	}
	clock.Sleep(ctx, pause)
	return ctx.Err()
}

// Reset starts again from the shortest pause. Call it after progress.
func (b *Backoff) Reset() { b.pause = 0 }
