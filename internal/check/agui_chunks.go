package check

import "strings"

// expand passes on an event with the starts and ends that chunks imply.
func (a *agui) expand(e *aguiFrame) {
	switch e.Type {
	case "TEXT_MESSAGE_CHUNK", "TOOL_CALL_CHUNK", "REASONING_MESSAGE_CHUNK":
		a.chunk(e)
		return
	case "RUN_STARTED", "RUN_FINISHED", "RUN_ERROR", "MESSAGES_SNAPSHOT":
		for scope := range a.scopes {
			a.closeScope(scope)
		}
	case "RAW", "ACTIVITY_SNAPSHOT", "ACTIVITY_DELTA", "REASONING_ENCRYPTED_VALUE", "SUBAGENT_STARTED":
	default:
		a.closeScope(e.Subagent)
	}
	a.order(e)
}

func (a *agui) closeScope(scope maybe) {
	if start := a.scopes[scope]; start != nil {
		delete(a.scopes, scope)
		end := *start
		end.Type = strings.TrimSuffix(start.Type, "START") + "END"
		a.order(&end)
	}
}

// id is what the event is about.
func (e *aguiFrame) id() maybe {
	if strings.HasPrefix(e.Type, "TOOL_CALL_") {
		return e.Call
	}
	return e.Message
}

func (a *agui) chunk(e *aguiFrame) {
	family := strings.TrimSuffix(e.Type, "CHUNK")
	scope, certain := a.scopeOf(e, family+"START")
	if !certain {
		return
	}
	start := a.scopes[scope]
	if start != nil && start.Type == family+"START" && !e.id().contradicts(start.id()) {
		a.requireAgreement(e, start)
	} else if start = a.openScope(scope, e, family); start == nil {
		return
	}
	if e.Delta.set {
		piece := *start
		piece.Type, piece.Delta = family+"CONTENT", e.Delta
		if e.Type == "TOOL_CALL_CHUNK" {
			piece.Type = "TOOL_CALL_ARGS"
		}
		a.order(&piece)
	}
}

// scopeOf finds the agent that a chunk belongs to.
func (a *agui) scopeOf(e *aguiFrame, startType string) (scope maybe, certain bool) {
	var candidates []maybe
	for owner, start := range a.scopes {
		if start.Type == startType && !e.id().contradicts(start.id()) {
			candidates = append(candidates, owner)
		}
	}
	parent := a.scopes[maybe{}]
	switch {
	case len(candidates) == 0, !e.id().set && (e.Subagent.set || parent != nil && parent.Type == startType):
		return e.Subagent, true
	case len(candidates) > 1:
		a.flag(aguiChunks, "expected an id or a subagentRunId, since %d subagents have such a stream open", len(candidates))
		return scope, false
	case e.Subagent.contradicts(candidates[0]):
		a.flag(aguiChunks, "expected a chunk of %s, found one of %s", agentName(candidates[0]), agentName(e.Subagent))
	}
	return candidates[0], true
}

func (a *agui) openScope(scope maybe, e *aguiFrame, family string) *aguiFrame {
	a.closeScope(scope)
	if !e.id().set {
		a.flag(aguiChunks, "expected an id, since no %s stream is open: most other events close one", e.Type)
		return nil
	}
	if e.Type == "TOOL_CALL_CHUNK" && !e.Tool.set {
		a.flag(aguiChunks, "expected toolCallName on the chunk that opens %q", e.Call.value)
	}
	start := *e
	start.Type = family + "START"
	if !start.Role.set {
		start.Role = some("assistant")
	}
	a.scopes[scope] = &start
	a.order(&start)
	return &start
}

func (a *agui) requireAgreement(e, start *aguiFrame) {
	agree := func(field string, now, first maybe) {
		if now.contradicts(first) {
			a.flag(aguiChunks, "expected %s to stay %q as on the first chunk, found %q", field, first.value, now.value)
		}
	}
	switch e.Type {
	case "TEXT_MESSAGE_CHUNK":
		agree("role", e.Role, start.Role)
		agree("name", e.Name, start.Name)
	case "TOOL_CALL_CHUNK":
		agree("toolCallName", e.Tool, start.Tool)
		agree("parentMessageId", e.ParentMessage, start.ParentMessage)
	}
}
