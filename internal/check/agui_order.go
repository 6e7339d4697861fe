package check

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

const (
	textMessage      = "text message"
	toolCall         = "tool call"
	reasoningMessage = "reasoning message"
	reasoningSpan    = "reasoning span"
	activity         = "activity"
	step             = "step"
	subagent         = "subagent"
)

// subject is something that events open and close. Only steps are named per agent.
type subject struct {
	kind, id string
	agent    maybe
}

func (s subject) String() string {
	if s.agent.set {
		return fmt.Sprintf("%s %q of %s", s.kind, s.id, agentName(s.agent))
	}
	return fmt.Sprintf("%s %q", s.kind, s.id)
}

// owned is the key under which the subject's owner is kept: spans share theirs with reasoning messages.
func (s subject) owned() subject {
	if s.kind == reasoningSpan {
		s.kind = reasoningMessage
	}
	return s
}

func agentName(agent maybe) string {
	if agent.set {
		return fmt.Sprintf("subagent %q", agent.value)
	}
	return "the parent agent"
}

type aguiRun struct {
	open      map[subject]bool
	owners    map[subject]maybe
	subagents map[string]bool
	arguments map[string][]byte
}

func newAGUIRun() aguiRun {
	return aguiRun{map[subject]bool{}, map[subject]maybe{}, map[string]bool{}, map[string][]byte{}}
}

var aguiSubjects = map[string]string{
	"TEXT_MESSAGE": textMessage, "TOOL_CALL": toolCall, "REASONING_MESSAGE": reasoningMessage, "REASONING": reasoningSpan,
}

// order judges an event by those before it. It never sees a chunk.
func (a *agui) order(e *aguiFrame) {
	if !a.admit(e) {
		return
	}
	switch e.Type {
	case "RUN_STARTED":
		a.learnOwners(e.Input.Messages, false)
	case "MESSAGES_SNAPSHOT":
		a.learnOwners(e.Messages, true)
	case "RUN_FINISHED":
		a.finishRun(e)
	case "RUN_ERROR":
		a.ending = failed
	case "STEP_STARTED":
		a.open(subject{step, e.Step, e.Subagent})
	case "STEP_FINISHED":
		a.close(subject{step, e.Step, e.Subagent})
	case "SUBAGENT_STARTED":
		a.startSubagent(e)
	case "SUBAGENT_FINISHED", "SUBAGENT_ERROR":
		a.close(subject{kind: subagent, id: e.Subagent.value})
	case "TOOL_CALL_RESULT":
		a.result(e)
	case "ACTIVITY_SNAPSHOT":
		a.own(subject{kind: activity, id: e.Message.value}, e.Subagent, e.Replace == nil || *e.Replace)
	case "ACTIVITY_DELTA":
		a.requireOwner(subject{kind: activity, id: e.Message.value}, e.Subagent)
	case "REASONING_ENCRYPTED_VALUE":
		a.requireOwner(a.encrypted(e), e.Subagent)
	default:
		if family, verb, found := cutLast(e.Type, "_"); found && aguiSubjects[family] != "" {
			a.streamed(subject{kind: aguiSubjects[family], id: e.id().value}, verb, e)
		}
	}
}

func cutLast(s, separator string) (before, after string, found bool) {
	i := strings.LastIndex(s, separator)
	if i < 0 {
		return "", s, false
	}
	return s[:i], s[i+len(separator):], true
}

// admit judges the event's place among runs, and reports whether it belongs to one.
func (a *agui) admit(e *aguiFrame) bool {
	first, starts := !a.began, e.Type == "RUN_STARTED"
	a.began = true
	switch {
	case first && !starts && e.Type != "RUN_ERROR":
		a.flag(aguiStart, "expected RUN_STARTED first, found %s", e.Type)
	case starts && a.ending != "":
		a.run, a.ending, a.asking = newAGUIRun(), "", false
	case starts && !first:
		a.flag(aguiStart, "expected RUN_FINISHED or RUN_ERROR before another RUN_STARTED")
	case a.ending == failed:
		a.flag(aguiAfterEnd, "expected nothing but RUN_STARTED after RUN_ERROR, found %s", e.Type)
		return false
	case a.ending != "" && e.Type != "RUN_ERROR":
		a.flag(aguiAfterEnd, "expected nothing but RUN_STARTED or RUN_ERROR after RUN_FINISHED, found %s", e.Type)
		return false
	}
	return true
}

func (a *agui) finishRun(e *aguiFrame) {
	a.ending, a.asking = done, e.Outcome.Type == "interrupt"
	if e.Outcome.Type == "cancelled" {
		a.ending = cancelled
	}
	var left []string
	for each := range a.run.open {
		left = append(left, each.String())
	}
	if slices.Sort(left); len(left) > 0 {
		a.flag(aguiLeftOpen, "expected the end of %s before RUN_FINISHED", strings.Join(left, ", "))
	}
}

