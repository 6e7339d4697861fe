package kdcube

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// steerTaken is the type of the event with which a bundle says that it has acted on a steer.
const steerTaken = "timeline.external.steer.interrupted"

var errOver = errors.New("the turn is over")

// Steer implements [core.Steerer].
func (l *link) Steer(ctx context.Context, text string) error {
	if l.isOver() {
		return errOver
	}
	s := l.steers.add(text) // before it is sent, since events precede the ack
	reply, err := l.submit(ctx, kindSteer, text)
	if missed := l.steers.acknowledge(s, err == nil && reply.onlyStored()); missed {
		return errOver
	} else if err != nil || reply.steers() {
		return err
	}
	if reply.Status == "processing_started" {
		// An older server makes a turn of a late steer, which nobody would see.
		l.mu.Lock()
		l.turn = reply.Turn
		l.mu.Unlock()
		_, err = l.submit(ctx, kindSteer, "")
	}
	return errors.Join(errOver, err)
}

func (a ack) steers() bool {
	return a.continues() && !strings.HasPrefix(a.Status, "active_turn_control_")
}

// onlyStored reports whether the ingress has left a steer for a bundle that may never look.
func (a ack) onlyStored() bool { return a.Status == "external_event_accepted" && !a.Delivered }

// pendingSteers holds the steers that the turn has not been seen to take.
type pendingSteers struct {
	// used is false for most turns, whose frames then need no search.
	used atomic.Bool

	mu       sync.Mutex
	pending  []*pendingSteer
	returned bool
}

type pendingSteer struct {
	text   string
	stored bool
}

func (p *pendingSteers) add(text string) *pendingSteer {
	p.used.Store(true)
	p.mu.Lock()
	defer p.mu.Unlock()
	s := &pendingSteer{text: text}
	p.pending = append(p.pending, s)
	return s
}

// acknowledge goes on watching a steer only if it was merely stored. It reports whether the turn has already ended without it.
func (p *pendingSteers) acknowledge(s *pendingSteer, stored bool) (missed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.Index(p.pending, s)
	if s.stored = stored; i >= 0 && !stored {
		p.pending = slices.Delete(p.pending, i, i+1)
	}
	return i >= 0 && stored && p.returned
}

// watch notes the steers that a frame shows to be taken: the one that it quotes, and those before.
func (p *pendingSteers) watch(frame *event.Frame) {
	if !p.used.Load() || !bytes.Contains(frame.Data, []byte(steerTaken)) {
		return
	}
	envelope := translators.Cleaned(frame.Data)
	data := translators.Get(envelope, "data")
	if !translators.Says(translators.Get(envelope, "type"), steerTaken) || string(translators.Get(data, "immediate_stop")) == "true" {
		return
	}
	quoted := strings.TrimSpace(translators.Text(translators.Get(data, "text")))
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, s := range slices.Backward(p.pending) {
		if quoted == "" || quoted == strings.TrimSpace(s.text) {
			p.pending = p.pending[i+1:]
			return
		}
	}
}

// giveBack emits what was stored and never taken as leftover, once.
func (p *pendingSteers) giveBack(sink core.Sink) {
	var texts []string
	p.mu.Lock()
	for _, s := range p.pending {
		if s.stored && !p.returned {
			texts = append(texts, s.text)
		}
	}
	p.returned = true
	p.mu.Unlock()
	if len(texts) > 0 {
		sink.Event(event.New(event.Leftover).SetString(event.FieldText, strings.Join(texts, "\n")))
	}
}
