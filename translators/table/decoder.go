// Package table translates the runs of an agent or a client whose dialect a mapping table alone defines.
package table

import (
	"slices"
	"strconv"
	"sync"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
)

// Decoder reads one run, which is several replies if its agent stops at each
// question. Only Asking, Questions and Settle are goroutine-safe.
type Decoder struct {
	rules     *mapping.Decoder
	out, pass func(*event.Event)
	// answers is true if the table can answer a prompt, and together if it answers those of one frame in one call.
	answers, together bool
	// recorded is true where nobody calls Settle, so that only more of the run shows a question to be answered.
	recorded bool

	// prompt waits to learn whether its frame has another.
	prompt *event.Event
	// done is the success that ended a reply while a question was open.
	done *event.Event

	mu   sync.Mutex
	open []string
	// unnamed counts the prompts that came without an id.
	unnamed int
}

// NewDecoder returns a decoder for a live run. It saves what rules keep in kept.
func NewDecoder(table *mapping.Table, kept *mapping.Kept) *Decoder {
	answer := table.Call("answer")
	d := &Decoder{rules: table.NewDecoder(), answers: answer != nil, together: answer.Uses("answers")}
	d.rules.Kept, d.pass = kept, d.take
	return d
}

// NewRecordingDecoder returns a decoder for a recorded run.
func NewRecordingDecoder(table *mapping.Table) event.Decoder {
	d := NewDecoder(table, nil)
	d.recorded = true
	return d
}

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	d.out = emit
	err := d.rules.Decode(frame, d.pass)
	d.ask(false)
	return err
}

// End does nothing: no event outlasts its frame, except for [Decoder.TakeDone].
func (*Decoder) End(func(*event.Event)) {}

func (d *Decoder) take(e *event.Event) {
	switch {
	case !d.answers:
	case e.Kind == event.Prompt:
		d.ask(d.together)
		d.prompt = e.Clone()
		return
	case e.Kind == event.Answer:
		d.Settle(e.Text(event.FieldID))
	case e.Kind == event.Done && !e.Has(event.FieldChild):
		if d.ask(false); len(d.Asking()) > 0 {
			d.done = e.Clone()
			return
		}
	case d.recorded && (e.Kind == event.Text || e.Kind == event.Reasoning || e.Kind == event.ToolEnd):
		d.open = nil
	}
	d.out(e)
}

// ask passes on the prompt that waits, if there is one.
func (d *Decoder) ask(more bool) {
	e := d.prompt
	if d.prompt = nil; e == nil {
		return
	}
	if more {
		e.SetBool(event.FieldMore, true)
	}
	d.mu.Lock()
	id := e.Text(event.FieldID)
	if id == "" {
		d.unnamed++
		id = "prompt_" + strconv.Itoa(d.unnamed)
	}
	if !slices.Contains(d.open, id) {
		d.open = append(d.open, id)
	}
	d.mu.Unlock()
	d.out(e.SetString(event.FieldID, id))
}

// Asking returns the ids of the prompts that have no answer yet.
func (d *Decoder) Asking() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.open)
}

// Questions is what a new decoder needs to go on with a run that waits for answers.
type Questions struct {
	Open    []string `json:"open"`
	Unnamed int      `json:"unnamed,omitempty"`
}

// Questions returns the state of the run's prompts.
func (d *Decoder) Questions() Questions {
	d.mu.Lock()
	defer d.mu.Unlock()
	return Questions{slices.Clone(d.open), d.unnamed}
}

// Reopen gives a new decoder the questions of the one before it.
func (d *Decoder) Reopen(q Questions) { d.open, d.unnamed = slices.Clone(q.Open), q.Unnamed }

// Recall is [mapping.Decoder.Recall].
func (d *Decoder) Recall(said func() ([]event.Message, error)) error { return d.rules.Recall(said) }

// Settle notes that a prompt has been answered.
func (d *Decoder) Settle(id string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.open = slices.DeleteFunc(d.open, func(open string) bool { return open == id })
}

// Paused reports whether a success has come while a question was open, and so ended only its reply.
func (d *Decoder) Paused() bool { return d.done != nil }

// TakeDone returns that success, or nil, and lets the next reply begin.
func (d *Decoder) TakeDone() (done *event.Event) {
	done, d.done = d.done, nil
	return done
}
