package koder

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// approvals pairs plan.proposal with awaiting_approval, in either order, to
// make a prompt. A proposal without that state is a plan.
type approvals struct {
	out func(*event.Event)

	// phase and answer are those of the frame being decoded.
	phase, answer *event.Event
	// plan is a proposal that has not been emitted. prompt is the last one, read as a prompt.
	plan, prompt *event.Event
	// waiting is an awaiting_approval whose proposal has not come.
	waiting *event.Event
	// open is the id of the prompt that the agent waits on, and asker the child that waits, if any.
	open, asker []byte
	// announced holds the ids of prompts that came in the extension slot, ahead of their turn.
	announced []string
	paused    bool
	unnamed   int
}

// Holding reports whether the agent waits for approval of a plan that it has
// not sent. If none follows, [Decoder.End] asks without it.
func (a *approvals) Holding() bool { return a.waiting != nil }

func (a *approvals) proposed(e *event.Event, isProposal bool) {
	switch {
	case !isProposal:
		a.release()
		if e.Kind == event.Prompt {
			a.announced = append(a.announced, string(e.Get(event.FieldID)))
		}
		a.out(e)
	case e.Kind == event.Plan:
		a.releasePlan()
		a.plan, a.prompt = e.Clone(), nil
	default:
		a.prompt = e.Clone()
		if a.plan != nil {
			a.prompt.Set(event.FieldRest, a.plan.Get(event.FieldRest))
		}
		if a.waiting != nil || a.open != nil {
			a.ask()
		}
	}
}

// endFrame acts on a change of state, now that it is known whether an answer came with it.
func (a *approvals) endFrame() {
	phase, answer := a.phase, a.answer
	if a.phase, a.answer = nil, nil; phase == nil {
		return
	}
	status, child := phase.Text(event.FieldStatus), phase.Get(event.FieldChild)
	if status == StateAwaiting {
		a.await(phase)
		return
	}
	if a.open == nil && bytes.Equal(child, a.asker) && status == StateRunning {
		a.waiting, a.prompt = nil, nil
	}
	a.release()
	if child == nil {
		a.paused = status == StatePaused || status == StateRedirecting
	}
	if a.open != nil && bytes.Equal(child, a.asker) && (status == StateRunning || status == StatePlanning) {
		// The state does not say what the answer was.
		a.out(cmp.Or(answer, event.New(event.Answer)).Set(event.FieldID, a.open))
		a.open = nil
	}
	a.out(phase)
}

func (a *approvals) await(phase *event.Event) {
	if a.paused {
		a.paused = false
		a.out(event.New(event.Phase).SetString(event.FieldStatus, StateRunning))
	}
	if a.open != nil {
		return
	}
	a.waiting, a.asker = phase, phase.Get(event.FieldChild)
	if a.prompt != nil {
		a.ask()
	}
}

func (a *approvals) ask() {
	prompt := a.prompt
	if prompt == nil {
		prompt = event.New(event.Prompt).SetString(event.FieldType, "approval").Set(event.FieldChild, a.asker).
			Set(event.FieldMessage, a.waiting.Get(event.FieldMessage))
	}
	if prompt.Text(event.FieldID) == "" {
		a.unnamed++
		prompt.SetString(event.FieldID, "plan_"+strconv.Itoa(a.unnamed))
	}
	if prompt.Text(event.FieldMessage) == "" {
		prompt.SetString(event.FieldMessage, wording(prompt.Get(event.FieldPlan)))
	}
	if a.open != nil { // a revised plan takes the place of the open one
		a.out(event.New(event.Answer).Set(event.FieldID, a.open).SetString(event.FieldStatus, "cancelled"))
	}
	a.open, a.plan, a.prompt, a.waiting = prompt.Get(event.FieldID), nil, nil, nil
	if i := slices.Index(a.announced, string(a.open)); i >= 0 {
		a.announced = slices.Delete(a.announced, i, i+1)
	} else {
		a.out(prompt)
	}
}

func (a *approvals) release() {
	if a.waiting != nil {
		a.ask()
	}
	a.releasePlan()
}

func (a *approvals) releasePlan() {
	if plan := a.plan; plan != nil {
		a.plan = nil
		a.out(plan)
	}
}

// wording is a plan's step titles, one on each line.
func wording(plan []byte) string {
	var titles []string
	for step := translators.Walk(translators.Get(plan, "steps")); step.Next(); {
		if title := translators.Text(translators.Get(step.Value, "title")); title != "" {
			titles = append(titles, title)
		}
	}
	return cmp.Or(strings.Join(titles, "\n"), "The agent is waiting for your approval.")
}
