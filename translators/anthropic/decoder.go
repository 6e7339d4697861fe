// Package anthropic translates a Messages response to events.
package anthropic

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Decoder reads one message, streamed or whole, and the responses that continue it after a pause.
type Decoder struct {
	// Upstream, if set, is the name under which the message's blocks are emitted
	// as a verbatim [event.ProviderState], unless they are plain text and calls.
	Upstream string
	// Pauses is how many pauses the caller will go on from. Any later one ends the run.
	Pauses int

	table                                   *mapping.Decoder
	whole, typ, index, block, input, source mapping.Peek
	out, pass                               func(*event.Event)

	calls   []call
	content content
	paused  bool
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
	d := &Decoder{
		table: table.NewDecoder(), whole: table.Peek("whole"), typ: table.Peek("type"), index: table.Peek("index"),
		block: table.Peek("block"), input: table.Peek("input"), source: table.Peek("citation"),
	}
	d.pass = d.take
	return d
}

// Paused reports whether the response has ended on a pause.
func (d *Decoder) Paused() bool { return d.paused }

// Resume prepares for the next response, and returns the blocks so far, which its request must end with.
func (d *Decoder) Resume() []byte {
	d.paused = false
	return d.content.list(false)
}

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	d.out = emit
	defer d.table.Release()
	if err := d.table.Scan(frame); err != nil {
		return err
	}
	if translators.Says(d.table.Peek(d.typ), "message") {
		for _, data := range streamOf(d.table.Peek(d.whole)) {
			if err := d.Decode(&event.Frame{Data: data}, emit); err != nil {
				return err
			}
		}
		return nil
	}
	if opening := d.table.Peek(d.block); d.Upstream != "" && translators.IsObject(opening) {
		d.content.open(d.blockIndex(), opening)
	}
	return d.table.Emit(d.pass)
}

func (d *Decoder) blockIndex() []byte { return translators.Number(d.table.Peek(d.index)) }

// End reports the tokens that a cut message used.
func (d *Decoder) End(emit func(*event.Event)) {
	d.out = emit
	d.reportUsage()
}

func (d *Decoder) take(e *event.Event) {
	d.record(e)
	switch e.Kind {
	case event.Signal:
		d.note(e)
		return
	case event.ToolOpen:
		d.calls = append(d.calls, call{bytes.Clone(d.blockIndex()), bytes.Clone(e.Get(event.FieldID)), bytes.Clone(d.table.Peek(d.input))})
	case event.ToolArgs, event.ToolStart:
		if !e.Has(event.FieldID) && !d.identify(e) {
			return
		}
	case event.Done:
		d.reportUsage()
		if translators.Says(d.status, "paused") && d.Pauses > 0 && len(d.content.blocks) > 0 {
			d.Pauses, d.paused, d.status = d.Pauses-1, true, nil
			return
		}
		if blocks := d.content.list(translators.Says(d.status, "length")); blocks != nil && !d.content.isPlain() {
			for _, c := range d.calls { // the record must follow all that it stands for
				d.out(event.New(event.ToolStart).Set(event.FieldID, c.id).Set(event.FieldArgs, c.input))
			}
			d.out(event.ProviderState{Upstream: d.Upstream, Data: blocks, Verbatim: true}.Event())
		}
		e.Set(event.FieldStatus, d.status)
	case event.Error:
		d.reportUsage()
	}
	d.out(e)
}

// record adds what an event has of the frame's block to the message's content.
func (d *Decoder) record(e *event.Event) {
	var piece []byte
	switch e.Kind {
	case event.Text, event.Reasoning:
		piece = translators.Inside(e.Get(event.FieldText))
	case event.ToolArgs:
		piece = translators.Inside(e.Get(event.FieldDelta))
	case event.Signal:
		piece = translators.Inside(e.Get(event.FieldBlob))
	case event.Citations:
		piece = d.table.Peek(d.source)
	}
	switch b := d.content.grow(d.blockIndex(), piece); {
	case b == nil || len(piece) == 0:
	case e.Kind == event.Signal:
		b.signature = append(b.signature, piece...)
	case e.Kind == event.Citations:
		b.citations = append(b.citations, bytes.Clone(piece))
	default:
		b.words = append(b.words, piece...)
	}
}

// identify gives an event the id of the call in the frame's block, and reports whether there is one.
func (d *Decoder) identify(e *event.Event) bool {
	index := d.blockIndex()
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
		if n, err := strconv.ParseUint(string(translators.Number(translators.Get(signal.Get(event.FieldData), name))), 10, 48); err == nil {
			d.counts[i], d.counted = int64(n), true
		}
	}
}

func (d *Decoder) reportUsage() {
	if !d.counted {
		return
	}
	output, input := d.counts[0], d.counts[1]+d.counts[2]+d.counts[3]
	d.counts, d.counted = [len(counters)]int64{}, false
	d.out(event.New(event.Usage).SetInt(event.FieldInput, input).SetInt(event.FieldOutput, output).
		SetInt(event.FieldTotal, input+output).Set(event.FieldModel, d.model))
}

var _ event.Decoder = (*Decoder)(nil)
