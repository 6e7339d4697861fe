package agui

import (
	"bytes"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Client describes who reads an [Encoder]'s frames.
type Client struct {
	// Legacy is true for a client older than 1.0, which sends no protocolVersion.
	Legacy bool
	// Alias is the runId of the response after an interrupt. It is minted if empty.
	Alias string
	// PromptsAsText is for a page that draws no interrupts. It reads each prompt in a response that ends normally.
	PromptsAsText bool
}

// Encoder writes one run, as one response and one more after each interrupt.
type Encoder struct {
	client Client
	run    *event.Run
	// rules writes frames, and items the entries of their lists, which have no sequence number.
	rules, items *mapping.Encoder
	itemRun      event.Run
	vars         struct{ response, child, ref, body, usage mapping.Var }

	emit, forward func(*event.Frame)
	// extra holds members of the agent's own frame, for the next frame written.
	extra                 []byte
	made                  event.Event
	frame                 event.Frame
	kept, merged, scratch []byte

	response
	root      scope
	children  []*scope // those that have not ended, oldest first
	calls     map[string]*openCall
	artifacts map[string][]byte
	used      memory
	catchUp   catchUp
	minted    int
}

// NewEncoder returns an encoder for one client's view of a run.
func NewEncoder(table *mapping.Table, run *event.Run, client Client) *Encoder {
	c := &Encoder{client: client, run: run, rules: table.NewEncoder(run), calls: map[string]*openCall{}, artifacts: map[string][]byte{}, used: memory{}}
	c.items, c.forward = table.NewEncoder(&c.itemRun), c.write
	v := &c.vars
	v.response, v.child, v.ref, v.body, v.usage = table.Var("response"), table.Var("child"), table.Var("ref"), table.Var("body"), table.Var("usage")
	c.rules.Set(table.Var("legacy"), strconv.AppendBool(nil, client.Legacy))
	return c
}

// Encode implements [event.Encoder].
func (c *Encoder) Encode(e *event.Event, emit func(*event.Frame)) (closes bool) {
	if _, forAgent := e.ProviderState(); forAgent {
		return false
	}
	c.emit = emit
	if !c.open {
		if c.postpone(e) {
			return false
		}
		c.begin(e)
	}
	c.dispatch(e)
	return !c.open && !c.catchUp.passes(e)
}

func (c *Encoder) dispatch(e *event.Event) {
	switch {
	case e.Kind == event.Start:
	case e.Kind.Ends():
		c.end(e)
	case e.Kind == event.Prompt:
		c.ask(e)
	case e.Kind == event.Steer, e.Kind == event.Bookkeeping && !c.run.Native:
		c.send(&c.root, "", e, nil, nil)
	case c.client.Legacy && e.Has(event.FieldChild):
		// 0.0.57 fails on SUBAGENT_*, and would show a child's output as the parent's.
		if e.Kind != event.ToolOpen && e.Kind != event.ToolArgs && e.Kind != event.Bookkeeping {
			c.send(&c.root, "slot", e, nil, nil)
		}
	default:
		c.within(c.scopeOf(e), e)
	}
}

func (c *Encoder) within(sc *scope, e *event.Event) {
	switch e.Kind {
	case event.Text:
		c.speak(sc, &sc.text, e)
	case event.Reasoning:
		c.speak(sc, &sc.reasoning, e)
	case event.ToolOpen, event.ToolArgs, event.ToolStart:
		c.call(sc, e)
	case event.ToolEnd:
		c.result(sc, e)
	case event.Step:
		c.step(sc, e)
	case event.ChildStart: // scopeOf has announced it
	case event.ChildEnd:
		c.endChild(sc, e)
	case event.Artifact:
		c.artifact(sc, e)
	case event.Activity, event.StatePatch:
		c.patch(sc, e)
	case event.Usage:
		c.usage(sc, e)
	case event.Bookkeeping:
		c.bookkeeping(sc, e)
	case event.Custom:
		if c.run.Native && !c.client.Legacy && e.Bool(event.FieldVerbatim) && isUnknownEvent(e.Get(event.FieldValue)) {
			c.send(sc, "unknown", e, nil, nil)
			return
		}
		c.send(sc, "", e, nil, nil)
	case event.Answer:
		c.settle(e)
		c.repeatAnswer(e)
		c.send(sc, "", e, nil, nil)
	default:
		c.send(sc, "", e, nil, nil)
	}
}

// send applies a rule of the table. ref and body are the vars of those names.
func (c *Encoder) send(sc *scope, part string, e *event.Event, ref, body []byte) {
	c.rules.Set(c.vars.child, sc.id)
	c.rules.Set(c.vars.ref, ref)
	c.rules.Set(c.vars.body, body)
	if rest := e.Get(event.FieldRest); rest != nil && part == "" && c.run.Native {
		c.kept = c.appendPassable(c.kept[:0], rest, e.Kind)
		e.Set(event.FieldRest, c.kept)
	}
	c.rules.EncodePart(part, e, c.forward)
	c.extra = nil
}

// sendMade is send for a frame that no event stands for.
func (c *Encoder) sendMade(sc *scope, part string, kind event.Kind, ref, body []byte) {
	c.send(sc, part, c.made.Reset(kind), ref, body)
}

func (c *Encoder) write(frame *event.Frame) {
	if len(c.extra) > 0 {
		c.kept = c.appendPassable(c.kept[:0], c.extra, event.Bookkeeping)
		c.merged = translators.AppendMerged(c.merged[:0], frame.Data, c.kept)
		c.frame, c.extra = *frame, nil
		c.frame.Data, frame = c.merged, &c.frame
	}
	c.emit(frame)
}

// appendPassable keeps those members of an agent's frame that this client accepts.
func (c *Encoder) appendPassable(dst, members []byte, kind event.Kind) []byte {
	return appendMembers(dst, members, func(name, value []byte) bool {
		switch string(name) {
		case "usage", "subagentRunId":
			return false
		case "outcome":
			return !c.client.Legacy && kind != event.Bookkeeping && kind != event.Cancelled && translators.Says(translators.Get(value, "type"), "success")
		case "name":
			return kind != event.Text && translators.IsString(value) // a chunk's name goes on the opening
		}
		return wellTyped(name, value)
	})
}

// item renders one entry of a list.
func (c *Encoder) item(e *event.Event, child, ref, body []byte) (data []byte) {
	c.itemRun.Native = c.run.Native
	c.items.Set(c.vars.child, child)
	c.items.Set(c.vars.ref, ref)
	c.items.Set(c.vars.body, body)
	c.items.EncodePart("item", e, func(frame *event.Frame) { data = bytes.Clone(frame.Data) })
	return data
}

// mint makes an id that no other run of the thread has.
func (c *Encoder) mint(sc *scope) []byte {
	for {
		c.minted++
		if id := translators.AppendQuoted(nil, c.run.ID+"-m"+strconv.Itoa(c.minted)); !c.isUsed(id) {
			if c.run.Native { // the agent's own ids may look the same
				c.use(sc, spaceResult, id)
			}
			return id
		}
	}
}

var _ event.Encoder = (*Encoder)(nil)
