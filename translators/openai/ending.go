package openai

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// End ends a run whose server gave a finish reason and no terminator.
func (d *Decoder) End(emit func(*event.Event)) {
	if d.out = emit; len(d.reason) > 0 {
		_ = d.close() // without an ending, the run fails as a cut one
	}
}

// holdUsage keeps the last count alone: some servers repeat a running total in every chunk.
func (d *Decoder) holdUsage() {
	usage := d.chunks.Peek(d.peeks.usage)
	if !translators.IsObject(usage) {
		return
	}
	d.lastUsage = append(append(d.lastUsage[:0], `{"usage":`...), usage...)
	if model := d.chunks.Peek(d.peeks.model); model != nil {
		d.lastUsage = append(append(d.lastUsage, `,"model":`...), model...)
	}
	d.lastUsage = append(d.lastUsage, '}')
}

func (d *Decoder) close() error {
	if d.ended {
		return nil
	}
	if !d.understood {
		d.take(event.New(event.Error).SetString(event.FieldCode, "upstream_error").SetString(event.FieldMessage, "the model's reply had no chunk that could be read"))
		return nil
	}
	d.closeMessage()
	reason, usage, asking := d.reason, d.lastUsage, d.asking
	d.reason, d.lastUsage, d.asking = nil, nil, false
	if len(usage) > 0 {
		_ = d.decodePart(usageFrame, usage) // a count that an overlay's rule cannot read must not cost the ending
	}
	switch {
	case asking:
		return nil // a recording may go on with the response to the answer
	case d.refused && (len(reason) == 0 || translators.IsNull(reason) || translators.Says(reason, "stop")):
		reason = []byte(`"refusal"`)
	case len(reason) == 0:
		reason = []byte("null")
	}
	return d.decodePart(finishFrame, slices.Concat([]byte(`{"reason":`), bytes.ToLower(reason), []byte(`,"given":`), reason, []byte("}")))
}

// closeMessage emits the calls that never got a name, and what the server needs back.
func (d *Decoder) closeMessage() {
	for _, c := range d.calls {
		if len(c.early) > 0 {
			c.pass(event.New(event.ToolOpen), d.out)
		}
		if c.opened && d.Upstream != "" {
			d.out(Issued{Extra: c.extra}.event(d.Upstream, c.id))
		}
	}
	if d.issued.Details = d.details.list(); d.Upstream != "" && (d.issued.Reasoning || d.issued.Extra != nil || d.issued.Details != nil) {
		d.out(d.issued.event(d.Upstream, nil))
	}
}
