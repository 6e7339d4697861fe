package check

import (
	"cmp"
	"context"
	"strings"
)

// a2aResult is a task, a message or an update.
type a2aResult struct {
	Kind    string `json:"kind"`
	ID      string `json:"id"`
	Task    string `json:"taskId"`
	Context string `json:"contextId"`
	Status  struct {
		State string `json:"state"`
	} `json:"status"`
	Artifact  a2aArtifact   `json:"artifact"`
	Artifacts []a2aArtifact `json:"artifacts"`
	Append    bool          `json:"append"`
	Final     bool          `json:"final"`
}

type a2aArtifact struct {
	ID string `json:"artifactId"`
}

type a2aFrame struct {
	Result struct {
		a2aResult
		WholeTask      *a2aResult `json:"task"`
		Message        *a2aResult `json:"message"`
		StatusUpdate   *a2aResult `json:"statusUpdate"`
		ArtifactUpdate *a2aResult `json:"artifactUpdate"`
	} `json:"result"`
	Error *struct{} `json:"error"`
}

// a2aShapes returns the members of each kind of result in a version.
func a2aShapes(old bool) map[string]fields {
	role := oneOf("ROLE_USER", "ROLE_AGENT")
	states := strings.Fields("submitted working input-required auth-required completed canceled failed rejected")
	part := object(fields{"text": optional(text), "raw": optional(text), "url": optional(text), "filename": optional(text), "mediaType": optional(text)})
	message, update := fields{"messageId": name}, fields{"taskId": name, "contextId": name}
	if old {
		role, states, message["kind"], update["final"] = oneOf("user", "agent"), append(states, "unknown"), oneOf("message"), boolean
		part = union("kind", map[string]fields{"text": {"text": text}, "data": {"data": anyObject}, "file": {"file": anyObject}})
	} else {
		for i, state := range states {
			states[i] = "TASK_STATE_" + strings.ToUpper(strings.ReplaceAll(state, "-", "_"))
		}
	}
	message["role"], message["parts"] = role, arrayOf(part)
	update["status"] = object(fields{"state": oneOf(states...), "message": nullable(object(message)), "timestamp": nullable(text)})
	artifact := object(fields{"artifactId": name, "parts": arrayOf(part)})
	return map[string]fields{
		"task":            {"id": name, "contextId": name, "status": update["status"], "artifacts": nullable(arrayOf(artifact)), "history": nullable(arrayOf(object(message)))},
		"message":         message,
		"status-update":   update,
		"artifact-update": {"taskId": name, "contextId": name, "artifact": artifact, "append": nullable(boolean), "lastChunk": nullable(boolean)},
	}
}

var (
	a2aCurrent, a2aOld = a2aShapes(false), a2aShapes(true)
	a2aEnvelopeShape   = object(fields{"jsonrpc": oneOf("2.0"), "id": anything})
	a2aErrorShape      = nested("error", fields{"code": number, "message": text})
	a2aEndings         = map[string]ending{"completed": done, "canceled": cancelled, "failed": failed, "rejected": failed}
)

type a2a struct {
	*stream
	task, context string
	artifacts     map[string]bool
}

func newA2A(s *stream) judge { return &a2a{stream: s, artifacts: map[string]bool{}} }

func (a *a2a) frame() {
	if a.ending != "" {
		a.flag(a2aAfterEnd, "expected the stream to end after the task did")
		return
	}
	var f a2aFrame
	a.decode(&f)
	if a.require(a2aEnvelope, "response", a2aEnvelopeShape); f.Error != nil {
		a.require(a2aEnvelope, "response", a2aErrorShape)
		a.ending = failed
		return
	}
	r, isOld := f.Result.a2aResult, true
	want := nested("result", a2aOld[r.Kind])
	for _, wrapped := range []struct {
		member, kind string
		result       *a2aResult
	}{
		{"task", "task", f.Result.WholeTask}, {"message", "message", f.Result.Message},
		{"statusUpdate", "status-update", f.Result.StatusUpdate}, {"artifactUpdate", "artifact-update", f.Result.ArtifactUpdate},
	} {
		if wrapped.result != nil {
			r, isOld, want = *wrapped.result, false, nested("result", fields{wrapped.member: object(a2aCurrent[wrapped.kind])})
			r.Kind = wrapped.kind
		}
	}
	if a2aOld[r.Kind] == nil {
		a.flag(a2aEnvelope, "expected an error, or a result that is a task, a message or an update")
		return
	}
	fits := a.require(a2aFields, r.Kind, want)
	a.follow(&r, isOld && fits)
}

func (a *a2a) follow(r *a2aResult, needsFinal bool) {
	if r.Kind == "message" {
		a.ending = done
		return
	}
	if a.count == 1 && r.Kind != "task" {
		a.flag(a2aOpening, "expected the task or a message first, found a %s", r.Kind)
	}
	task := cmp.Or(r.Task, r.ID)
	if a.task, a.context = cmp.Or(a.task, task), cmp.Or(a.context, r.Context); task != "" && task != a.task || r.Context != "" && r.Context != a.context {
		a.flag(a2aOneTask, "expected the task %q in the context %q, found %q in %q", a.task, a.context, task, r.Context)
	}
	if r.Append && !a.artifacts[r.Artifact.ID] {
		a.flag(a2aAppend, "expected the artifact %q to exist before it is appended to", r.Artifact.ID)
	}
	for _, artifact := range append(r.Artifacts, r.Artifact) {
		a.artifacts[artifact.ID], a.content = true, a.content || artifact.ID != ""
	}
	state := strings.ReplaceAll(strings.ToLower(strings.TrimPrefix(r.Status.State, "TASK_STATE_")), "_", "-")
	if state == "" {
		return
	}
	a.ending, a.asking = a2aEndings[state], state == "input-required" || state == "auth-required"
	a.content = a.content || state == "working" && r.Kind != "task"
	if needsFinal && r.Kind == "status-update" && a.ending != "" && !r.Final {
		a.flag(a2aFinal, "expected final: true on the state %s", state)
	}
}

func (a *a2a) finish() {
	if a.ending == "" && !a.asking {
		a.flagUnended("a final state")
	}
}

// resubscribe joins a task that is under way.
func (p *probe) resubscribe(ctx context.Context) outcome {
	first, instead := p.startSlow(ctx)
	if first == nil {
		return instead
	}
	second := p.newTurn(first.run.Session)
	if err := second.open(ctx, first.run, ""); err != nil {
		if _ = first.readFor(p.grace(), first.ended); first.ended() {
			return tooSoon
		}
		return p.flag(a2aResubscribe, "expected a second stream of the running task, but %s", p.explain(err))
	}
	if !second.await(func() bool { return second.count > 0 }, a2aResubscribe, "the task so far") {
		return broken
	}
	if task := second.judge.(*a2a).task; task != first.run.ID {
		return p.flag(a2aResubscribe, "expected the task %q, found %q", first.run.ID, task)
	}
	return pass("a second stream opened with the task")
}
