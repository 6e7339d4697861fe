package downstreams

import (
	"slices"

	"github.com/oklog/ulid/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

// Waiting is a session's live run, and what it waits for.
type Waiting struct {
	// Run is empty if the session is idle or unknown.
	Run string
	// Open holds the run's open prompts, oldest first. Shown is the first group
	// of them, with which a response ends; a client has not seen the later ones.
	Open, Shown []*event.Event
}

// Waiting looks for the open prompts of one of the caller's sessions.
func (c *Call) Waiting(session string) (Waiting, error) {
	if session == "" {
		return Waiting{}, nil
	}
	found, err := c.host.Engine.Session(c.Context(), c.Who.Principal, session)
	var status core.Status
	if err == nil && found.Active != "" {
		status, err = c.host.Engine.Status(c.Context(), c.Who.Principal, found.Active)
	}
	if code := core.CodeOf(err); code == core.CodeNotFound || code == core.CodeNotRunning {
		err = nil
	}
	shown := slices.IndexFunc(status.Questions, func(prompt *event.Event) bool { return !prompt.Bool(event.FieldMore) }) + 1
	return Waiting{found.Active, status.Questions, status.Questions[:shown]}, err
}

// Answer settles the prompts that were shown, and returns the run under a new name whose stream follows them.
func (c *Call) Answer(w Waiting, reply func(prompt *event.Event) core.Answer) (core.RunInfo, error) {
	answers := make([]core.Answer, len(w.Shown))
	for i, prompt := range w.Shown {
		answers[i] = reply(prompt)
		answers[i].Prompt = prompt.Text(event.FieldID)
	}
	return c.host.Answer(c.Context(), c.Who, w.Run, "run_"+ulid.Make().String(), answers...)
}

// StartOrAnswer is [Call.Start] for a client whose user answers a prompt with their
// next message. w is the session's, and the request has [core.Request.Messages].
func (c *Call) StartOrAnswer(w Waiting, request core.Request) (core.RunInfo, error) {
	if len(w.Shown) == 0 || request.Regenerate || len(request.Messages) == 0 {
		return c.Start(request)
	}
	switch last := request.Messages[len(request.Messages)-1]; {
	case last.Role != event.RoleUser:
		return c.Start(request)
	case len(last.Files) > 0:
		return core.RunInfo{}, Invalid("the agent waits for an answer, which cannot have attachments")
	default:
		return c.Answer(w, func(*event.Event) core.Answer { return core.Reply(last.Text) })
	}
}
