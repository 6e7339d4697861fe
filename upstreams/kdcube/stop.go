package kdcube

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/upstreams"
)

// stopPatience is how long a refused stop is tried again. A rate limit asks for a minute.
const stopPatience = 2 * time.Minute

// Cancel sends an empty steer, and waits for the conversation to be free, so
// that the next turn does not become a followup.
func (l *link) Cancel(ctx context.Context) error {
	if l.isOver() {
		return nil
	}
	reply, err := l.submit(ctx, kindSteer, "")
	if mayPass(err) {
		retried := make(chan error, 1)
		go func(refusal error) { retried <- l.retryStop(refusal) }(err)
		select {
		case err = <-retried:
		case <-ctx.Done():
		}
	} else if !reply.steers() {
		return err
	}
	if err == nil {
		select {
		case <-l.finished:
		case <-ctx.Done(): // a bundle is free to ignore a stop
		}
	}
	return err
}

// retryStop may outlast the run. It first makes sure that the turn still runs,
// since an older server would aim the stop at the next one, or make a turn of it.
func (l *link) retryStop(refusal error) error {
	ctx, cancel := context.WithTimeout(l.life, stopPatience)
	defer cancel()
	var backoff upstreams.Backoff
	for mayPass(refusal) && backoff.Wait(ctx, refusal) == nil {
		if l.isOver() {
			return nil
		}
		select {
		case <-l.finished: // the stream no longer tells
			turn := l.currentTurn()
			if turn == "" {
				return refusal
			}
			if running, err := l.unheard().isRunning(ctx, l.conversation, turn); err == nil && !running {
				return nil
			}
		default:
		}
		_, refusal = l.submit(ctx, kindSteer, "")
	}
	return refusal
}

// mayPass tells a failure that another attempt could get past.
func mayPass(err error) bool {
	status := upstreams.StatusOf(err)
	return err != nil && !errors.Is(err, context.Canceled) &&
		(status/100 != 4 || status == http.StatusRequestTimeout || status == http.StatusConflict || status == http.StatusTooManyRequests)
}

// unheard returns the peer under a stream id that nobody reads. The reply to a
// question about the status also comes as an event, which a new turn must not see.
func (p *peer) unheard() *peer {
	other := *p
	other.streamID = uuid.NewString()
	return &other
}

// stopOrphan stops a turn that nobody reads any more, which would otherwise
// swallow the next message. If that fails, the message takes its chance as a followup.
func (p *peer) stopOrphan(ctx context.Context, c *connection, next *message) {
	ctx, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	var backoff upstreams.Backoff
	for stopped := false; ; {
		running, err := p.unheard().isRunning(ctx, next.conversation, "")
		if err != nil || !running {
			return
		}
		if !stopped {
			_, err = p.send(ctx, c, newMessage(kindSteer, "", next.conversation, next.bundle))
			stopped = err == nil
		}
		if !stopped && !mayPass(err) || backoff.Wait(ctx, err) != nil {
			return
		}
	}
}
