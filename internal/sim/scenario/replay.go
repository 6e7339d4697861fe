package scenario

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// longestGap shortens the silences of a recording, such as the wait for its user.
const longestGap = 2 * time.Second

// Recording is one run's events.
type Recording []*event.Event

// ReadRecording decodes SSE or JSONL up to the run's ending. It passes malformed
// frames to skipped. One that stops short replays as a run that fails there.
func ReadRecording(input io.Reader, decoder event.Decoder, skipped func(error)) (Recording, error) {
	var recording Recording
	ended := false
	keep := func(e *event.Event) {
		if !ended && e.Kind != event.Start && e.Kind != event.Answer {
			recording, ended = append(recording, e.Clone()), endsRun(e)
		}
	}
	frames := sse.NewRecordingReader(input, 0)
	var frame event.Frame
	for !ended {
		err := frames.Next(&frame)
		if errors.Is(err, io.EOF) || errors.Is(err, sse.ErrCut) {
			break
		} else if err != nil {
			return nil, fmt.Errorf("line %d: %w", frames.Line(), err)
		}
		if err := decoder.Decode(&frame, keep); err != nil {
			skipped(fmt.Errorf("line %d: %w", frames.Line(), err))
		}
	}
	decoder.End(keep)
	for _, e := range recording {
		if !e.Bool(event.FieldVerbatim) {
			return recording, nil
		}
	}
	return nil, errors.New("it holds no events of that dialect")
}

func endsRun(e *event.Event) bool { return e.Kind.Ends() && !e.Has(event.FieldChild) }

// Script plays the recording for each turn, and waits for the user at each question.
func (r Recording) Script(pace float64) scripted.Script {
	return func(stage *scripted.Stage) {
		a := &actor{Stage: stage, options: Options{Pace: pace}}
		timed := r.timed()
		var clock int64
		for i, recorded := range r {
			gap := usualGap(recorded.Kind)
			if timed && clock > 0 {
				gap = min(time.Duration(recorded.Time-clock)*time.Millisecond, longestGap)
			}
			if clock = max(clock, recorded.Time); !a.wait(gap) {
				return
			}
			e := new(event.Event).Borrow(recorded).Set(event.FieldExpires, nil)
			e.Time = 0
			a.Emit(e)
			if recorded.Kind == event.Prompt && !recorded.Bool(event.FieldMore) {
				if a.Answers(); i == len(r)-1 {
					a.Done()
				}
			}
		}
	}
}

// timed reports whether the recording's own times are worth following. Those of
// a scripted agent or of translate lie closer together than anyone reads.
func (r Recording) timed() bool {
	var first, last int64
	for _, e := range r {
		if first == 0 {
			first = e.Time
		}
		last = max(last, e.Time)
	}
	return last-first > 5*int64(len(r))
}

func usualGap(kind event.Kind) time.Duration {
	if kind == event.ToolEnd {
		return toolTime
	}
	return wordTime
}
