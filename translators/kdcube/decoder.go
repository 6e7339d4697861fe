// Package kdcube translates between KDCube's chat envelopes and events.
package kdcube

import (
	"bytes"
	"errors"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Decoder reads one turn from a stream that may carry others. Unless told
// which with [Decoder.Follow], it reads the first that starts.
type Decoder struct {
	rules mapping.Decoder
	peeks peeks
	emit  func(*event.Event)
	take  func(*event.Event)
	focus focus

	// frame and isStatus describe the frame that is being decoded.
	frame    *event.Frame
	isStatus bool
	// childEnding waits for the final answer that its frame also carries.
	childEnding *event.Event

	turnState
	ended bool
}

type peeks struct{ whole, typ, conversation, turn, subagent, agent, marker, index, state mapping.Peek }

// turnState starts afresh when the answer to a prompt starts another turn.
type turnState struct {
	answer answer
	// ending is held back while more of the turn may come. It is tentative if
	// only a status implied it.
	ending    *event.Event
	tentative bool
	// denial is the error that ends the turn if a rate limit has refused it and nothing else follows.
	denial *event.Event
	// usageRoute is the route of the first usage; the other carries copies.
	usageRoute                            string
	hasUsage, hasFollowups, stopped, idle bool
	asking, parked, continued             bool
}

var errUnreadableDelta = errors.New("a delta is not valid JSON")

var denials = []string{"rate_limit.denied", "rate_limit.no_funding", "rate_limit.project_exhausted", "rate_limit.subscription_exhausted"}

// NewDecoder returns a decoder for one turn.
func NewDecoder(table *mapping.Table) *Decoder {
	d := &Decoder{rules: *table.NewDecoder(), focus: focus{adopting: true}, peeks: peeks{
		whole: table.Peek("whole"), typ: table.Peek("type"), conversation: table.Peek("conversation"), turn: table.Peek("turn"),
		subagent: table.Peek("subagent"), agent: table.Peek("agent"), marker: table.Peek("marker"), index: table.Peek("index"),
		state: table.Peek("state"),
	}}
	d.take = d.event
	return d
}

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	defer d.rules.Release()
	if err := d.rules.Scan(frame); errors.Is(err, event.ErrTextLost) {
		d.Cut() // it may be another turn's, and the final answer may make up for it
		return errUnreadableDelta
	} else if err != nil {
		return err
	}
	d.frame, d.emit, d.isStatus = frame, emit, d.says(d.peeks.typ, "conv.status")
	if !d.owns() {
		return nil
	}
	d.trackState()
	if d.ended {
		return nil
	}
	if bytes.Contains(frame.Data, tracebackMark) && d.isDiagnostic() {
		scrubbed := event.Frame{Name: frame.Name, Data: appendScrubbed(nil, d.rules.Peek(d.peeks.whole))}
		if err := d.rules.Scan(&scrubbed); err != nil {
			return err
		}
	}
	err := d.rules.Emit(d.take)
	if ending := d.childEnding; ending != nil {
		d.childEnding = nil
		emit(ending)
	}
	d.settle()
	return err
}

// End implements [event.Decoder].
func (d *Decoder) End(emit func(*event.Event)) {
	if d.denial != nil && (d.ending == nil || d.tentative && d.ending.Kind == event.Error) {
		d.ending = d.denial
	}
	if d.ending != nil && !d.ended {
		d.emit = emit
		d.finish()
	}
}

// Idle reports whether the agent has said that the conversation is free.
func (d *Decoder) Idle() bool { return d.idle }

// Settling reports whether the turn seems over, so that at most a few frames are still to come.
func (d *Decoder) Settling() bool { return !d.parked && (d.ending != nil || d.idle) }

// Denied reports whether the last word of the turn is a rate limit's refusal.
func (d *Decoder) Denied() bool { return d.denial != nil }

// Parked reports whether the turn has completed with a prompt open. The answer will start another.
func (d *Decoder) Parked() bool { return d.parked }

// Answered says that the turn itself has taken the answer to its prompt.
func (d *Decoder) Answered() { d.asking = false }

// Cut says that frames may have been missed before the next one.
func (d *Decoder) Cut() { d.answer.doubt() }

func (d *Decoder) says(peek mapping.Peek, text string) bool {
	return translators.Says(d.rules.Peek(peek), text)
}

func (d *Decoder) trackState() {
	if d.isStatus && !translators.IsObject(d.rules.Peek(d.peeks.subagent)) {
		d.idle = d.says(d.peeks.state, "idle") || d.says(d.peeks.state, "error")
	}
}

