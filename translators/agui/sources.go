package agui

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// source is what the parent run, or one subagent, is in the middle of sending.
type source struct {
	child           []byte
	text, reasoning flow
	// call is the id of the chunked call that an id-less chunk continues.
	call []byte
	// bare is true while that call has had no arguments, whose end would complete it.
	bare bool
}

// flow is a source's current message of one kind.
type flow struct {
	id []byte
	// words stands for its text, since a snapshot may repeat that under another id.
	words translators.Digest
}

// owner is what a message's first frame said, for those of its frames that do not repeat it.
type owner struct{ child, role []byte }

// nameAside is the bookkeeping event for text that is not the assistant's.
const nameAside = "aside"

func (d *Decoder) source(child []byte) *source {
	s := d.knownSource(child)
	if s == nil {
		s = &source{child: bytes.Clone(child)}
		d.sources[string(translators.Inside(child))] = s
	}
	return s
}

// knownSource returns nil for a subagent that has sent nothing.
func (d *Decoder) knownSource(child []byte) *source {
	if id := translators.Inside(child); len(id) > 0 {
		return d.sources[string(id)]
	}
	return &d.parent
}

func (s *source) flow(kind event.Kind) *flow {
	if kind == event.Text {
		return &s.text
	}
	return &s.reasoning
}

// turnTo makes id the flow's message.
func (d *Decoder) turnTo(f *flow, id []byte) {
	if f.words.Size > 0 {
		d.seen[hashOfWords(f.words)] = struct{}{}
	}
	f.id, f.words = append(f.id[:0], id...), translators.Digest{}
}

func (d *Decoder) startMessage(e *event.Event, kind event.Kind) {
	id, child := translators.Filled(d.rules.Peek(d.message)), e.Get(event.FieldChild)
	d.turnTo(d.source(child).flow(kind), id)
	d.own(id, child)
	if id == nil {
		d.emit(d.made.Reset(kind).Set(event.FieldChild, child).Set(event.FieldText, emptyString).SetBool(event.FieldFresh, true))
	}
}

func (d *Decoder) own(id, child []byte) {
	role := d.rules.Peek(d.role)
	if !translators.Says(role, "user") && !translators.Says(role, "system") && !translators.Says(role, "developer") {
		role = nil
	}
	if role != nil || child != nil && id != nil {
		d.owners[string(id)] = &owner{bytes.Clone(child), bytes.Clone(role)}
	} else {
		delete(d.owners, string(id))
	}
}

func (d *Decoder) endMessage(e *event.Event) {
	id := translators.Filled(d.rules.Peek(d.message))
	if o := d.owners[string(id)]; o != nil {
		e.Set(event.FieldChild, o.child)
		delete(d.owners, string(id))
	}
}

func (d *Decoder) delta(e *event.Event) {
	id := translators.Filled(e.Get(event.FieldID))
	if o := d.owners[string(id)]; o != nil && id != nil && !e.Has(event.FieldChild) {
		e.Set(event.FieldChild, o.child)
	}
	f := d.source(e.Get(event.FieldChild)).flow(e.Kind)
	if id != nil && !bytes.Equal(id, f.id) || e.Bool(event.FieldFresh) {
		if d.turnTo(f, id); id != nil && d.owners[string(id)] == nil {
			d.own(id, e.Get(event.FieldChild))
		}
	}
	if o := d.owners[string(f.id)]; o != nil && o.role != nil && e.Kind == event.Text {
		d.emit(aside(e, f.id, o.role))
		return
	}
	if text := e.Get(event.FieldText); len(translators.Inside(text)) > 0 {
		if f.words.Size == 0 {
			d.seen.add(spaceMessage, f.id)
		}
		f.words.AddString(text)
	}
	d.emit(e.Set(event.FieldID, f.id))
}

func aside(e *event.Event, id, role []byte) *event.Event {
	value := with(with(object("role", role), "messageId", id), "delta", e.Get(event.FieldText))
	return event.New(event.Bookkeeping).SetString(event.FieldName, nameAside).Set(event.FieldValue, value).Set(event.FieldChild, e.Get(event.FieldChild))
}

func (d *Decoder) call(e *event.Event) {
	id := translators.Filled(e.Get(event.FieldID))
	if string(d.frameType()) != "TOOL_CALL_CHUNK" {
		if e.Kind != event.ToolArgs {
			d.seen.add(spaceCall, id)
		}
		d.emit(e)
		return
	}
	s := d.source(e.Get(event.FieldChild))
	switch {
	case e.Kind == event.ToolArgs:
		s.bare = s.bare && len(translators.Inside(e.Get(event.FieldDelta))) == 0
		d.emit(e.Set(event.FieldID, s.call))
	case id == nil || bytes.Equal(id, s.call):
	case d.seen.has(spaceChunked, id):
		s.call, s.bare = append(s.call[:0], id...), false
	default:
		d.closeChunks(s)
		d.seen.add(spaceCall, id)
		d.seen.add(spaceChunked, id)
		s.call, s.bare = append(s.call[:0], id...), true
		d.emit(e)
	}
}

func (d *Decoder) closeChunks(s *source) {
	if s.bare {
		s.bare = false
		d.emit(d.made.Reset(event.ToolStart).Set(event.FieldID, s.call).Set(event.FieldChild, s.child))
	}
}

// result gives other dialects the text of a result in parts, and keeps the parts for AG-UI.
func (d *Decoder) result(e *event.Event) {
	id, rest := e.Get(event.FieldID), e.Get(event.FieldRest)
	d.seen.add(spaceResult, id)
	delete(d.seen, hashOf(spaceChunked, id)) // a later call may use the id again
	if s := d.source(e.Get(event.FieldChild)); bytes.Equal(s.call, id) {
		s.call = s.call[:0]
	}
	if d.seen.has(spaceMessage, translators.Get(rest, "messageId")) {
		rest = appendMembers(nil, rest, func(name, _ []byte) bool { return string(name) != "messageId" })
	}
	e.Set(event.FieldParent, translators.Filled(translators.Get(rest, "messageId")))
	if parts := e.Get(event.FieldResult); areParts(parts) {
		rest = with(rest, "content", parts)
		if !slices.ContainsFunc(translators.Items(parts), func(part []byte) bool { return stringAt(part, "text") == nil }) {
			e.Set(event.FieldResult, partsText(parts))
		}
	}
	d.emit(e.Set(event.FieldRest, rest))
}
