package koder

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

var stepKinds = []string{"plan", "tool-roundtrip", "text-only", "fan-out", "fan-in", "done"}

// Encoder writes one client's view of a run.
type Encoder struct {
	// Recorded says that the log is a recording, which may go on past a prompt without its answer.
	Recorded bool

	rules *mapping.Encoder
	run   *event.Run
	vars  struct{ ulid, call, plan, index, stepKind, duration, answer, asides, warning, loss mapping.Var }
	ids   eventIDs
	emit  func(*event.Frame)
	now   int64
	call  []byte

	root     scope
	children map[string]*scope
	// began holds the start times of the open calls.
	began map[string]int64
	lifecycle
	held
}

// scope is the parent run or one child.
type scope struct {
	state     string
	nextIndex int64
	// stepKind is what the current step has been so far, if more than text.
	stepKind string
}

// NewEncoder returns an encoder for one view of a run.
func NewEncoder(table *mapping.Table, run *event.Run) *Encoder {
	c := &Encoder{rules: table.NewEncoder(run), run: run, ids: newEventIDs(run.ID), children: map[string]*scope{}, began: map[string]int64{}}
	v := &c.vars
	v.ulid, v.call, v.plan, v.index = table.Var("ulid"), table.Var("call"), table.Var("plan"), table.Var("index")
	v.stepKind, v.duration, v.answer = table.Var("step_kind"), table.Var("duration"), table.Var("answer")
	v.asides, v.warning, v.loss = table.Var("asides"), table.Var("warning"), table.Var("loss")
	c.rules.BeforeFrame = func(*event.Event) { c.rules.Set(v.ulid, c.ids.at(c.now, run.Seq)) }
	return c
}

// Encode implements [event.Encoder].
func (c *Encoder) Encode(e *event.Event, emit func(*event.Frame)) bool {
	// Shaping can release a delta after a later event, and ids must still ascend.
	c.emit, c.now = emit, max(c.now, e.Time)
	switch e.Kind {
	case event.Text, event.Reasoning:
		c.proceed(e)
		c.releaseDue()
		c.write(e)
	case event.ToolOpen, event.ToolArgs, event.Steer, event.Bookkeeping:
		c.write(e)
	case event.Artifact, event.Activity:
		c.merge(e)
	case event.Usage, event.Title, event.State, event.StatePatch:
		c.setAside(e)
	default:
		c.releaseCards()
		c.control(e)
	}
	return e.Kind.Ends()
}

func (c *Encoder) control(e *event.Event) {
	switch e.Kind {
	case event.Start:
		c.write(e)
		c.start(e)
	case event.Phase:
		c.changePhase(e)
	case event.Prompt:
		c.prompt(e)
	case event.Answer:
		c.write(e)
		c.answer(e)
	case event.Plan:
		c.propose(e)
	case event.Step:
		c.step(e)
	case event.ToolStart:
		c.proceed(e)
		c.began[string(e.Get(event.FieldID))], c.scope(e.Get(event.FieldChild)).stepKind = c.now, "tool-roundtrip"
		c.write(e)
	case event.ToolEnd:
		c.proceed(e)
		c.endCall(e)
	case event.ChildStart:
		c.scope(e.Get(event.FieldParent)).stepKind = "fan-out"
		c.write(e)
	case event.ChildEnd:
		delete(c.children, string(e.Get(event.FieldChild)))
		c.root.stepKind = "fan-in"
		c.write(e)
	case event.Done, event.Cancelled, event.Error:
		c.end(e)
	default:
		c.write(e)
	}
}

func (c *Encoder) write(e *event.Event) { c.writePart("", e) }

func (c *Encoder) writePart(part string, e *event.Event) {
	c.call = append(strconv.AppendInt(append(c.call[:0], `"dragoman.`...), c.run.Seq+1, 10), '"')
	c.rules.Set(c.vars.call, c.call)
	e.Time = c.now
	c.rules.EncodePart(part, e, c.emit)
}

func (c *Encoder) scope(child []byte) *scope {
	if child == nil {
		return &c.root
	}
	sc := c.children[string(child)]
	if sc == nil {
		sc = &scope{}
		c.children[string(child)] = sc
	}
	return sc
}

// endCall measures the duration in the log where the agent gave none.
func (c *Encoder) endCall(e *event.Event) {
	id, duration := string(e.Get(event.FieldID)), e.Int(event.FieldDuration)
	if began, ok := c.began[id]; ok && !e.Has(event.FieldDuration) {
		duration = c.now - began
	}
	delete(c.began, id)
	c.rules.Set(c.vars.duration, strconv.AppendInt(nil, max(duration, 0), 10))
	if bytes.Equal(e.Get(event.FieldMessage), e.Get(event.FieldCode)) {
		e.Set(event.FieldMessage, nil)
	}
	c.write(e)
}

// step keeps the agent's index and kind where they are valid.
func (c *Encoder) step(e *event.Event) {
	sc := c.scope(e.Get(event.FieldChild))
	index, kind := max(sc.nextIndex, e.Int(event.FieldIndex)), e.Text(event.FieldType)
	if !slices.Contains(stepKinds, kind) {
		if kind = sc.stepKind; kind == "" {
			kind = "text-only"
		}
	}
	c.rules.Set(c.vars.index, strconv.AppendInt(nil, index, 10))
	c.rules.Set(c.vars.stepKind, translators.AppendQuoted(nil, kind))
	c.write(e)
	if !e.Is(event.FieldStatus, "started") && !e.Is(event.FieldStatus, "running") {
		sc.nextIndex, sc.stepKind = index+1, ""
	}
}

func (c *Encoder) end(e *event.Event) {
	if dropped := e.Int(event.FieldDropped); dropped > 0 {
		c.rules.Set(c.vars.warning, translators.AppendQuoted(nil, CodeDropped))
		c.rules.Set(c.vars.loss, translators.AppendQuoted(nil, fmt.Sprintf("%s: %d deltas were dropped because the client read too slowly", CodeDropped, dropped)))
	}
	c.rules.Set(c.vars.asides, c.asideList())
	c.write(e)
}

var _ event.Encoder = (*Encoder)(nil)
