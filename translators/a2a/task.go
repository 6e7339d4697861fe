package a2a

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Task is a run as it stands: what a client would hold who had read all its updates.
type Task struct {
	encoder *Encoder
	fold    func(*event.Frame)
	event   *event.Event

	status []byte
	// questions are the open ones, oldest first. The first is the task's status, since it is the one that an answer settles.
	questions []question
	// answer is the inside of the text artifact's string.
	answer    []byte
	artifacts [][]byte
	history   [][]byte
}

type question struct {
	prompt string
	status []byte
}

// NewTask returns a task that has had no event.
func NewTask(table *mapping.Table, run *event.Run, call Call) *Task {
	t := &Task{encoder: NewEncoder(table, run, call)}
	t.fold, t.status = t.addFrame, fmt.Appendf(nil, `{"state":%q}`, Submitted.In(call.Version))
	return t
}

// Add takes the next event of the run's log.
func (t *Task) Add(e *event.Event) {
	t.event = e
	t.encoder.Encode(e, t.fold)
	switch {
	case e.Kind == event.Answer:
		t.questions = slices.DeleteFunc(t.questions, func(q question) bool { return e.Is(event.FieldID, q.prompt) })
		if t.status = t.encoder.render("working", e); !e.Has(event.FieldStatus) {
			t.addSaid(e)
		}
	case e.Kind == event.Steer && !e.Is(event.FieldStatus, "applied"):
		t.addSaid(e)
	}
}

func (t *Task) addSaid(e *event.Event) {
	word := `"no"`
	if e.Bool(event.FieldApproved) {
		word = `"yes"`
	}
	t.encoder.table.Set(t.encoder.vars.wording, []byte(word))
	t.history = append(t.history, t.encoder.render("said", e))
}

func (t *Task) addFrame(frame *event.Frame) {
	result := unwrapped(translators.Get(frame.Data, "result"))
	if artifact := translators.Get(result, "artifact"); translators.Says(translators.Get(artifact, "artifactId"), "answer") {
		t.answer = append(t.answer, translators.Inside(translators.Get(artifact, "parts", "0", "text"))...)
		return
	} else if artifact != nil {
		t.artifacts = append(t.artifacts, bytes.Clone(artifact))
		return
	}
	switch status, kind := translators.Get(result, "status"), t.event.Kind; {
	case status == nil:
	case kind == event.Start:
		t.status, t.history = bytes.Clone(status), translators.Items(bytes.Clone(translators.Get(result, "history")))
	case kind.Ends():
		t.status, t.questions = bytes.Clone(status), nil
	case kind == event.Prompt, kind == event.Leftover:
		status = bytes.Clone(status)
		if message := translators.Get(status, "message"); message != nil {
			t.history = append(t.history, message)
		}
		if kind == event.Prompt {
			t.questions = append(t.questions, question{t.event.Text(event.FieldID), status})
		}
	}
}

func (t *Task) currentStatus() []byte {
	if len(t.questions) > 0 {
		return t.questions[0].status
	}
	return t.status
}

// Asking reports whether the task waits for an answer.
func (t *Task) Asking() bool { return len(t.questions) > 0 }

// State is the task's state.
func (t *Task) State() State { return StateNamed(textAt(t.currentStatus(), "state")) }

// Timestamp is that of the task's status, in RFC 3339. It is empty before the run has started.
func (t *Task) Timestamp() string { return textAt(t.currentStatus(), "timestamp") }

// Seq is the sequence number of the last frame that the task accounts for.
func (t *Task) Seq() int64 { return t.encoder.run.Seq }

// JSON returns the task with the end of its history, or with all of it if historyLength is nil.
func (t *Task) JSON(historyLength *int, withArtifacts bool) []byte {
	run, out, textKind := t.encoder.run, []byte("{"), ""
	if t.encoder.call.Version == V03 {
		out, textKind = append(out, `"kind":"task",`...), `"kind":"text",`
	}
	out = translators.AppendQuoted(append(out, `"id":`...), run.ID)
	out = translators.AppendQuoted(append(out, `,"contextId":`...), run.Session)
	out = append(append(out, `,"status":`...), t.currentStatus()...)
	artifacts, history := t.artifacts, t.history
	if withArtifacts && len(t.answer) > 0 {
		answer := slices.Concat([]byte(`{"artifactId":"answer","parts":[{`+textKind+`"text":"`), t.answer, []byte(`"}]}`))
		artifacts = append([][]byte{answer}, artifacts...)
	}
	if withArtifacts && len(artifacts) > 0 {
		out = append(append(out, `,"artifacts":`...), translators.Array(artifacts)...)
	}
	if historyLength != nil {
		history = history[max(0, len(history)-*historyLength):]
	}
	if len(history) > 0 {
		out = append(append(out, `,"history":`...), translators.Array(history)...)
	}
	return append(out, '}')
}
