// Package agui translates between the frames of AG-UI, KAP's variant included, and events.
//
// The table does the mapping. The decoder adds what spans frames: the ids that
// chunks leave out, what a snapshot repeats, and a run that goes on after an
// interrupt. The encoder keeps track of what is open, and of the ids in use.
package agui

import (
	"cmp"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// CodeLangGraph is the code of a prompt that came as LangGraph's custom event,
// and is answered through forwardedProps.
const CodeLangGraph = "on_interrupt"

// Decoder reads one run, over all the responses that its interrupts divide it into.
type Decoder struct {
	// Recording lets a finished run be followed by another, which then continues it.
	Recording bool
	// Upstream, if set, is the name under which the agent's snapshots and encrypted values are emitted as [event.ProviderState].
	Upstream string

	rules, items                      mapping.Decoder
	typ, child, message, role, tokens mapping.Peek
	emit, take                        func(*event.Event)

	owners  map[string]*owner // by message
	parent  source
	sources map[string]*source // by subagent, and the parent under ""
	made    event.Event
	seen    memory
	// reported is the usage events of this response, which its ending repeats.
	reported event.TokenUsage

	// questions are LangGraph's interrupts, which count once the response ends.
	questions   [][]byte
	interrupted bool
	finished    *event.Event
}

// NewDecoder returns a decoder for one run.
func NewDecoder(table *mapping.Table) *Decoder {
	d := &Decoder{
		rules: *table.NewDecoder(), items: *table.NewDecoder(), owners: map[string]*owner{}, seen: memory{},
		typ: table.Peek("type"), child: table.Peek("child"), message: table.Peek("message"), role: table.Peek("role"), tokens: table.Peek("usage"),
	}
	d.take, d.sources = d.event, map[string]*source{"": &d.parent}
	return d
}

// Interrupted reports whether the response has ended on questions to the user.
func (d *Decoder) Interrupted() bool { return d.interrupted }

// Resume prepares for the response to the answers.
func (d *Decoder) Resume() { d.interrupted = false }

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	defer d.rules.Release()
	if err := d.rules.Scan(frame); err != nil {
		return err
	}
	d.emit = emit
	switch string(d.frameType()) {
	case "RUN_STARTED":
		d.finished, d.interrupted = nil, false
	case "RUN_FINISHED", "RUN_ERROR":
		if d.finished == nil {
			d.count(d.rules.Peek(d.tokens))
		}
	case "TOOL_CALL_CHUNK", "RAW", "ACTIVITY_SNAPSHOT", "ACTIVITY_DELTA", "REASONING_ENCRYPTED_VALUE", "SUBAGENT_STARTED":
	default:
		if s := d.knownSource(d.rules.Peek(d.child)); s != nil {
			d.closeChunks(s)
		}
	}
	if d.finished != nil {
		return nil
	}
	return d.rules.Emit(d.take)
}

// End implements [event.Decoder].
func (d *Decoder) End(emit func(*event.Event)) {
	if d.finished != nil {
		emit(d.finished)
		d.finished = nil
	}
}

func (d *Decoder) frameType() []byte { return translators.Inside(d.rules.Peek(d.typ)) }

func (d *Decoder) event(e *event.Event) {
	switch e.Kind {
	case event.Text, event.Reasoning:
		d.delta(e)
	case event.ToolOpen, event.ToolStart, event.ToolArgs:
		d.call(e)
	case event.ToolEnd:
		d.result(e)
	case event.Bookkeeping:
		d.bookkeeping(e)
	case event.Signal:
		d.signal(e)
	case event.Done:
		d.done(e)
	case event.Usage:
		d.reported.Add(e)
		d.emit(e)
	default:
		d.emit(e)
	}
}

func (d *Decoder) bookkeeping(e *event.Event) {
	frame := e.Get(event.FieldValue)
	switch string(translators.Inside(e.Get(event.FieldName))) {
	case "TEXT_MESSAGE_START":
		d.startMessage(e, event.Text)
	case "REASONING_MESSAGE_START":
		d.startMessage(e, event.Reasoning)
	case "TEXT_MESSAGE_END", "REASONING_MESSAGE_END":
		d.endMessage(e)
	case "MESSAGES_SNAPSHOT":
		d.snapshot(translators.Get(frame, "messages"), d.Upstream != "" && !e.Has(event.FieldChild))
	case "REASONING_ENCRYPTED_VALUE":
		if d.Upstream != "" && !e.Has(event.FieldChild) {
			d.keepEncrypted(frame)
		}
	case CodeLangGraph:
		d.questions = append(d.questions, object("value", parsed(translators.Get(frame, "value"))))
	}
	d.emit(e)
}

