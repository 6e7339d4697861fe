package vercel

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Encoder writes one run as a message, or as several responses if it has prompts.
type Encoder struct {
	// PageTools names the tools that the page offered to run.
	PageTools []string
	// NewStep opens each response with a step, without which a page would send the results of its tools again.
	NewStep bool

	table      *mapping.Encoder
	part, item mapping.Var

	start event.Event
	open  bool
	// streaming has the kind of the part that takes deltas, or none.
	streaming       event.Event
	text, reasoning []byte // the ids of their latest parts
	parts           int64
	calls           []*call
	held            map[string]bool // the ids of the calls of page's tools
	usage           translators.UsageSum
}

// call is a tool call without a result.
type call struct {
	start *event.Event
	// shown is true if this response has the call. A client fails on the result of one that its message lacks.
	shown bool
	// forPage is true for a call of a page's tool, unless a prompt has been about it.
	forPage bool
	// approval is the id of the prompt that asks about it.
	approval []byte
}

// NewEncoder returns an encoder for one client's view of a run. message is the
// id of the assistant's message, and defaults to the run's.
func NewEncoder(table *mapping.Table, run *event.Run, message string) *Encoder {
	e := &Encoder{table: table.NewEncoder(run), part: table.Var("part"), item: table.Var("item"), start: event.Event{Kind: event.Start}}
	e.held = map[string]bool{}
	e.table.Set(table.Var("message"), translators.AppendQuoted(nil, cmp.Or(message, run.ID)))
	return e
}

// Encode implements [event.Encoder].
func (e *Encoder) Encode(ev *event.Event, emit func(*event.Frame)) (closes bool) {
	if ev.Kind == event.Start {
		e.start = *event.New(event.Start).Set(event.FieldDialect, bytes.Clone(ev.Get(event.FieldDialect)))
	}
	if !e.open {
		e.open = true
		e.table.EncodePart("open", &e.start, emit)
		if e.NewStep {
			e.table.EncodePart("step", &e.start, emit)
		}
	}
	switch kind := ev.Kind; {
	case kind == event.Prompt:
		return e.prompt(ev, emit)
	case kind == event.Answer:
		e.answer(ev, emit)
		return false
	case kind.Ends():
		e.endPart(emit)
		if kind == event.Done && !ev.Bool(event.FieldPartial) {
			e.handOver(emit)
		}
		if sum := e.usage.Take(); sum != nil {
			e.table.Encode(sum, emit)
		}
	case ev.Has(event.FieldChild):
	case kind == event.Usage:
		e.usage.Add(ev)
		return false
	case kind == event.Text:
		e.beginPart(ev, &e.text, emit)
	case kind == event.Reasoning:
		e.beginPart(ev, &e.reasoning, emit)
	case e.holds(ev):
		return false
	case kind == event.ToolOpen, kind == event.ToolStart, kind == event.ToolEnd:
		e.tool(ev, emit)
	case kind == event.Citations:
		e.list(ev, "url", emit)
		return false
	case kind == event.Files:
		e.list(ev, "hosted_uri", emit)
		return false
	}
	if closes = e.table.Encode(ev, emit); closes {
		e.close(emit)
	}
	return closes
}

// beginPart opens a part unless the delta continues the open one. A message
// that something interrupted goes on in a new part under its old id.
func (e *Encoder) beginPart(delta *event.Event, id *[]byte, emit func(*event.Frame)) {
	fresh := delta.Bool(event.FieldFresh) || *id == nil
	if e.streaming.Kind == delta.Kind && !fresh {
		return
	}
	e.endPart(emit)
	if fresh {
		e.parts++
		*id = append(strconv.AppendInt(append((*id)[:0], `"part_`...), e.parts, 10), '"')
	}
	e.streaming.Kind = delta.Kind
	e.table.Set(e.part, *id)
	e.table.EncodePart("begin", &e.streaming, emit)
}

func (e *Encoder) endPart(emit func(*event.Frame)) {
	if e.streaming.Kind != 0 {
		e.table.EncodePart("end", &e.streaming, emit)
		e.streaming.Kind = 0
	}
}

func (e *Encoder) find(id []byte) int {
	return slices.IndexFunc(e.calls, func(c *call) bool { return bytes.Equal(c.start.Get(event.FieldID), id) })
}

