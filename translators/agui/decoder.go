// Package agui translates between the frames of AG-UI, KAP's variant included, and events.
//
// The table does the mapping. The decoder adds what spans frames: the ids that
// chunks leave out, what a snapshot repeats, and a run that goes on after an
// interrupt. The encoder keeps track of what is open, and of the ids in use.
package agui

import (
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

	rules, items                      mapping.Decoder
	typ, child, message, role, tokens mapping.Peek
	emit, take                        func(*event.Event)

	owners  map[string]*owner // by message
	parent  source
	sources map[string]*source // by subagent, and the parent under ""
	made    event.Event
	seen    memory
	spent   spending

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
		d.spent.reported = d.spent.reported || !e.Has(event.FieldChild)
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
		d.snapshot(translators.Get(frame, "messages"))
	case CodeLangGraph:
		d.questions = append(d.questions, object("value", parsed(translators.Get(frame, "value"))))
	}
	d.emit(e)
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
		d.interrupt(items(e.Get(event.FieldItems)))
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

// spending is the tokens of the run so far.
type spending struct {
	input, output, total int64
	// reported is true if this response had a usage event, which its ending repeats.
	reported bool
}

// count turns an ending's entries, one for each model, into one running total.
func (d *Decoder) count(usage []byte) {
	if translators.IsObject(usage) {
		usage = array([][]byte{usage})
	}
	s, entries := &d.spent, items(usage)
	for _, entry := range entries {
		input, output := tokenCount(translators.Get(entry, "inputTokens")), tokenCount(translators.Get(entry, "outputTokens"))
		total := tokenCount(translators.Get(entry, "totalTokens"))
		if total == 0 {
			total = input + output
		}
		s.input, s.output, s.total = s.input+input, s.output+output, s.total+total
	}
	if len(entries) > 0 && !s.reported {
		e := event.New(event.Usage).SetInt(event.FieldInput, s.input).SetInt(event.FieldOutput, s.output).SetInt(event.FieldTotal, s.total)
		if len(entries) == 1 {
			e.Set(event.FieldModel, stringAt(entries[0], "model"))
		}
		d.emit(e.Set(event.FieldRest, object("usage", usage)))
	}
	s.reported = false
}

var _ event.Decoder = (*Decoder)(nil)
