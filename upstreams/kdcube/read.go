package kdcube

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/upstreams"
)

const (
	// settlePatience is the wait for the last frames of a turn that seems over.
	settlePatience = time.Second
	// startPatience is the wait for a followup to start in a free conversation, or for a denied turn to go on.
	startPatience = 5 * time.Second
	// wakePatience is the wait for a first event that is in doubt. An ingress may sleep for 10 seconds.
	wakePatience = 12 * time.Second
)

var (
	errMissedEnd = errors.New("its stream was cut, and the turn ended before the stream was back")
	errFolded    = errors.New("it added the message to a turn that was still running, and started none for it")
	errNoEnding  = errors.New("it became idle without ending the turn")
	errDraining  = errors.New("it is shutting down")
)

// reader is the state of Read.
type reader struct {
	*link
	pump    *upstreams.Pump
	lastID  []byte
	idSpace [40]byte // enough for a UUID
	// gone is true if the turn was over when the stream came back, and draining after server_shutdown.
	gone, draining bool
	// timed is true while the patience is running on the reader's behalf.
	timed bool
}

func (l *link) Read(ctx context.Context, sink core.Sink) error {
	r := &reader{link: l}
	r.pump = upstreams.NewPump(l.decoder, sink, func(e *event.Event) {
		if e.Kind.Ends() && !e.Has(event.FieldChild) {
			l.steers.giveBack(sink)
		}
	})
	r.lastID = r.idSpace[:0]
	r.pump.Accept, r.pump.Until = r.before, r.after
	defer r.finish()
	defer l.steers.giveBack(sink)
	if l.whySilent != nil {
		r.after()
	}
	for {
		err := r.pump.Read(r.conn)
		if err == nil {
			r.linger()
			return nil
		}
		if final, cause := r.verdict(err); final || ctx.Err() != nil {
			_ = r.conn.Close()
			return r.pump.End(cause)
		}
		if r.draining {
			err = errDraining
		}
		sink.Reconnecting(err)
		if err = r.reconnect(ctx, err); err != nil {
			return r.pump.End(err)
		}
	}
}

// finish keeps the connection only if nothing more of this turn can come on it.
func (r *reader) finish() {
	r.mu.Lock()
	r.expectLocked(0)
	clean := r.pump.Ended() && r.decoder.Idle() && !r.expired && !r.draining && !r.gone
	r.mu.Unlock()
	if clean {
		r.keep(r.conn, r.conversation)
	} else {
		_ = r.conn.Close()
	}
	close(r.finished)
}

func (r *reader) before(frame *event.Frame) bool {
	if r.answered.Load() && r.answered.Swap(false) {
		r.decoder.Answered()
	}
	if r.whySilent != nil && string(frame.Name) != "session_info" {
		r.whySilent = nil
	}
	r.steers.watch(frame)
	if len(frame.ID) > 0 {
		r.lastID = append(r.lastID[:0], frame.ID...)
	}
	if !r.overSocket && !r.draining && announcesShutdown(frame) {
		// The replica may still be sending, and usually hangs up by itself.
		r.draining = true
		r.mu.Lock()
		r.expectLocked(settlePatience)
		r.mu.Unlock()
	}
	return true
}

// after shares the decoder's view, and bounds the wait where no more may come.
func (r *reader) after() (stop bool) {
	d := r.decoder
	var wait time.Duration
	switch {
	case d.Parked():
	case d.Awaiting() && (d.Idle() || r.gone):
		wait = startPatience
	case d.Settling() || r.gone:
		wait = settlePatience
	case d.Denied():
		wait = startPatience
	case r.whySilent != nil:
		wait = wakePatience
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	adopted := r.parked && !d.Parked()
	r.turn, r.parked = d.Turn(), d.Parked()
	r.over = r.pump.Ended() || r.parked || r.gone || d.Idle() && !d.Awaiting()
	if r.queued && d.Awaiting() {
		r.turn = ""
	}
	if !r.draining && (wait > 0 || r.timed || adopted) {
		r.timed = wait > 0
		r.expectLocked(wait)
	}
	return false
}

// expectLocked gives the agent so long for its next frame, or with 0 any time.
func (l *link) expectLocked(wait time.Duration) {
	if l.patience != nil {
		l.patience.Stop()
		l.patience = nil
	}
	if wait == 0 {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		l.mu.Lock()
		due, c := l.patience == timer, l.conn
		l.expired = l.expired || due
		l.mu.Unlock()
		if due {
			_ = c.Close()
		}
	})
	l.patience = timer
}

// linger waits for the idle that follows an ending, since a message before it would be a followup.
func (r *reader) linger() {
	r.mu.Lock()
	r.expectLocked(settlePatience)
	r.mu.Unlock()
	var frame event.Frame
	for !r.decoder.Idle() && r.conn.Next(&frame) == nil {
		r.draining = r.draining || announcesShutdown(&frame)
		_ = r.decoder.Decode(&frame, nil) // past the ending it only watches the status
	}
}

// verdict says why reading stopped, and whether that ends the run.
func (r *reader) verdict(err error) (final bool, cause error) {
	r.mu.Lock()
	expired := r.expired && !r.draining
	r.expired = false
	r.expectLocked(0)
	r.mu.Unlock()
	_, tooLarge := errors.AsType[*upstreams.TooLargeError](err)
	switch {
	case r.gone:
		return true, errMissedEnd
	case expired && r.whySilent != nil:
		r.forgetSession()
		return true, r.whySilent
	case expired && r.decoder.Awaiting():
		return true, errFolded
	case expired, r.decoder.Settling() && !r.decoder.Awaiting():
		return true, errNoEnding
	case r.overSocket:
		// The turn is addressed to the socket's id, which no new socket gets.
		return true, fmt.Errorf("its socket closed, and the rest of the turn cannot be had: %w", err)
	}
	return tooLarge, err
}

// reconnect opens the stream again under the same id, and asks whether the turn still runs.
func (r *reader) reconnect(ctx context.Context, cause error) error {
	_ = r.conn.Close()
	r.decoder.Cut()
	patience, cancel := context.WithTimeout(ctx, r.Reconnect)
	defer cancel()
	var backoff upstreams.Backoff
	for backoff.Wait(patience, cause) == nil {
		if cause = r.redial(ctx, patience); cause == nil {
			r.draining = false
			r.pump.Emit(event.New(event.Notice).SetString(event.FieldStatus, "warning").SetString(event.FieldCode, "stream_gap").
				SetString(event.FieldMessage, "The stream from the agent was reconnected. Some progress events may be missing."))
			r.after()
			return nil
		}
		if !mayPass(cause) {
			break
		}
	}
	return fmt.Errorf("its stream was cut and did not come back: %w", cause)
}

func (r *reader) redial(ctx, patience context.Context) error {
	c, err := r.dial(patience, r.lastID)
	if err != nil {
		return err
	}
	turn := r.decoder.Turn()
	if r.decoder.Awaiting() {
		turn = ""
	}
	running, err := r.isRunning(patience, r.conversation, turn)
	if err != nil {
		_ = c.Close()
		return err
	}
	c.bind(ctx)
	r.gone = !running && !r.decoder.Parked()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.conn = c
	return nil
}
