// Package tally tells a reply that was understood from one that only seems to
// have succeeded, for live runs and recordings alike.
package tally

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// Tally counts what a decoder made of one run's frames. Its zero value is ready.
type Tally struct {
	frames, malformed, unmatched int64
	// said is true once an event has had something for the user.
	said     bool
	textLost bool
	// strange is true if no rule knew the frame that is being decoded.
	strange bool
	// complaint is the message of a frame named "error" that the decoder made nothing of, until text follows it.
	complaint string
}

// Frame counts a frame, with the error of its decoding.
func (t *Tally) Frame(frame *event.Frame, err error) {
	if t.frames++; err != nil {
		t.malformed, t.textLost = t.malformed+1, t.textLost || errors.Is(err, event.ErrTextLost)
	}
	if (err != nil || t.strange) && string(frame.Name) == "error" {
		t.complaint = cmp.Or(messageIn(frame.Data), "the agent reported an error")
	}
	t.strange = false
}

// Frames returns how many there were.
func (t *Tally) Frames() int64 { return t.frames }

// Event counts an event. It turns the success of a run whose answer could not be read into an error.
func (t *Tally) Event(e *event.Event) {
	switch e.Kind {
	case event.Start, event.Usage, event.Bookkeeping, event.Phase, event.Signal:
	case event.Custom:
		if e.Bool(event.FieldVerbatim) && len(e.Get(event.FieldRule)) <= len(`""`) {
			t.unmatched, t.strange = t.unmatched+1, true
		} else {
			t.said = true
		}
	case event.Done:
		if fault := t.fault(e); fault != "" && !e.Has(event.FieldChild) {
			e.Reset(event.Error).SetString(event.FieldCode, "upstream_error").SetString(event.FieldMessage, fault)
		}
	case event.Text, event.Final:
		if len(jsonscan.Inside(e.Get(event.FieldText))) > 0 {
			t.said, t.complaint = true, ""
		}
	default:
		t.said = true
	}
}

func (t *Tally) fault(done *event.Event) string {
	switch {
	case t.complaint != "":
		return t.complaint
	case t.malformed > 0 && !t.said && !done.Has(event.FieldResult):
		return "the agent's answer could not be read"
	case t.textLost:
		return event.ErrTextLost.Error()
	}
	return ""
}

// messageIn finds the words for a user in an error's data, which is plain text or JSON.
func messageIn(data []byte) string {
	data = bytes.TrimSpace(data)
	value := jsonscan.Cleaned(data)
	if value == nil && !bytes.HasPrefix(data, []byte("{")) {
		return string(data)
	}
	for _, path := range [][]string{nil, {"message"}, {"error"}, {"error", "message"}, {"detail"}} {
		if text := jsonscan.Get(value, path...); jsonscan.IsString(text) {
			return jsonscan.Text(text)
		}
	}
	return ""
}

// ErrNotUnderstood wraps the failure of a reply in which no frame meant anything.
var ErrNotUnderstood = errors.New("the agent's reply was not understood")

// Err returns nil if some rule has matched some frame, and the reply did not stop at an error.
func (t *Tally) Err() error {
	switch {
	case t.complaint != "":
		return errors.New(t.complaint)
	case t.said || t.frames > t.malformed+t.unmatched:
		return nil
	case t.frames == 0:
		return fmt.Errorf("%w: it is empty", ErrNotUnderstood)
	case t.unmatched == 0:
		return fmt.Errorf("%w: none of its frames could be read", ErrNotUnderstood)
	}
	return fmt.Errorf("%w: no rule of the table matches any of its frames", ErrNotUnderstood)
}
