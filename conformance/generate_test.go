package conformance

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

// hostile holds text that could be taken for framing, markup, an escape or a template.
var hostile = []string{
	"word", " ", "\n", "\n\n", "\r\n", "\t", `"`, `\`, `\n`, `\u0041`, "\x00", "\x7f", "\u2028", "\ufeff", "東京", "🙂", "e\u0301",
	"\ndata: x\n\n", "event: done", "[DONE]", "</script>", "$text", "%s", "{", "null", "../", "dragoman.text",
}

// generator makes runs as a decoder might emit them.
type generator struct {
	*rand.Rand
	prompts  bool
	events   []*event.Event
	serial   int
	children []string
	open     []openCall
}

type openCall struct{ id, child string }

func generate(seed uint64, prompts bool) []*event.Event {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), prompts: prompts}
	moves := []func(){g.speak, g.speak, g.speak, g.startCall, g.startCall, g.endCall, g.endCall, g.startChild, g.endChild, g.ask, g.aside, g.aside}
	for range g.IntN(40) {
		pick(g, moves...)()
	}
	if g.IntN(8) == 0 {
		g.events = slices.DeleteFunc(g.events, func(e *event.Event) bool { return e.Kind == event.Text })
		g.emit(event.Final, "", fields{event.FieldText: "so" + g.text() + "."})
	}
	g.emit(pick(g, event.Done, event.Cancelled, event.Error), "", fields{event.FieldCode: "agent_error", event.FieldMessage: "why" + g.text() + "."})
	return g.events
}

func pick[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

func (g *generator) text() string {
	var text strings.Builder
	for range 1 + g.IntN(3) {
		text.WriteString(pick(g, hostile...))
	}
	return text.String()
}

func (g *generator) id() string {
	g.serial++
	return pick(g, "id", g.text()) + strconv.Itoa(g.serial)
}

func (g *generator) object() raw {
	return raw(toJSON(map[string]any{"key" + g.text(): pick[any](g, g.text(), 1.5, nil, true, []any{g.text(), map[string]int{"n": -1}})}))
}

// scope is the parent, or a child that is running.
func (g *generator) scope() string { return pick(g, append([]string{"", ""}, g.children...)...) }

func (g *generator) emit(kind event.Kind, child string, values fields) {
	e := event.New(kind)
	given := made(kind, values).SetString(event.FieldChild, child)
	for _, field := range kind.Fields() {
		e.Set(field, given.Get(field))
	}
	e.Time = 1e12 + int64(len(g.events))*40
	g.events = append(g.events, e)
}

func (g *generator) speak() {
	kind, child, id := pick(g, event.Text, event.Text, event.Reasoning), g.scope(), pick(g, "", "", g.id())
	for range 1 + g.IntN(3) {
		g.emit(kind, child, fields{event.FieldText: g.text(), event.FieldID: id})
	}
}

func (g *generator) startCall() {
	c, name, args := openCall{g.id(), g.scope()}, pick(g, "search", "tool"+g.text()), pick(g, g.object(), g.object(), g.object(), "{}", `[1,"a"]`)
	g.open = append(g.open, c)
	if g.IntN(2) == 0 {
		g.emit(event.ToolStart, c.child, fields{event.FieldID: c.id, event.FieldName: name, event.FieldArgs: args})
		return
	}
	g.emit(event.ToolOpen, c.child, fields{event.FieldID: c.id, event.FieldName: name})
	for piece := range slices.Chunk([]rune(args), 1+g.IntN(16)) {
		g.emit(event.ToolArgs, c.child, fields{event.FieldID: c.id, event.FieldDelta: string(piece)})
	}
	g.emit(event.ToolStart, c.child, fields{event.FieldID: c.id})
}

func (g *generator) endCall() {
	if len(g.open) == 0 {
		return
	}
	c := pick(g, g.open...)
	g.open = slices.DeleteFunc(g.open, func(other openCall) bool { return other == c })
	g.emit(event.ToolEnd, c.child, fields{event.FieldID: c.id, event.FieldResult: pick[any](g, "got"+g.text(), g.object()), event.FieldFailed: g.IntN(4) == 0})
}

func (g *generator) startChild() {
	parent := g.scope()
	g.children = append(g.children, g.id())
	g.emit(event.ChildStart, g.children[len(g.children)-1], fields{event.FieldName: pick(g, "", g.text()), event.FieldText: g.text(), event.FieldParent: parent})
}

func (g *generator) endChild() {
	child := g.scope()
	if child == "" || slices.ContainsFunc(g.open, func(c openCall) bool { return c.child == child }) {
		return
	}
	g.children = slices.DeleteFunc(g.children, func(other string) bool { return other == child })
	g.emit(event.ChildEnd, child, fields{event.FieldStatus: pick(g, "done", "cancelled", "error"), event.FieldMessage: g.text()})
}

func (g *generator) ask() {
	if !g.prompts {
		return
	}
	id := g.id()
	g.emit(event.Prompt, "", fields{event.FieldID: id, event.FieldType: pick(g, "approval", "question", "plan"), event.FieldMessage: "May I" + g.text()})
	g.emit(event.Answer, "", fields{event.FieldID: id, event.FieldApproved: g.IntN(2) == 0, event.FieldText: g.text()})
}

// aside emits one of the kinds that must leave text, tools and the ending alone.
func (g *generator) aside() {
	const name, text, status, value, items = event.FieldName, event.FieldText, event.FieldStatus, event.FieldValue, event.FieldItems
	list := func(keys ...string) any {
		item := map[string]string{}
		for _, key := range keys {
			item[key] = g.text()
		}
		return []any{item}
	}
	all := map[event.Kind]fields{
		event.Step:        {name: g.id(), status: pick(g, "started", "running", "completed", "error", "skipped"), text: pick(g, "", g.text())},
		event.Plan:        {event.FieldPlan: map[string]any{"id": g.id(), "steps": pick(g, list("id", "title", "intent"), list("title"), any([]string{g.text()}))}},
		event.Artifact:    {name: pick(g, "report", g.id()), text: g.text(), event.FieldType: pick(g, "canvas", "timeline_text", "subsystem", "tool"), event.FieldCompleted: g.IntN(2) == 0},
		event.Activity:    {event.FieldID: g.id(), event.FieldType: g.text(), value: g.object()},
		event.Files:       {items: list("filename", "mime", "hosted_uri")},
		event.Citations:   {items: list("url", "title")},
		event.Followups:   {items: []string{g.text()}},
		event.State:       {value: g.object()},
		event.StatePatch:  {event.FieldPatch: raw(`[{"op":"add","path":"/n","value":1}]`)},
		event.Usage:       {event.FieldInput: g.IntN(1000), event.FieldOutput: g.IntN(1000), event.FieldCost: 0.25},
		event.Title:       {text: g.text()},
		event.Compaction:  {event.FieldID: g.id(), status: pick(g, "started", "completed")},
		event.Notice:      {status: pick(g, "info", "warning", "error"), event.FieldMessage: g.text()},
		event.Phase:       {status: pick(g, "planning", "running", "paused", "redirecting")},
		event.Steer:       {text: g.text(), status: pick(g, "sent", "held", "applied")},
		event.Leftover:    {text: g.text()},
		event.Bookkeeping: {name: "metering", value: g.object()},
		event.Custom:      {name: pick(g, g.id(), "done", "token", "chat.complete", "RUN_ERROR"), value: pick[any](g, g.object(), g.text(), 7)},
	}
	kinds := slices.DeleteFunc(event.Kinds(), func(kind event.Kind) bool { return all[kind] == nil })
	kind := pick(g, kinds...)
	if field := pick(g, kind.Fields()...); g.IntN(3) == 0 && (kind != event.Custom || field != name) { // every decoder names a custom event
		delete(all[kind], field)
	}
	g.emit(kind, pick(g, "", "", g.scope()), all[kind])
}
