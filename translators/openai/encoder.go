package openai

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Options is what a client's request says about its response.
type Options struct {
	// ID follows "chatcmpl-", and defaults to the run's. Model defaults to "dragoman".
	ID, Model string
	// Usage asks for the closing chunk that has the usage and no choices.
	Usage bool
	// Tools names the tools that the client offered to run.
	Tools []string
	// Recording says that there is no request. The tools that an agent of this
	// dialect calls are then taken to be the client's.
	Recording bool
}

// Encoder writes one run as a completion, or as several if it has prompts.
type Encoder struct {
	table                   *mapping.Encoder
	run                     *event.Run
	options                 Options
	created, call, breakVar mapping.Var

	start      event.Event
	open, said bool
	// unanswered holds the calls that are the client's to make unless the agent gives a result.
	unanswered []*event.Event
	usage      translators.UsageSum
}

var blankLine = []byte(`"\n\n"`)

// NewEncoder returns an encoder for one client's view of a run.
func NewEncoder(table *mapping.Table, run *event.Run, o Options) *Encoder {
	e := &Encoder{
		table: table.NewEncoder(run), run: run, options: o, start: event.Event{Kind: event.Start},
		created: table.Var("created"), call: table.Var("call"), breakVar: table.Var("break"),
	}
	e.table.Set(table.Var("completion"), translators.AppendQuoted(nil, cmp.Or(o.ID, run.ID)))
	e.table.Set(table.Var("model"), translators.AppendQuoted(nil, cmp.Or(o.Model, "dragoman")))
	return e
}

// Encode implements [event.Encoder].
func (e *Encoder) Encode(ev *event.Event, emit func(*event.Frame)) (closes bool) {
	if ev.Kind == event.Start {
		e.start = *event.New(event.Start).Set(event.FieldDialect, bytes.Clone(ev.Get(event.FieldDialect)))
	}
	if !e.open {
		e.open, e.said = true, false
		e.table.Set(e.created, strconv.AppendInt(nil, ev.Time/1000, 10))
		e.table.EncodePart("open", &e.start, emit)
	}
	switch {
	case ev.Kind == event.Prompt:
		return e.prompt(ev, emit)
	case ev.Kind == event.Done:
		e.handOver(emit)
	case ev.Has(event.FieldChild):
	case ev.Kind == event.Text:
		e.said = true
	case ev.Kind == event.ToolStart && e.offered(ev):
		e.unanswered = append(e.unanswered, ev.Clone())
	case ev.Kind == event.ToolEnd:
		e.withhold(ev.Get(event.FieldID))
	case ev.Kind == event.Usage && e.options.Usage:
		e.usage.Add(ev)
		return false
	}
	if closes = e.table.Encode(ev, emit); closes {
		e.close(emit)
	}
	return closes
}

func (e *Encoder) offered(call *event.Event) bool {
	return e.options.Recording && e.run.Native ||
		slices.ContainsFunc(e.options.Tools, func(name string) bool { return call.Is(event.FieldName, name) })
}

// withhold marks a call as the agent's own.
func (e *Encoder) withhold(id []byte) {
	e.unanswered = slices.DeleteFunc(e.unanswered, func(call *event.Event) bool { return bytes.Equal(call.Get(event.FieldID), id) })
}

// handOver makes calls of what the agent has left for the client. Only its ending shows that it will not run them itself.
func (e *Encoder) handOver(emit func(*event.Frame)) {
	for i, call := range e.unanswered {
		e.table.Set(e.call, strconv.AppendInt(nil, int64(i), 10))
		e.table.EncodePart("call", call, emit)
	}
}

func (e *Encoder) prompt(ev *event.Event, emit func(*event.Frame)) (closes bool) {
	e.withhold(ev.Get(event.FieldTool)) // if the user denies it, the client must not run it instead
	if e.table.Set(e.breakVar, nil); e.said {
		e.table.Set(e.breakVar, blankLine)
	}
	e.said = true
	e.table.Encode(ev, emit)
	if ev.Bool(event.FieldMore) {
		return false
	}
	e.table.EncodePart("stop", ev, emit)
	e.close(emit)
	return true
}

func (e *Encoder) close(emit func(*event.Frame)) {
	if usage := e.usage.Take(); usage != nil {
		var counts event.TokenUsage // clients demand all three
		counts.Add(usage)
		usage.SetInt(event.FieldInput, counts.Input).SetInt(event.FieldOutput, counts.Output).SetInt(event.FieldTotal, counts.Total)
		if !bytes.Equal(translators.Get(usage.Get(event.FieldData), "prompt_tokens"), usage.Get(event.FieldInput)) {
			usage.Set(event.FieldData, nil) // the server's own object has its counts as strings
		}
		e.table.EncodePart("usage", usage, emit)
	}
	e.open = false
	e.table.EncodePart("close", &e.start, func(frame *event.Frame) {
		frame.Data = translators.Inside(frame.Data) // the terminator is not JSON
		emit(frame)
	})
}

var _ event.Encoder = (*Encoder)(nil)