func (a *agui) open(s subject) {
	if a.run.open[s] {
		a.flag(aguiReopened, "expected %s to end before it starts again", s)
	}
	a.run.open[s] = true
}

func (a *agui) close(s subject) {
	a.requireOpen(s)
	delete(a.run.open, s)
}

func (a *agui) requireOpen(s subject) {
	if !a.run.open[s] {
		a.flag(aguiNotOpen, "expected %s to be open, but it has not started or has ended", s)
	}
}

func (a *agui) streamed(s subject, verb string, e *aguiFrame) {
	a.requireOwner(s, e.Subagent)
	switch verb {
	case "START":
		a.start(s, e)
	case "END":
		a.close(s)
		if s.kind == toolCall {
			a.endArguments(s)
		}
	default:
		a.requireOpen(s)
		a.content = true
		if s.kind == toolCall {
			a.run.arguments[s.id] = append(a.run.arguments[s.id], e.Delta.value...)
		}
	}
}

func (a *agui) start(s subject, e *aguiFrame) {
	if !a.run.open[s] && s.kind != reasoningSpan {
		a.useID(s)
	}
	a.open(s)
	owner := e.Subagent
	carrier := subject{kind: textMessage, id: e.ParentMessage.value}
	if inherited, known := a.run.owners[carrier]; known && s.kind == toolCall && e.ParentMessage.set {
		a.requireOwner(carrier, owner)
		if earlier, seen := a.run.owners[s]; seen && !owner.set && earlier != inherited {
			a.flag(aguiSubagents, "expected %s to stay with %s, but its message is of %s", s, agentName(earlier), agentName(inherited))
		}
		owner = inherited
	}
	a.own(s, owner, false)
}

// useID notes an id. Messages of every kind share one space of ids.
func (a *agui) useID(s subject) {
	if s.kind != toolCall {
		s.kind = "message"
	}
	if a.used[s] {
		a.flag(aguiReusedID, "expected a new id, but there was a %s already", s)
	}
	a.used[s] = true
}

func (a *agui) endArguments(s subject) {
	if arguments := a.run.arguments[s.id]; len(arguments) > 0 && !json.Valid(arguments) {
		a.flag(aguiCalls, "expected the arguments of %s to add up to JSON", s)
	}
	delete(a.run.arguments, s.id)
}

func (a *agui) result(e *aguiFrame) {
	if call := (subject{kind: toolCall, id: e.Call.value}); a.run.open[call] {
		a.flag(aguiCalls, "expected TOOL_CALL_END before the result of %s", call)
	}
	message := subject{kind: textMessage, id: e.Message.value}
	a.useID(message)
	a.own(message, e.Subagent, true)
}

func (a *agui) startSubagent(e *aguiFrame) {
	if parent := e.ParentSubagent; parent.set && !a.run.subagents[parent.value] {
		a.flag(aguiSubagents, "expected the parent, %s, to have started", agentName(parent))
	}
	if a.run.subagents[e.Subagent.value] {
		a.flag(aguiSubagents, "expected a new id, but %s has started before", agentName(e.Subagent))
	}
	a.run.subagents[e.Subagent.value] = true
	a.run.open[subject{kind: subagent, id: e.Subagent.value}] = true
}

func (a *agui) own(s subject, owner maybe, replace bool) {
	if _, known := a.run.owners[s.owned()]; replace || !known {
		a.run.owners[s.owned()] = owner
	}
}

func (a *agui) requireOwner(s subject, claimed maybe) {
	if owner, known := a.run.owners[s.owned()]; known && claimed.contradicts(owner) {
		a.flag(aguiSubagents, "expected an event of %s, which opened %s, found one of %s", agentName(owner), s, agentName(claimed))
	}
}

func (a *agui) encrypted(e *aguiFrame) subject {
	s := subject{kind: textMessage, id: e.Entity}
	if _, known := a.run.owners[s]; e.Subtype == "tool-call" {
		s.kind = toolCall
	} else if !known {
		s.kind = reasoningMessage
	}
	return s
}

func (a *agui) learnOwners(messages []aguiMessage, replace bool) {
	for _, message := range messages {
		s := subject{kind: textMessage, id: message.ID}
		switch message.Role {
		case "reasoning":
			s.kind = reasoningMessage
		case "activity":
			s.kind = activity
		}
		a.own(s, message.Subagent, replace)
		for _, call := range message.ToolCalls {
			a.own(subject{kind: toolCall, id: call.ID}, message.Subagent, replace)
		}
	}
}
