// Package anthropic translates a streamed Messages response to events.
package anthropic

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Decoder reads one message.
type Decoder struct {
	table        *mapping.Decoder
	index, input mapping.Peek
	out, pass    func(*event.Event)

	calls []call
	// The counts of tokens are running totals, and a later frame may leave some out.
	counts        [len(counters)]int64
	counted       bool
	model, status []byte
}

// call is a block of tool use that has not stopped.
type call struct{ index, id, input []byte }

// counters names the members of a usage. All but the first count input.
var counters = [...]string{"output_tokens", "input_tokens", "cache_creation_input_tokens", "cache_read_input_tokens"}

// NewDecoder returns a decoder for one stream.
func NewDecoder(table *mapping.Table) *Decoder {
	d := &Decoder{table: table.NewDecoder(), index: table.Peek("index"), input: table.Peek("input")}
	d.pass = d.take
	return d
}

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	d.out = emit
	return d.table.Decode(frame, d.pass)
}

// End reports the tokens that a cut message used.
func (d *Decoder) End(emit func(*event.Event)) {
	d.out = emit
	d.reportUsage()
}

func (d *Decoder) take(e *event.Event) {
	switch e.Kind {
	case event.Signal:
		d.note(e)
		return
	case event.ToolOpen:
		d.calls = append(d.calls, call{bytes.Clone(d.table.Peek(d.index)), bytes.Clone(e.Get(event.FieldID)), bytes.Clone(d.table.Peek(d.input))})
	case event.ToolArgs, event.ToolStart:
		if !e.Has(event.FieldID) && !d.identify(e) {
			return
		}
	case event.Done:
		d.reportUsage()
		e.Set(event.FieldStatus, d.status)
	case event.Error:
		d.reportUsage()
	}
	d.out(e)
}

// identify gives an event the id of the call in the frame's block, and reports whether there is one.
func (d *Decoder) identify(e *event.Event) bool {
	index := d.table.Peek(d.index)
	at := slices.IndexFunc(d.calls, func(c call) bool { return bytes.Equal(c.index, index) })
	if at < 0 {
		return false
	}
	e.Set(event.FieldID, d.calls[at].id)
	if e.Kind == event.ToolStart {
		e.Set(event.FieldArgs, d.calls[at].input) // streamed arguments win over these
		d.calls = slices.Delete(d.calls, at, at+1)
	}
	return true
}

func (d *Decoder) note(signal *event.Event) {
	if signal.Has(event.FieldModel) {
		d.model = bytes.Clone(signal.Get(event.FieldModel))
	}
	if signal.Has(event.FieldStatus) {
		d.status = bytes.Clone(signal.Get(event.FieldStatus))
	}
	if !signal.Has(event.FieldData) {
		return
	}
	for i, name := range counters {
		if n, err := strconv.ParseUint(string(translators.Get(signal.Get(event.FieldData), name)), 10, 48); err == nil {
			d.counts[i], d.counted = int64(n), true
		}
	}
}

func (d *Decoder) reportUsage() {
	if !d.counted {
		return
	}
	d.counted = false
	output, input := d.counts[0], d.counts[1]+d.counts[2]+d.counts[3]
	d.out(event.New(event.Usage).SetInt(event.FieldInput, input).SetInt(event.FieldOutput, output).
		SetInt(event.FieldTotal, input+output).Set(event.FieldModel, d.model))
}

var _ event.Decoder = (*Decoder)(nil)
