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
	r := &reader{link: l, pump: upstreams.NewPump(l.decoder, sink, nil)}
	r.lastID = r.idSpace[:0]
	r.pump.Accept, r.pump.Until = r.before, r.after
	defer r.close()
	for {
		err := r.pump.Read(r.channel)
		if err == nil {
			r.linger()
			return nil
		}
		if final, cause := r.verdict(err); final || ctx.Err() != nil {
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

func (r *reader) close() {
	r.mu.Lock()
	r.expectLocked(0)
	r.mu.Unlock()
	_ = r.channel.Close()
	close(r.finished)
}

func (r *reader) before(frame *event.Frame) bool {
	if r.answered.Load() && r.answered.Swap(false) {
		r.decoder.Answered()
	}
	if len(frame.ID) > 0 {
		r.lastID = append(r.lastID[:0], frame.ID...)
	}
	if !r.overSocket && !r.draining && string(frame.Name) == "server_shutdown" {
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
		due, ch := l.patience == timer, l.channel
		l.expired = l.expired || due
		l.mu.Unlock()
		if due {
			_ = ch.Close()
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
	for !r.decoder.Idle() && r.channel.Next(&frame) == nil {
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
	_ = r.channel.Close()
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
		if status := upstreams.StatusOf(cause); status/100 == 4 && status != 408 && status != 429 {
			break
		}
	}
	return fmt.Errorf("its stream was cut and did not come back: %w", cause)
}

func (r *reader) redial(ctx, patience context.Context) error {
	ctx, hangUp := context.WithCancel(ctx)
	defer context.AfterFunc(patience, hangUp)()
	s, _, err := r.dialStream(ctx, r.lastID)
	if err != nil {
		hangUp()
		return err
	}
	turn := r.decoder.Turn()
	if r.decoder.Awaiting() {
		turn = ""
	}
	running, err := r.isRunning(ctx, r.conversation, turn)
	if err != nil {
		hangUp()
		return err
	}
	r.gone = !running && !r.decoder.Parked()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.channel = s
	return nil
}
