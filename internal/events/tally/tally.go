// Package tally tells a reply that was understood from one that only seems to
// have succeeded, for live runs and recordings alike.
package tally

import (
	"errors"
	"fmt"

	"github.com/dragoman/dragoman/core/event"
)

// Tally counts what a decoder made of one run's frames. Its zero value is ready.
type Tally struct {
	frames, malformed, unmatched int64
	// said is true once an event has had something for the user.
	said bool
}

// Frame counts a frame, with the error of its decoding.
func (t *Tally) Frame(err error) {
	if t.frames++; err != nil {
		t.malformed++
	}
}

// Frames returns how many there were.
func (t *Tally) Frames() int64 { return t.frames }

// Event counts an event. It turns the success of a run whose answer could not be read into an error.
func (t *Tally) Event(e *event.Event) {
	switch e.Kind {
	case event.Start, event.Usage, event.Bookkeeping, event.Phase, event.Signal:
	case event.Custom:
		if e.Bool(event.FieldVerbatim) && len(e.Get(event.FieldRule)) <= len(`""`) {
			t.unmatched++
		} else {
			t.said = true
		}
	case event.Done:
		if t.malformed > 0 && !t.said && !e.Has(event.FieldResult) && !e.Has(event.FieldChild) {
			e.Reset(event.Error).SetString(event.FieldCode, "upstream_error").SetString(event.FieldMessage, "the agent's answer could not be read")
		}
	default:
		t.said = true
	}
}

// ErrNotUnderstood wraps the failure of a reply in which no frame meant anything.
var ErrNotUnderstood = errors.New("the agent's reply was not understood")

// Err returns nil if some rule has matched some frame.
func (t *Tally) Err() error {
	switch {
	case t.said || t.frames > t.malformed+t.unmatched:
		return nil
	case t.frames == 0:
		return fmt.Errorf("%w: it is empty", ErrNotUnderstood)
	case t.unmatched == 0:
		return fmt.Errorf("%w: none of its frames could be read", ErrNotUnderstood)
	}
	return fmt.Errorf("%w: no rule of the table matches any of its frames", ErrNotUnderstood)
}
