package jetstream

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/bus"
)

const (
	// firstAttempt is short, because during an election no one replies at all.
	firstAttempt = time.Second
	laterAttempt = 2 * time.Second
	firstPause   = 2 * time.Millisecond
	longestPause = 200 * time.Millisecond
)

// final marks an error that another attempt would only repeat.
type final struct{ error }

func (f final) Unwrap() error { return f.error }

// retry repeats attempt until it succeeds, fails for good, or ctx ends.
func (s *Store) retry(ctx context.Context, attempt func(context.Context) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	began, limit, pause := time.Now(), firstAttempt, firstPause
	for {
		bounded, cancel := context.WithTimeout(ctx, limit)
		err := attempt(bounded)
		cancel()
		if err == nil || !transient(err) {
			return err
		}
		if errors.Is(err, nats.ErrConnectionClosed) && s.life.Err() != nil {
			return backend.ErrClosed
		}
		err = explain(err)
		if !clock.Sleep(ctx, pause) {
			return fmt.Errorf("%w (last attempt: %w)", ctx.Err(), err)
		}
		if _, bound := ctx.Deadline(); !bound && time.Since(began) > backend.Patience {
			return fmt.Errorf("gave up after %v: %w", backend.Patience, err)
		}
		limit, pause = laterAttempt, min(2*pause, longestPause)
	}
}

func transient(err error) bool {
	if errors.As(err, new(final)) || errors.Is(err, nats.ErrMaxPayload) {
		return false
	}
	var refusal *apiError
	return !errors.As(err, &refusal) || refusal.transient()
}

// explain replaces errors that would mislead an operator.
func explain(err error) error {
	switch {
	case errors.Is(err, nats.ErrReconnectBufExceeded):
		return bus.ErrDisconnected
	case errors.Is(err, nats.ErrNoResponders):
		return errors.New("JetStream is not enabled or has no leader")
	case errors.Is(err, context.DeadlineExceeded):
		return errors.New("no reply from NATS")
	}
	return err
}
