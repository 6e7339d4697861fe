// Package openai translates streamed Chat Completions to events and back.
package openai

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// The frames that the decoder makes of a chunk's parts, as the table names them.
var (
	callFrame       = []byte("chunk.call")
	annotationFrame = []byte("chunk.annotation")
	usageFrame      = []byte("chunk.usage")
	finishFrame     = []byte("chunk.finish")
)

const terminator = "[DONE]"

// Decoder reads one completion. It holds the ending back until the stream's
// terminator, since the usage follows the finish reason.
type Decoder struct {
	// Live makes a prompt, which only another proxy sends, read as its wording:
	// the response ends there, and the next turn's message answers it.
	Live bool

	chunks, parts                            *mapping.Decoder
	calls, annotations, finish, usage, model mapping.Peek
	part                                     event.Frame
	out, pass                                func(*event.Event)

	known             []call
	current           []byte // the id of the call whose part is being read
	reason, lastUsage []byte
	asking, inPrompt  bool
	ended             bool
}

// call is a tool call, which later pieces name only by its index.
type call struct{ index, id []byte }

// NewDecoder returns a decoder for one stream.
func NewDecoder(table *mapping.Table) *Decoder {
	d := &Decoder{
		chunks: table.NewDecoder(), parts: table.NewDecoder(), calls: table.Peek("calls"), annotations: table.Peek("annotations"),
		finish: table.Peek("finish"), usage: table.Peek("usage"), model: table.Peek("model"),
	}
	d.pass = d.take
	return d
}

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	d.out, d.inPrompt = emit, false
	if string(bytes.TrimSpace(frame.Data)) == terminator {
		return d.close()
	}
	defer d.chunks.Release()
	if err := d.chunks.Scan(frame); err != nil {
		return err
	}
	if reason := d.chunks.Peek(d.finish); len(translators.Inside(reason)) > 0 {
		d.reason = append(d.reason[:0], reason...)
	}
	d.holdUsage()
	if err := d.chunks.Emit(d.pass); err != nil {
		return err
	}
	for item := translators.Walk(d.chunks.Peek(d.calls)); item.Next(); {
		d.current = d.identify(item.Value)
		if err := d.decodePart(callFrame, item.Value); err != nil {
			return err
		}
	}
	for item := translators.Walk(d.chunks.Peek(d.annotations)); item.Next(); {
		if err := d.decodePart(annotationFrame, item.Value); err != nil {
			return err
		}
	}
	return nil
}

// End ends a run whose server gave a finish reason and no terminator.
func (d *Decoder) End(emit func(*event.Event)) {
	if d.out = emit; len(d.reason) > 0 {
		_ = d.close() // without an ending, the run fails as a cut one
	}
}

// holdUsage keeps the last count alone: some servers repeat a running total in every chunk.
func (d *Decoder) holdUsage() {
	usage := d.chunks.Peek(d.usage)
	if !translators.IsObject(usage) {
		return
	}
	d.lastUsage = append(append(d.lastUsage[:0], `{"usage":`...), usage...)
	if model := d.chunks.Peek(d.model); model != nil {
		d.lastUsage = append(append(d.lastUsage, `,"model":`...), model...)
	}
	d.lastUsage = append(d.lastUsage, '}')
}

// identify returns the id of the call that a piece belongs to. Some servers
// give every call the same index, or none, and some give no ids.
func (d *Decoder) identify(piece []byte) []byte {
	index, id := translators.Get(piece, "index"), translators.Get(piece, "id")
	indexed, named := !translators.IsNull(index), len(translators.Inside(id)) > 0
	opens := len(translators.Inside(translators.Get(piece, "function", "name"))) > 0
	for _, known := range slices.Backward(d.known) {
		continues := indexed || !opens
		if named && (opens || !indexed) {
			continues = bytes.Equal(known.id, id)
		}
		if continues && (!indexed || bytes.Equal(known.index, index)) {
			return known.id
		}
	}
	if !named || slices.ContainsFunc(d.known, func(known call) bool { return !bytes.Equal(known.index, index) && bytes.Equal(known.id, id) }) {
		id = append(strconv.AppendInt([]byte(`"call_`), int64(len(d.known)+1), 10), '"')
	}
	d.known = append(d.known, call{bytes.Clone(index), bytes.Clone(id)})
	return d.known[len(d.known)-1].id
}

func (d *Decoder) decodePart(name, data []byte) error {
	d.part.Name, d.part.Data = name, data
	err := d.parts.Decode(&d.part, d.pass)
	d.current = nil
	return err
}

func (d *Decoder) close() error {
	reason, asking := d.reason, d.asking
	d.reason, d.asking = nil, false
	if len(d.lastUsage) > 0 && !d.ended {
		usage := d.lastUsage
		d.lastUsage = nil
		_ = d.decodePart(usageFrame, usage) // a count that an overlay's rule cannot read must not cost the ending
	}
	if asking || d.ended {
		return nil // a recording may go on with the response to the answer
	}
	if len(reason) == 0 {
		reason = []byte("null")
	}
	return d.decodePart(finishFrame, slices.Concat([]byte(`{"reason":`), reason, []byte("}")))
}

func (d *Decoder) take(e *event.Event) {
	switch {
	case e.Kind == event.Signal, e.Kind == event.Text && d.inPrompt, d.Live && (e.Kind == event.Prompt || e.Kind == event.Answer):
		return
	case e.Kind == event.Prompt:
		d.asking, d.inPrompt = true, true
	case d.current != nil && (e.Kind == event.ToolOpen || e.Kind == event.ToolArgs):
		e.Set(event.FieldID, d.current)
	case e.Kind.Ends() && !e.Has(event.FieldChild):
		d.ended = true
	}
	d.out(e)
}

var _ event.Decoder = (*Decoder)(nil)