func (d *Decoder) keepEncrypted(frame []byte) {
	entity, value := translators.Filled(translators.Get(frame, "entityId")), translators.Filled(translators.Get(frame, "encryptedValue"))
	state := event.ProviderState{Upstream: d.Upstream, Data: with(object("entityId", entity), "encryptedValue", value)}
	if translators.Says(translators.Get(frame, "subtype"), "tool-call") {
		state.Call = translators.Text(entity)
	}
	if entity != nil && value != nil {
		d.emit(state.Event())
	}
}

func (d *Decoder) signal(e *event.Event) {
	switch {
	case e.Is(event.FieldName, "started"):
		d.Know(e.Get(event.FieldItems))
	case !e.Is(event.FieldName, "interrupted"):
	case translators.Get(e.Get(event.FieldItems), "0") == nil && len(d.questions) == 0:
		d.emit(event.New(event.Error).SetString(event.FieldCode, "upstream_error").
			SetString(event.FieldMessage, "the agent ended with an interrupt, and did not say which"))
	default:
		d.interrupt(translators.Items(e.Get(event.FieldItems)))
	}
}

func (d *Decoder) done(e *event.Event) {
	switch {
	case e.Has(event.FieldChild):
		d.emit(e)
	case len(d.questions) > 0:
		d.interrupt(nil)
	case d.Recording:
		d.finished = e.Clone()
	default:
		d.emit(e)
	}
}

// interrupt emits one group of prompts. Standard interrupts win over
// LangGraph's events, since a server that sends both means the same questions.
func (d *Decoder) interrupt(interrupts [][]byte) {
	name := "item.interrupt"
	if len(interrupts) == 0 {
		name, interrupts = "item.on_interrupt", d.questions
	}
	d.questions, d.interrupted = nil, true
	for i, interrupt := range interrupts {
		d.item(name, interrupt, func(e *event.Event) {
			if at, err := time.Parse(time.RFC3339, translators.Text(translators.Get(interrupt, "expiresAt"))); err == nil {
				e.SetInt(event.FieldExpires, at.UnixMilli())
			}
			if e.Set(event.FieldMore, nil); i < len(interrupts)-1 {
				e.SetBool(event.FieldMore, true)
			}
			d.emit(e)
		})
	}
}

// item sends one entry of a frame's list through the table.
func (d *Decoder) item(name string, data []byte, emit func(*event.Event)) {
	// The data is part of a checked frame, and the rules for items require no member.
	_ = d.items.Decode(&event.Frame{Name: []byte(name), Data: data}, emit)
}

// count reports what an ending's entries, one for each model, add to the response's usage events.
func (d *Decoder) count(usage []byte) {
	if translators.IsObject(usage) {
		usage = translators.Array([][]byte{usage})
	}
	var sum event.TokenUsage
	entries, reported := translators.Items(usage), d.reported
	for _, entry := range entries {
		input, output := tokenCount(translators.Get(entry, "inputTokens")), tokenCount(translators.Get(entry, "outputTokens"))
		sum.Input, sum.Output, sum.Total = sum.Input+input, sum.Output+output, sum.Total+cmp.Or(tokenCount(translators.Get(entry, "totalTokens")), input+output)
	}
	if d.reported = (event.TokenUsage{}); len(entries) == 0 || reported.Total > 0 && sum.Total <= reported.Total {
		return
	}
	e := event.New(event.Usage).SetInt(event.FieldInput, max(sum.Input-reported.Input, 0)).
		SetInt(event.FieldOutput, max(sum.Output-reported.Output, 0)).SetInt(event.FieldTotal, sum.Total-reported.Total)
	if len(entries) == 1 {
		e.Set(event.FieldModel, stringAt(entries[0], "model"))
	}
	if reported.Total == 0 {
		e.Set(event.FieldRest, object("usage", usage))
	}
	d.emit(e)
}

var _ event.Decoder = (*Decoder)(nil)
