// Package vercel serves the routes that the AI SDK's useChat calls.
package vercel

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/chat"
	"github.com/dragoman/dragoman/internal/plug"
)

const dialect = "vercel"

type routes struct{ *plug.Host }

// Mount adds the routes.
func Mount(h *plug.Host) {
	r := routes{h}
	h.App.Post("/api/chat", r.guarded(r.send))
	h.App.Get("/api/chat/:id/stream", r.guarded(r.resume))
	h.App.Delete("/api/chat/:id/stream", r.guarded(r.cancel))
}

func (r routes) guarded(handle func(*fiber.Ctx, admission.Identity) error) fiber.Handler {
	return func(c *fiber.Ctx) error {
		who, err := r.Admission.Identify(c, admission.Headers)
		if err == nil {
			err = handle(c, who)
		}
		if err != nil {
			return refuse(c, r.Refusal(err))
		}
		return nil
	}
}

func (r routes) send(c *fiber.Ctx, who admission.Identity) error {
	var asked request
	if err := r.Decode(c, &asked); err != nil {
		return err
	}
	if err := asked.check(); err != nil {
		return err
	}
	if err := r.CountStream(c, who); err != nil {
		return err
	}
	if continued := asked.continued(); continued != nil {
		info, err := r.approve(c.UserContext(), who.Principal, asked.ID, continued)
		if err != nil {
			return err
		}
		return r.stream(c, info, continued.ID)
	}
	info, err := r.begin(c, who, &asked)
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
func (r routes) begin(c *fiber.Ctx, who admission.Identity, asked *request) (info core.RunInfo, err error) {
	history, input := asked.conversation()
	turn, err := chat.NewRequest(history, input)
	if err != nil {
		return info, err
	}
	turn.Dialect, turn.Session, turn.Agent, turn.Attached = dialect, asked.ID, cmp.Or(asked.Agent, asked.Model), !asked.Detached
	ctx := c.UserContext()
	active, known, err := chat.Active(ctx, r.Engine, who.Principal, asked.ID)
	if err != nil {
		return info, err
	}
	asking, err := chat.Ask(ctx, r.Engine, who.Principal, active)
	switch {
	case err != nil:
	case !known:
		chat.Recap(&turn, chat.Route(r.Host, c, turn.Agent))
	case asked.rewinds():
		err = r.rewind(ctx, who.Principal, &turn, input[len(input)-1], active)
	case len(asking.Prompts) > 0:
		return asking.Reply(ctx, r.Engine, who.Principal, turn)
	}
	if err != nil {
		return info, err
	}
	return r.Start(c, who, turn)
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
		if slices.ContainsFunc(stored.Messages[:i], func(m event.Message) bool { return !chat.IsInstruction(m.Role) }) {
			turn.History = stored.Messages[:i]
			return nil
		}
		turn.Agent = cmp.Or(turn.Agent, stored.Agent)
		return r.Engine.DeleteSession(ctx, who, turn.Session)
	}
	return nil
}

// active is the live run of the chat in a request's path, or "".
func (r routes) active(c *fiber.Ctx, who admission.Identity) (string, error) {
	id, err := url.PathUnescape(c.Params("id"))
	if err != nil {
		return "", chat.Invalid("the chat's id must be percent-encoded")
	}
	run, _, err := chat.Active(c.UserContext(), r.Engine, who.Principal, id)
	return run, err
}

func (r routes) cancel(c *fiber.Ctx, who admission.Identity) error {
	run, err := r.active(c, who)
	if run != "" {
		err = r.Engine.Cancel(c.UserContext(), who.Principal, run)
	}
	if err != nil && core.CodeOf(err) != core.CodeNotRunning {
		return err
	}
	c.Status(http.StatusNoContent)
	return nil
}
