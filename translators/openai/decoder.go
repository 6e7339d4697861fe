// Package openai translates Chat Completions to events and back.
package openai

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// The frames that the decoder makes of a chunk's parts, as the table names them.
var (
	callFrame       = []byte("chunk.call")
	contentFrame    = []byte("chunk.content")
	thinkingFrame   = []byte("chunk.thinking")
	annotationFrame = []byte("chunk.annotation")
	usageFrame      = []byte("chunk.usage")
	finishFrame     = []byte("chunk.finish")
)

const terminator = "[DONE]"

// Decoder reads one completion, streamed or whole. It holds the ending back
// until the stream's terminator, since the usage follows the finish reason.
type Decoder struct {
	// Live makes a prompt, which only another proxy sends, read as its wording:
	// the response ends there, and the next turn's message answers it.
	Live bool
	// Upstream, if set, is the name under which the server's [event.ProviderState] is emitted.
	Upstream string

	chunks, parts *mapping.Decoder
	peeks         peeks
	part          event.Frame
	out, pass     func(*event.Event)

	calls             calls
	current           *call // whose piece is being read
	issued            Issued
	details           details
	reason, lastUsage []byte
	// understood is true once a frame has had a chunk's shape, and spoken once one has had text.
	understood, spoken     bool
	asking, refused, ended bool
	// skipsText is true while the text that the table finds in a frame is read in another way.
	skipsText bool
}

type peeks struct {
	choices, delta, message, finish, usage, model                   mapping.Peek
	content, refusal, calls, annotations, reasoning, details, extra mapping.Peek
}

// NewDecoder returns a decoder for one stream.
func NewDecoder(table *mapping.Table) *Decoder {
	d := &Decoder{chunks: table.NewDecoder(), parts: table.NewDecoder(), peeks: peeks{
		choices: table.Peek("choices"), delta: table.Peek("delta"), message: table.Peek("message"), finish: table.Peek("finish"),
		usage: table.Peek("usage"), model: table.Peek("model"), content: table.Peek("content"), refusal: table.Peek("refusal"),
		calls: table.Peek("calls"), annotations: table.Peek("annotations"), reasoning: table.Peek("reasoning"),
		details: table.Peek("details"), extra: table.Peek("extra"),
	}}
	d.pass = d.take
	return d
}

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	d.out, d.skipsText = emit, false
	if string(bytes.TrimSpace(frame.Data)) == terminator {
		return d.close()
	}
	defer d.chunks.Release()
	if err := d.chunks.Scan(frame); err != nil {
		return err
	}
	d.understood = d.understood || translators.IsArray(d.chunks.Peek(d.peeks.choices))
	if reason := translators.Filled(d.chunks.Peek(d.peeks.finish)); reason != nil {
		d.reason = append(d.reason[:0], reason...)
	}
	d.holdUsage()
	// A whole message is one large delta, unless it only repeats what was streamed.
	if message := d.chunks.Peek(d.peeks.message); translators.IsObject(message) && d.isUnstreamed() {
		if len(d.reason) == 0 {
			d.reason = []byte("null")
		}
		if err := d.chunks.Scan(&event.Frame{Data: slices.Concat([]byte(`{"choices":[{"delta":`), message, []byte("}]}"))}); err != nil {
			return err
		}
	}
	return d.readDelta()
}

func (d *Decoder) isUnstreamed() bool {
	delta := translators.Walk(d.chunks.Peek(d.peeks.delta))
	return !d.spoken && len(d.calls) == 0 && !delta.Next()
}

func (d *Decoder) readDelta() error {
	d.noteIssued()
	d.refused = d.refused || translators.Filled(d.chunks.Peek(d.peeks.refusal)) != nil
	content := d.chunks.Peek(d.peeks.content)
	inParts := translators.IsArray(content) || translators.IsObject(content)
	d.skipsText = inParts
	err := d.chunks.Emit(d.pass)
	if d.skipsText = false; err == nil && inParts {
		err = d.readContent(contentFrame, content)
	}
	for item := translators.Walk(d.chunks.Peek(d.peeks.calls)); err == nil && item.Next(); {
		d.current = d.calls.find(item.Value)
		err = d.decodePart(callFrame, item.Value)
	}
	for item := translators.Walk(d.chunks.Peek(d.peeks.annotations)); err == nil && item.Next(); {
		err = d.decodePart(annotationFrame, item.Value)
	}
	return err
}

// readContent takes a part or a list of them. A part's thinking is content of its own.
func (d *Decoder) readContent(name, content []byte) (err error) {
	if thinking := translators.Get(content, "thinking"); !translators.IsNull(thinking) {
		return d.readContent(thinkingFrame, thinking)
	}
	if !translators.IsArray(content) {
		return d.decodePart(name, content)
	}
	for item := translators.Walk(content); err == nil && item.Next(); {
		err = d.readContent(name, item.Value)
	}
	return err
}

func (d *Decoder) noteIssued() {
	d.issued.Reasoning = d.issued.Reasoning || translators.IsString(d.chunks.Peek(d.peeks.reasoning))
	if extra := d.chunks.Peek(d.peeks.extra); translators.IsObject(extra) {
		d.issued.Extra = append(d.issued.Extra[:0], extra...)
	}
	for item := translators.Walk(d.chunks.Peek(d.peeks.details)); d.Upstream != "" && item.Next(); {
		d.details.add(item.Value)
	}
}

func (d *Decoder) decodePart(name, data []byte) error {
	d.part.Name, d.part.Data = name, data
	err := d.parts.Decode(&d.part, d.pass)
	d.current = nil
	return err
}

func (d *Decoder) take(e *event.Event) {
	switch {
	case e.Kind == event.Signal, e.Kind == event.Text && d.skipsText, d.Live && (e.Kind == event.Prompt || e.Kind == event.Answer):
		return
	case e.Kind == event.Text:
		d.understood, d.spoken = true, true
	case e.Kind == event.Prompt:
		d.asking, d.skipsText = true, true
	case d.current != nil && (e.Kind == event.ToolOpen || e.Kind == event.ToolArgs):
		d.current.pass(e, d.out)
		return
	case e.Kind.Ends() && !e.Has(event.FieldChild):
		d.ended = true
	}
	d.out(e)
}

var _ event.Decoder = (*Decoder)(nil)
