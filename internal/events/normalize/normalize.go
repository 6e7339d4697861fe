// Package normalize turns whatever a decoder emits into a well-formed log, as
// [event.Encoder] describes it, so that no encoder has to cope with an agent's
// habits. Its output depends on its input alone, and its own output passes
// through it unchanged.
package normalize

import (
	"bytes"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// Normalizer serves one run.
type Normalizer struct {
	out       func(*event.Event)
	ended     bool
	noticed   string // the code of the parent run's last notice
	now       int64
	lastRule  []byte
	ruleSpace [24]byte // saves a short lastRule a cache line of its own
	root      scope

	ids      *ids
	children map[string]*scope
	scopes   []*scope // the children that have not ended, oldest first
	calls    map[string]*call
	pending  []*call // the calls without a result, oldest first
	prompts  int
	made     event.Event
	scratch  []byte
}

// scope is the parent run or one child.
type scope struct {
	id              []byte
	ended           bool
	text, reasoning stream
	artifact        surrogate
	// final stands for the last whole answer, until a call follows it.
	final jsonscan.Digest
}

// New returns a Normalizer that passes its output to out. Ids that earlier turns
// used are replaced, since clients keep one space of ids per conversation.
func New(earlier []event.Message, out func(*event.Event)) *Normalizer {
	t := &Normalizer{out: out, ids: newIDs(earlier), children: map[string]*scope{}, calls: map[string]*call{}}
	t.lastRule = t.ruleSpace[:0]
	return t
}

// Ended reports whether the run's ending has passed.
func (t *Normalizer) Ended() bool { return t.ended }

// Event takes one event, and may change its fields.
func (t *Normalizer) Event(e *event.Event) {
	if t.ended || e.Kind == event.Signal {
		return
	}
	t.now = e.Time
	if e.Kind.Ends() && e.Has(event.FieldChild) {
		status := e.Kind.String()
		e.Kind = event.ChildEnd
		e.SetString(event.FieldStatus, status)
	}
	switch e.Kind {
	case event.ChildStart:
		t.startChild(e)
	case event.ChildEnd:
		if child := t.children[string(e.Get(event.FieldChild))]; child != nil && !child.ended {
			t.endChild(child, e)
		}
	case event.Done, event.Cancelled, event.Error:
		t.end(e)
	case event.Usage:
		t.emit(e.Set(event.FieldChild, nil)) // a child's model calls are the run's too
	default:
		t.within(t.scopeOf(e), e)
	}
}

func (t *Normalizer) within(sc *scope, e *event.Event) {
	switch e.Kind {
	case event.Text:
		t.delta(&sc.text, sc, e)
	case event.Reasoning:
		t.delta(&sc.reasoning, sc, e)
	case event.Final:
		t.final(sc, e)
	case event.Artifact:
		if e.Has(event.FieldText) {
			e.Set(event.FieldText, sc.artifact.join(e.Get(event.FieldText), &t.scratch))
		}
		t.emit(e)
	case event.ToolOpen, event.ToolStart:
		sc.final = jsonscan.Digest{}
		t.startCall(sc, e)
	case event.ToolArgs:
		t.addArgs(e)
	case event.ToolEnd:
		t.endCall(sc, e)
	case event.Prompt:
		t.prompt(e)
	case event.Notice:
		if sc == &t.root {
			t.noticed = e.Text(event.FieldCode)
		}
		t.emit(e)
	case event.Bookkeeping:
		t.renameTool(e)
		t.emit(e)
	default:
		t.emit(e)
	}
}

func (t *Normalizer) emit(e *event.Event) {
	for i := range e.Len() {
		field, value := e.At(i)
		if mended, changed := jsonscan.WellFormed(value); changed {
			e.Set(field, mended)
		}
	}
	if rule := e.Get(event.FieldRule); rule != nil {
		if bytes.Equal(rule, t.lastRule) && !e.Kind.Ends() {
			e.Set(event.FieldRule, nil)
		} else {
			t.lastRule = append(t.lastRule[:0], rule...)
		}
	}
	t.out(e)
}

// make starts an event that the agent did not send.
func (t *Normalizer) make(kind event.Kind, sc *scope) *event.Event {
	t.made.Time = t.now
	return t.made.Reset(kind).Set(event.FieldChild, sc.id)
}

func (t *Normalizer) scopeOf(e *event.Event) *scope {
	id := e.Get(event.FieldChild)
	if id == nil {
		return &t.root
	}
	child := t.children[string(id)]
	if child == nil || child.ended {
		t.startChild(t.make(event.ChildStart, &t.root).Set(event.FieldChild, id).SetBool(event.FieldImplied, true))
		child = t.children[string(id)]
	}
	e.Set(event.FieldChild, child.id)
	return child
}

func (t *Normalizer) startChild(e *event.Event) {
	id := e.Get(event.FieldChild)
	if known := t.children[string(id)]; id == nil || known != nil && !known.ended {
		return
	}
	child := &scope{id: t.ids.claim(spaceChild, id)}
	t.children[string(id)], t.scopes = child, append(t.scopes, child)
	if parent := t.children[string(e.Get(event.FieldParent))]; parent != nil && parent != child && !parent.ended {
		e.Set(event.FieldParent, parent.id)
	} else {
		e.Set(event.FieldParent, nil)
	}
	t.renameTool(e)
	t.emit(e.Set(event.FieldChild, child.id))
}

func (t *Normalizer) endChild(child *scope, e *event.Event) {
	t.settle(child)
	child.ended = true
	t.scopes = without(t.scopes, child)
	if !e.Is(event.FieldStatus, "error") && !e.Is(event.FieldStatus, "cancelled") {
		e.SetString(event.FieldStatus, "done")
	}
	t.emit(e.Set(event.FieldChild, child.id))
}

// settle lets out what a scope still holds.
func (t *Normalizer) settle(sc *scope) {
	t.dropHalf(&sc.reasoning, sc, event.Reasoning)
	t.dropHalf(&sc.text, sc, event.Text)
	for _, c := range t.pending {
		if c.scope == sc {
			t.complete(c)
		}
	}
}

func (t *Normalizer) prompt(e *event.Event) {
	for _, c := range t.pending {
		t.complete(c)
	}
	if t.prompts++; len(jsonscan.Inside(e.Get(event.FieldID))) == 0 {
		e.SetString(event.FieldID, "prompt_"+strconv.Itoa(t.prompts))
	}
	if !e.Is(event.FieldType, "question") && !e.Is(event.FieldType, "plan") {
		e.SetString(event.FieldType, "approval")
	}
	t.renameTool(e)
	t.emit(e)
}

func without[T comparable](list []T, item T) []T {
	for i := len(list) - 1; i >= 0; i-- {
		if list[i] == item {
			return append(list[:i], list[i+1:]...)
		}
	}
	return list
}
