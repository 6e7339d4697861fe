// Package offline translates a recorded run, with no engine and in bounded memory.
package offline

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/normalize"
	"github.com/dragoman/dragoman/internal/events/tally"
	"github.com/dragoman/dragoman/internal/events/transcript"
)

// summaryLimit bounds the text that an ending repeats, such as a final answer.
// Past it the ending repeats none, and clients keep what was streamed.
const summaryLimit = 4 << 20

// Writer takes a decoder's events and writes a run's frames, as the core would.
type Writer struct {
	// EndsAtClose is true for a dialect whose only ending is the end of its reply.
	EndsAtClose bool

	run        *event.Run
	encoder    event.Encoder
	out        func(*event.Frame)
	normalizer *normalize.Normalizer
	transcript transcript.Builder
	clock      int64
	asking     bool
}

// NewWriter starts a run whose agent speaks the dialect from. Events without a time get began.
func NewWriter(from string, run *event.Run, encoder event.Encoder, began time.Time, out func(*event.Frame)) *Writer {
	w := &Writer{run: run, encoder: encoder, out: out, clock: began.UnixMilli(), transcript: transcript.Builder{Limit: summaryLimit}}
	w.normalizer = normalize.New(nil, w.encode)
	start := event.New(event.Start).SetString(event.FieldDialect, from)
	start.Time = w.clock
	w.encode(start)
	return w
}

// Event takes one decoded event.
func (w *Writer) Event(e *event.Event) {
	if e.Kind != event.Start {
		w.clock = max(w.clock, e.Time)
		e.Time = w.clock
		w.normalizer.Event(e)
	}
}

func (w *Writer) encode(e *event.Event) {
	w.transcript.Add(e)
	switch {
	case e.Kind.Ends() && !w.transcript.Truncated():
		w.run.Summary.Turn = w.transcript.Messages()
	case e.Kind == event.Prompt:
		w.asking = true
	case e.Kind == event.Answer || e.Kind == event.Text || e.Kind == event.Reasoning || e.Kind == event.ToolEnd:
		w.asking = false
	}
	w.encoder.Encode(e, w.out)
}

// Ended reports whether the run's ending has been written.
func (w *Writer) Ended() bool { return w.normalizer.Ended() }

// End closes a run that has no ending with an error that gives the cause.
// One that stops at a question ends there, if its recording ended in good order.
func (w *Writer) End(cause error) {
	if w.Ended() || w.asking && cause == nil {
		return
	}
	message := "the recording ended before the run did"
	if cause != nil {
		message = cause.Error()
	}
	w.Event(event.New(event.Error).SetString(event.FieldCode, "upstream_error").SetString(event.FieldMessage, message))
}

// Frames is a recording.
type Frames interface {
	Next(*event.Frame) error
	Line() int
}

// Copy decodes a recording into w, and ends the run. It returns the number of
// frames that it read, and the error that cut the recording short, if any.
func Copy(w *Writer, decoder event.Decoder, frames Frames, malformed func(error)) (count int, err error) {
	var frame event.Frame
	var seen tally.Tally
	emit := func(e *event.Event) {
		seen.Event(e)
		w.Event(e)
	}
	for ; !w.Ended(); count++ {
		if err = frames.Next(&frame); err != nil {
			break
		}
		err := decoder.Decode(&frame, emit)
		if seen.Frame(&frame, err); err != nil {
			malformed(fmt.Errorf("line %d: %w", frames.Line(), err))
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	decoder.End(emit)
	switch {
	case err == nil && count > 0 && seen.Err() != nil:
		w.End(seen.Err())
	case err == nil && w.EndsAtClose && !w.asking:
		emit(event.New(event.Done))
	default:
		w.End(err)
	}
	return count, err
}