// holds keeps back a call of a page's tool. Only the run's ending shows that the agent will not run it itself.
func (e *Encoder) holds(ev *event.Event) bool {
	if ev.Kind == event.ToolArgs {
		return e.held[string(ev.Get(event.FieldID))]
	}
	if ev.Kind != event.ToolOpen && ev.Kind != event.ToolStart ||
		!slices.ContainsFunc(e.PageTools, func(name string) bool { return ev.Is(event.FieldName, name) }) {
		return false
	}
	if e.held[string(ev.Get(event.FieldID))] = true; ev.Kind == event.ToolStart {
		e.calls = append(e.calls, &call{start: ev.Clone(), forPage: true})
	}
	return true
}

func (e *Encoder) handOver(emit func(*event.Frame)) {
	for _, c := range e.calls {
		if c.forPage {
			e.table.EncodePart("page", c.start, emit)
		}
	}
}

func (e *Encoder) tool(ev *event.Event, emit func(*event.Frame)) {
	if ev.Kind != event.ToolEnd {
		e.endPart(emit)
	}
	if ev.Kind == event.ToolStart {
		e.calls = append(e.calls, &call{start: ev.Clone(), shown: true})
	}
	if ev.Kind != event.ToolEnd {
		return
	}
	if at := e.find(ev.Get(event.FieldID)); at >= 0 {
		e.show(e.calls[at], emit)
		e.calls = slices.Delete(e.calls, at, at+1)
	} else {
		// The call of a child that has ended.
		e.table.Encode(event.New(event.ToolStart).Set(event.FieldID, ev.Get(event.FieldID)).Set(event.FieldName, ev.Get(event.FieldName)), emit)
	}
}

func (e *Encoder) show(c *call, emit func(*event.Frame)) {
	if !c.shown {
		c.shown = true
		e.table.Encode(c.start, emit)
	}
}

func (e *Encoder) prompt(ev *event.Event, emit func(*event.Frame)) (closes bool) {
	e.endPart(emit)
	at := e.find(ev.Get(event.FieldTool))
	if at >= 0 {
		e.calls[at].forPage = false // if the user denies it, the page must not run it instead
	}
	approves := at >= 0 && ev.Is(event.FieldType, "approval")
	if approves {
		e.show(e.calls[at], emit)
		e.calls[at].approval = bytes.Clone(ev.Get(event.FieldID))
	}
	e.table.Encode(ev, emit)
	if approves {
		e.table.EncodePart("approval", ev, emit)
	}
	if ev.Bool(event.FieldMore) {
		return false
	}
	e.table.EncodePart("stop", ev, emit)
	e.close(emit)
	return true
}

// answer moves a call on from its approval at once: a client that still finds it answered sends the answer again.
func (e *Encoder) answer(ev *event.Event, emit func(*event.Frame)) {
	e.table.Encode(ev, emit)
	for _, c := range e.calls {
		if c.approval == nil || !bytes.Equal(c.approval, ev.Get(event.FieldID)) {
			continue
		}
		c.approval, c.shown = nil, false
		if e.show(c, emit); !ev.Bool(event.FieldApproved) {
			e.table.EncodePart("denied", c.start, emit)
		}
	}
}

// list makes a part of each item whose member is an address that a page can open. The others ride the extension slot.
func (e *Encoder) list(ev *event.Event, member string, emit func(*event.Frame)) {
	others, shown := []byte("["), false
	for item := translators.Walk(ev.Get(event.FieldItems)); item.Next(); {
		address := translators.Get(item.Value, member)
		if translators.HasPrefix(address, "https://") || translators.HasPrefix(address, "http://") || ev.Kind == event.Files && translators.HasPrefix(address, "data:") {
			shown = true
			e.table.Set(e.item, item.Value)
			e.table.EncodePart("item", ev, emit)
		} else {
			others = append(append(others, item.Value...), ',')
		}
	}
	if e.table.Set(e.item, nil); !shown {
		e.table.Encode(ev, emit)
	} else if len(others) > 1 {
		others[len(others)-1] = ']'
		e.table.Encode(new(event.Event).Borrow(ev).Set(event.FieldItems, others), emit)
	}
}

func (e *Encoder) close(emit func(*event.Frame)) {
	e.open = false
	for _, c := range e.calls {
		c.shown = false
	}
	e.table.EncodePart("close", &e.start, func(frame *event.Frame) {
		frame.Data = translators.Inside(frame.Data) // the terminator is not JSON
		emit(frame)
	})
}

var _ event.Encoder = (*Encoder)(nil)
