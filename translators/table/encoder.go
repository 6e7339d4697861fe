package table

import (
	"cmp"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// encoder makes up for what a client's table leaves out, so that a few rules
// are enough for a client that only shows text.
type encoder struct {
	rules *mapping.Encoder
	// These say what the table's own rules deal with.
	gaps, children, prompts, errors bool
	// answer is the var $run.answer. said collects it, if a rule reads it.
	answer     mapping.Var
	collects   bool
	said, text []byte
	spoke      bool
	own        event.Event
}

// NewEncoder returns an encoder for one client's view of a run.
func NewEncoder(table *mapping.Table, run *event.Run) event.Encoder {
	if table.Route() == nil {
		return table.NewEncoder(run)
	}
	carries := func(kind event.Kind) bool { fate := table.Fate(kind); return len(fate.Frames) > 0 || fate.Extension }
	return &encoder{
		rules: table.NewEncoder(run), answer: table.Var("answer"), collects: table.EncodingUses("run.answer"),
		gaps: table.EncodingUses("gap") || table.EncodingUses("fresh"), children: table.EncodingUses("child"),
		prompts: len(table.Fate(event.Prompt).Frames) > 0, errors: carries(event.Error),
	}
}

// Encode closes the response at a prompt too, as if the run had ended. The client's next message answers it.
func (e *encoder) Encode(ev *event.Event, emit func(*event.Frame)) (closes bool) {
	switch {
	case ev.Has(event.FieldChild) && !e.children && (ev.Kind == event.Text || ev.Kind == event.Reasoning):
	case ev.Kind == event.Text:
		e.say(ev, emit)
	case ev.Kind == event.Prompt:
		return e.ask(ev, emit)
	case ev.Kind == event.Error && !e.errors:
		e.sayOwn(ev, "Error: "+ev.Text(event.FieldMessage), emit)
		return e.end(ev, emit)
	case ev.Kind.Ends():
		return e.end(ev, emit)
	default:
		e.rules.Encode(ev, emit)
	}
	return false
}

func (e *encoder) say(ev *event.Event, emit func(*event.Frame)) {
	gap, text := translators.Inside(ev.Get(event.FieldGap)), translators.Inside(ev.Get(event.FieldText))
	if !e.spoke {
		gap = nil // the response begins after a question
	}
	if e.spoke = true; e.collects {
		e.said = append(append(e.said, gap...), text...)
	}
	if len(gap) > 0 && !e.gaps {
		e.text = append(append(append(append(e.text[:0], '"'), gap...), text...), '"')
		ev = e.own.Borrow(ev).Set(event.FieldText, e.text)
	}
	e.rules.Encode(ev, emit)
}

// sayOwn sends words of the proxy as a paragraph of text.
func (e *encoder) sayOwn(about *event.Event, words string, emit func(*event.Frame)) {
	text := event.New(event.Text).SetString(event.FieldText, words).SetBool(event.FieldFresh, true)
	if text.Time = about.Time; e.spoke {
		text.SetString(event.FieldGap, "\n\n")
	}
	e.say(text, emit)
}

func (e *encoder) ask(prompt *event.Event, emit func(*event.Frame)) (closes bool) {
	if e.prompts {
		e.rules.Encode(prompt, emit)
	} else {
		e.sayOwn(prompt, wording(prompt), emit)
	}
	if prompt.Bool(event.FieldMore) {
		return false
	}
	done := event.New(event.Done)
	done.Time = prompt.Time
	return e.end(done, emit)
}

func wording(prompt *event.Event) string {
	words := cmp.Or(prompt.Text(event.FieldMessage), "The agent waits for your answer.")
	for _, detail := range []event.Field{event.FieldCommand, event.FieldChoices} {
		if prompt.Has(detail) {
			words += "\n\n" + prompt.Text(detail)
		}
	}
	if prompt.Is(event.FieldType, "question") {
		return words
	}
	return words + "\n\nReply \"yes\" to approve."
}

func (e *encoder) end(ending *event.Event, emit func(*event.Frame)) bool {
	e.rules.Set(e.answer, append(append([]byte{'"'}, e.said...), '"'))
	e.rules.Encode(ending, emit)
	e.said, e.spoke = nil, false
	return true
}
