// Package vercel translates events to the AI SDK's UI message stream, and recordings of it back.
package vercel

import (
	"bytes"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

const (
	terminator = "[DONE]"
	dataPrefix = "data-"
)

// Decoder reads one run, which is several responses if it has prompts.
type Decoder struct {
	table     *mapping.Decoder
	typ       mapping.Peek
	named     event.Frame
	out, pass func(*event.Event)

	// prompt is the id of the response's last prompt, and nil if it has none.
	prompt []byte
	// answered is true right after an answer, which says all that a denial does.
	answered bool
}

// NewDecoder returns a decoder for one stream.
func NewDecoder(table *mapping.Table) *Decoder {
	d := &Decoder{table: table.NewDecoder(), typ: table.Peek("type")}
	d.pass = d.take
	return d
}

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	if d.out = emit; string(bytes.TrimSpace(frame.Data)) == terminator {
		return nil
	}
	defer d.table.Release()
	if err := d.table.Scan(frame); err != nil {
		return err
	}
	if typ := d.table.Peek(d.typ); translators.HasPrefix(typ, dataPrefix) {
		name := translators.AppendUnescaped(d.named.Name[:0], translators.Inside(typ))
		d.named.Name, d.named.Data = append(name[:0], name[len(dataPrefix):]...), frame.Data
		return d.table.Decode(&d.named, d.pass)
	}
	return d.table.Emit(d.pass)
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
