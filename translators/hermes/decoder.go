// Package hermes translates the frames of a Hermes chat stream to events and
// back. The mapping table does most of it; this package holds what needs memory.
package hermes

import (
	"bytes"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Name is the dialect's name, and its table's.
const Name = "hermes"

// Decoder reads one chat stream. It holds the ending back from done until
// stream_end, because the session's title comes between them.
type Decoder struct {
	rules mapping.Decoder
	peeks struct{ messages, answer, ephemeral, pending, session, newSession mapping.Peek }
	take  func(*event.Event)
	emit  func(*event.Event)

	// These describe the frame in hand.
	interim, closes bool

	// afterCall is true from a tool call until the next text.
	afterCall bool

	ending  *event.Event
	said    said
	session string
	scratch []byte
}

// NewDecoder returns a decoder for one run.
func NewDecoder(table *mapping.Table) *Decoder {
	d := &Decoder{rules: *table.NewDecoder()}
	d.take = d.event
	d.peeks.messages, d.peeks.answer, d.peeks.ephemeral = table.Peek("messages"), table.Peek("answer"), table.Peek("ephemeral")
	d.peeks.pending, d.peeks.session, d.peeks.newSession = table.Peek("pending"), table.Peek("session"), table.Peek("new_session")
	return d
}

// Session is the id that the agent last gave its session, or empty. Compression changes it in mid-turn.
func (d *Decoder) Session() string { return d.session }

// Settling reports whether the turn is done, and only its title and stream_end may still come.
func (d *Decoder) Settling() bool { return d.ending != nil }

// Closes reports whether a frame is the last of its stream.
func Closes(frame *event.Frame) bool {
	switch string(frame.Name) {
	case "stream_end", "cancel", "apperror", "error":
		return true
	}
	return false
}

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	defer d.rules.Release()
	if err := d.scan(frame); err != nil {
		return err
	}
	d.emit, d.interim, d.closes = emit, string(frame.Name) == "interim_assistant", false
	err := d.rules.Emit(d.take)
	if d.closes {
		d.End(emit)
	}
	return err
}

func (d *Decoder) scan(frame *event.Frame) error {
	if err := d.rules.Scan(frame); err != nil {
		return err
	}
	switch string(frame.Name) {
	case "approval", "clarify":
		if wrapped := d.rules.Peek(d.peeks.pending); translators.IsObject(wrapped) {
			return d.rules.Scan(&event.Frame{Name: frame.Name, Data: bytes.Clone(wrapped)})
		}
	case "compressed", "done", "apperror", "cancel":
		for _, peek := range []mapping.Peek{d.peeks.session, d.peeks.newSession} {
			if id := d.rules.Peek(peek); len(translators.Inside(id)) > 0 {
				d.session = translators.Text(id)
			}
		}
	}
	return nil
}

// End implements [event.Decoder].
func (d *Decoder) End(emit func(*event.Event)) {
	if ending := d.ending; ending != nil {
		d.ending = nil
		emit(ending)
	}
}

func (d *Decoder) event(e *event.Event) {
	switch {
	case e.Has(event.FieldChild):
		d.emit(e)
	case e.Kind == event.Text && d.interim:
		d.segment(e)
	case e.Kind == event.Text:
		d.said.addToken(e.Get(event.FieldText))
		d.say(e)
	case e.Kind == event.ToolStart, e.Kind == event.ToolEnd:
		d.afterCall = true
		d.emit(e)
	case e.Kind == event.Bookkeeping, e.Kind == event.Custom && e.Is(event.FieldRule, ""):
		d.scratch = replaceIDs(d.scratch, e, blankID, blankID)
		d.emit(e)
	case e.Kind == event.Usage:
		d.usage(e)
	case e.Kind == event.Notice:
		d.emit(withoutTraceback(e))
	case e.Kind == event.Signal:
		d.end(event.New(event.Done), true)
	case e.Kind.Ends():
		// A side question's stream has no stream_end.
		d.end(e, e.Kind != event.Done || string(d.rules.Peek(d.peeks.ephemeral)) == "true")
	default:
		d.emit(e)
	}
}

func (d *Decoder) segment(e *event.Event) {
	if text, fresh := d.said.addSegment(e.Text(event.FieldText)); text != "" {
		d.say(e.SetString(event.FieldText, text).SetBool(event.FieldFresh, fresh))
	}
}

// say makes the text after a tool call a new message, which tokens do not mark, unless it brings its own blank line.
func (d *Decoder) say(e *event.Event) {
	if text := e.Get(event.FieldText); d.afterCall && translators.Filled(text) != nil {
		if d.afterCall = false; !translators.HasPrefix(text, "\n\n") {
			e.SetBool(event.FieldFresh, true)
		}
	}
	d.emit(e)
}

func (d *Decoder) usage(e *event.Event) {
	counted := e.Has(event.FieldInput) || e.Has(event.FieldOutput)
	if counted && !e.Has(event.FieldTotal) {
		e.SetInt(event.FieldTotal, e.Int(event.FieldInput)+e.Int(event.FieldOutput))
	}
	if e.Has(event.FieldTotal) || e.Has(event.FieldCost) {
		d.emit(e)
	}
}

// end keeps the first ending. Even one that closes the stream waits for the frame's other events.
func (d *Decoder) end(e *event.Event, closes bool) {
	if d.closes = closes; d.ending != nil {
		return
	}
	d.ending = withoutTraceback(e).Clone()
	if e.Kind == event.Done && !d.said.streamed {
		d.finalAnswer()
	}
}

// finalAnswer takes from done what a model that does not stream has said.
func (d *Decoder) finalAnswer() {
	texts := lastTurn(d.rules.Peek(d.peeks.messages))
	if answer := d.rules.Peek(d.peeks.answer); len(translators.Inside(answer)) > 0 {
		texts = []string{translators.Text(answer)}
	}
	if len(texts) == 0 {
		return
	}
	if last := texts[len(texts)-1]; d.said.whole.Size == 0 {
		d.emit(event.New(event.Final).SetString(event.FieldText, strings.Join(texts, "\n\n")))
	} else if !d.said.endsWith(last) {
		d.segment(event.New(event.Text).SetString(event.FieldText, last))
	}
}

const tracebackMark = "Traceback (most recent call last)"

// withoutTraceback keeps of a Python traceback only its last line, which names the exception.
func withoutTraceback(e *event.Event) *event.Event {
	for _, field := range []event.Field{event.FieldData, event.FieldRest} {
		if bytes.Contains(e.Get(field), []byte(tracebackMark)) {
			e.Set(field, nil)
		}
	}
	before, traceback, found := strings.Cut(e.Text(event.FieldMessage), tracebackMark)
	if !found {
		return e
	}
	traceback = strings.TrimRight(traceback, " \r\n")
	if i := strings.LastIndexByte(traceback, '\n'); i >= 0 && traceback[i+1] != ' ' {
		before += traceback[i+1:]
	}
	return e.SetString(event.FieldMessage, strings.TrimSpace(before))
}

var _ event.Decoder = (*Decoder)(nil)
