// Package vercel translates events to the AI SDK's UI message stream, and recordings of it back.
package vercel

import (
	"bytes"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
)

const terminator = "[DONE]"

// Decoder reads one run, which is several responses if it has prompts.
type Decoder struct {
	table     *mapping.Decoder
	out, pass func(*event.Event)

	// prompt is the id of the response's last prompt, and nil if it has none.
	prompt []byte
	// answered is true right after an answer, which says all that a denial does.
	answered bool
}

// NewDecoder returns a decoder for one stream.
func NewDecoder(table *mapping.Table) *Decoder {
	d := &Decoder{table: table.NewDecoder()}
	d.pass = d.take
	return d
}

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	if d.out = emit; string(bytes.TrimSpace(frame.Data)) == terminator {
		return nil
	}
	return d.table.Decode(frame, d.pass)
}

// End does nothing: the decoder holds nothing back.
func (*Decoder) End(func(*event.Event)) {}

func (d *Decoder) take(e *event.Event) {
	switch {
	case e.Kind == event.Signal, e.Kind == event.ToolEnd && d.answered && e.Is(event.FieldCode, "denied"):
		return
	case e.Kind == event.Prompt:
		if d.prompt != nil && bytes.Equal(d.prompt, e.Get(event.FieldID)) {
			return // the approval request that follows a prompt's data part
		}
		d.prompt = append([]byte{}, e.Get(event.FieldID)...)
	case e.Kind == event.Done && d.prompt != nil:
		d.prompt = nil
		return
	}
	d.answered = e.Kind == event.Answer || d.answered && e.Kind == event.ToolStart
	d.out(e)
}

var _ event.Decoder = (*Decoder)(nil)