// isDiagnostic is false for what a model wrote, which may well quote a traceback.
func (d *Decoder) isDiagnostic() bool {
	return !d.says(d.peeks.typ, "chat.delta") || d.says(d.peeks.marker, "subsystem") || d.says(d.peeks.agent, "turn_exception")
}

func (d *Decoder) event(e *event.Event) {
	if e.Kind == event.Text || e.Kind == event.Reasoning {
		if string(translators.Number(d.rules.Peek(d.peeks.index))) == "0" {
			e.SetBool(event.FieldFresh, true)
		}
	}
	if e.Kind == event.Step && !e.Is(event.FieldStatus, "started") && !isFinal(e) {
		e.SetString(event.FieldStatus, "running")
	}
	switch ofChild := e.Has(event.FieldChild); {
	case ofChild && e.Kind.Ends():
		d.childEnding = e.Clone()
	case ofChild && e.Kind == event.Usage && string(d.frame.Name) == "chat_service": // a copy of the one on chat_step
	case ofChild && e.Kind != event.Signal, d.admits(e):
		d.emit(e)
	}
}

func isFinal(step *event.Event) bool {
	return step.Is(event.FieldStatus, "completed") || step.Is(event.FieldStatus, "error") || step.Is(event.FieldStatus, "skipped")
}

// admits notes an event of the turn itself, and reports whether it goes out now.
func (d *Decoder) admits(e *event.Event) bool {
	d.trackDenial(e)
	switch e.Kind {
	case event.Text:
		return d.answer.add(e, translators.Number(d.rules.Peek(d.peeks.index)))
	case event.Final:
		return d.answer.conclude(e, d.continued)
	case event.Followups:
		repeated := d.hasFollowups && d.ending != nil
		d.hasFollowups = true
		return !repeated
	case event.Usage:
		return d.admitsUsage(e)
	case event.Prompt, event.Answer:
		d.asking = e.Kind == event.Prompt
	case event.Signal:
		d.stopped = d.stopped || e.Is(event.FieldStatus, "stopped") && !e.Has(event.FieldChild)
		return false
	case event.Done, event.Cancelled, event.Error:
		if d.ending == nil || d.tentative && !d.isStatus {
			d.ending, d.tentative = e.Clone(), d.isStatus
		}
		return false
	}
	return true
}

func (d *Decoder) trackDenial(e *event.Event) {
	switch {
	case e.Kind == event.Notice && e.Is(event.FieldStatus, "error") && slices.Contains(denials, e.Text(event.FieldCode)):
		d.denial = event.New(event.Error).SetString(event.FieldCode, e.Text(event.FieldCode)).SetString(event.FieldMessage, e.Text(event.FieldMessage))
	case e.Kind != event.Bookkeeping && e.Kind != event.Usage && !d.isStatus:
		d.denial = nil
	}
}

func (d *Decoder) admitsUsage(e *event.Event) bool {
	if !d.hasUsage {
		d.hasUsage, d.usageRoute = true, string(d.frame.Name)
	} else if d.usageRoute != string(d.frame.Name) || d.usageRoute == "" {
		return false
	}
	if !e.Has(event.FieldTotal) && e.Has(event.FieldInput) && e.Has(event.FieldOutput) {
		e.SetInt(event.FieldTotal, e.Int(event.FieldInput)+e.Int(event.FieldOutput))
	}
	return true
}

// settle lets the ending out once nothing more is expected. Some servers send
// the usage after chat.complete, so a success waits for that or for the status.
func (d *Decoder) settle() {
	switch {
	case d.ending == nil || d.tentative || d.parked:
	case d.ending.Kind != event.Done || d.stopped:
		d.finish()
	case d.asking && d.focus.live:
		d.parked, d.focus.adopting, d.focus.before = true, true, d.focus.turn
	case d.hasUsage || d.idle:
		d.finish()
	}
}

func (d *Decoder) finish() {
	ending := d.ending
	switch {
	case ending.Kind != event.Done:
	case d.stopped:
		ending = event.New(event.Cancelled)
	case d.answer.doubted:
		ending = event.New(event.Error).SetString(event.FieldCode, "answer_lost").
			SetString(event.FieldMessage, "the stream from the agent was cut, and part of the answer was lost")
	}
	d.ended = true
	d.emit(ending)
}

var _ event.Decoder = (*Decoder)(nil)
