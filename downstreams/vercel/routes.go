// Package vercel serves the routes that the AI SDK's useChat calls.
package vercel

import (
	"cmp"
	"context"
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/chat"
	"github.com/dragoman/dragoman/translators"
)

const dialect = "vercel"

type routes struct{ *downstreams.Host }

// Mount adds the routes.
func Mount(h *downstreams.Host) {
	r := routes{h}
	h.Add(downstreams.API{Name: dialect, Refuse: refuse, Routes: []downstreams.Route{
		{Method: "POST", Path: "/api/chat", Handle: r.send, Streams: true, Summary: "Send a message or an approval, and stream the reply"},
		{Method: "GET", Path: "/api/chat/{id}/stream", Handle: r.resume, Streams: true, Summary: "Stream a chat's live reply again"},
		{Method: "DELETE", Path: "/api/chat/{id}/stream", Handle: r.cancel, Summary: "Cancel a chat's live run"},
	}})
}

func (r routes) send(c *downstreams.Call) error {
	var asked request
	if err := c.Decode(&asked); err != nil {
		return err
	}
	if err := asked.check(); err != nil {
		return err
	}
	if continued := asked.continued(); continued != nil {
		info, err := r.approve(c.Context(), c.Who.Principal, asked.ID, continued)
		if err != nil {
			return err
		}
		return r.stream(c, info, continued.ID)
	}
	info, err := r.begin(c, &asked)
	if err != nil {
		return err
	}
	return r.stream(c, info, info.Alias)
}

// approve answers the prompts whose approvals a message holds.
func (r routes) approve(ctx context.Context, who core.Principal, session string, m *message) (core.RunInfo, error) {
	active, _, err := chat.Active(ctx, r.Engine, who, session)
	if err != nil {
		return core.RunInfo{}, err
	}
	asking, err := chat.Ask(ctx, r.Engine, who, active)
	if err != nil {
		return core.RunInfo{}, err
	}
	if !slices.ContainsFunc(asking.Prompts, func(prompt *event.Event) bool { return m.answer(prompt).Status == "" }) {
		return core.RunInfo{}, &core.Error{Code: core.CodeNoQuestion, Message: "the last message is the assistant's, and answers no open approval"}
	}
	return asking.Answer(ctx, r.Engine, who, m.answer)
}

// begin starts the request's turn, or answers the prompt that its chat waits on.
func (r routes) begin(c *downstreams.Call, asked *request) (info core.RunInfo, err error) {
	history, input := asked.conversation()
	turn, err := chat.NewRequest(history, input)
	if err != nil {
		return info, err
	}
	turn.Dialect, turn.Session, turn.Agent, turn.Attached = dialect, asked.ID, cmp.Or(asked.Agent, asked.Model), !asked.Detached
	ctx := c.Context()
	active, known, err := chat.Active(ctx, r.Engine, c.Who.Principal, asked.ID)
	if err != nil {
		return info, err
	}
	asking, err := chat.Ask(ctx, r.Engine, c.Who.Principal, active)
	switch {
	case err != nil:
	case !known:
		chat.Recap(&turn, c.Upstream(turn.Agent))
	case asked.rewinds():
		err = r.rewind(ctx, c.Who.Principal, &turn, input[len(input)-1], active)
	case len(asking.Prompts) > 0:
		return asking.Reply(ctx, r.Engine, c.Who.Principal, turn)
	}
	if err != nil {
		return info, err
	}
	return c.Start(turn)
}

// rewind takes back a message that is sent again, and all that followed it.
func (r routes) rewind(ctx context.Context, who core.Principal, turn *core.Request, again event.Message, active string) error {
	if active != "" {
		if err := r.Engine.Cancel(ctx, who, active); err != nil && core.CodeOf(err) != core.CodeNotRunning {
			return err
		}
	}
	if len(turn.History) > 0 {
		return nil // it replaces the transcript
	}
	stored, err := r.Engine.Transcript(ctx, who, turn.Session)
	if err != nil {
		return err
	}
	for i, m := range slices.Backward(stored.Messages) {
		if m.Role != event.RoleUser || m.ID != again.ID && m.ID != "" || m.ID == "" && m.Text != again.Text {
			continue
		}
		if slices.ContainsFunc(stored.Messages[:i], func(m event.Message) bool { return !translators.IsInstruction(m.Role) }) {
			turn.History = stored.Messages[:i]
			return nil
		}
		turn.Agent = cmp.Or(turn.Agent, stored.Agent)
		return r.Engine.DeleteSession(ctx, who, turn.Session)
	}
	return nil
}

// active is the live run of the chat in a request's path, or "".
func (r routes) active(c *downstreams.Call) (string, error) {
	run, _, err := chat.Active(c.Context(), r.Engine, c.Who.Principal, c.Param("id"))
	return run, err
}

func (r routes) cancel(c *downstreams.Call) error {
	run, err := r.active(c)
	if run != "" {
		err = r.Engine.Cancel(c.Context(), c.Who.Principal, run)
	}
	if err != nil && core.CodeOf(err) != core.CodeNotRunning {
		return err
	}
	return c.NoContent()
}
