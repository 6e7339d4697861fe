// Package acp translates the messages of an Agent Client Protocol agent to events.
package acp

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Decoder reads one turn.
type Decoder struct {
	table       *mapping.Decoder
	call, asked mapping.Peek
	out, pass   func(*event.Event)
	calls       map[string]*call
	// afterCall is true if a call has been announced since the last text, which then is a new paragraph.
	afterCall bool
}

// NewDecoder returns a decoder for one turn.
func NewDecoder(table *mapping.Table) *Decoder {
	d := &Decoder{table: table.NewDecoder(), call: table.Peek("call"), asked: table.Peek("asked"), calls: map[string]*call{}}
	d.pass = d.take
	return d
}

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	d.out = emit
	return d.table.Decode(frame, d.pass)
}

// End emits nothing: a call that never left pending was never made.
func (*Decoder) End(func(*event.Event)) {}

func (d *Decoder) take(e *event.Event) {
	switch e.Kind {
	case event.Text:
		if d.afterCall && len(translators.Inside(e.Get(event.FieldText))) > 0 {
			d.afterCall = false
			e.SetBool(event.FieldFresh, true)
		}
	case event.Signal:
		if c := d.merge(d.table.Peek(d.call)); c != nil {
			c.advance(d.out)
		}
		return
	case event.Prompt:
		e.SetString(event.FieldMessage, "Allow this action?")
		if c := d.merge(d.table.Peek(d.asked)); c != nil {
			c.start(d.out)
			c.describe(e)
		}
	case event.Plan:
		e.SetJSON(event.FieldPlan, withSteps(e.Get(event.FieldPlan)))
	}
	d.out(e)
}

// merge applies an update to its call. It returns nil if the update names none.
func (d *Decoder) merge(update []byte) *call {
	id := translators.Text(translators.Get(update, "toolCallId"))
	if id == "" {
		return nil
	}
	if d.calls[id] == nil {
		d.calls[id], d.afterCall = &call{id: id}, true
	}
	d.calls[id].merge(update)
	return d.calls[id]
}

var _ event.Decoder = (*Decoder)(nil)
