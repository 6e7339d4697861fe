package hermes

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/internal/transport/wire"
	translator "github.com/dragoman/dragoman/translators/hermes"
)

// promptKind is one of the two queues that Hermes sorts prompts into. A plan is an approval.
type promptKind string

const (
	approvals promptKind = "approval"
	questions promptKind = "clarify"
)

// waiting is the open prompts of one kind in a session's live run, oldest first.
type waiting struct {
	run     string
	prompts []*event.Event
}

func (r *routes) waiting(ctx context.Context, who core.Principal, session string, kind promptKind) (waiting, error) {
	if session == "" {
		return waiting{}, missing("session_id")
	}
	s, err := r.Engine.Session(ctx, who, session)
	if err != nil || s.Active == "" {
		return waiting{}, err
	}
	status, err := r.Engine.Status(ctx, who, s.Active)
	if over(err) {
		return waiting{}, nil
	}
	otherKind := func(p *event.Event) bool { return p.Is(event.FieldType, "question") != (kind == questions) }
	return waiting{s.Active, slices.DeleteFunc(status.Questions, otherKind)}, err
}

// pendingJSON wraps the oldest prompt, written as the chat stream has it.
func (r *routes) pendingJSON(ctx context.Context, who core.Principal, session string, kind promptKind) ([]byte, error) {
	w, err := r.waiting(ctx, who, session, kind)
	if err != nil {
		return nil, err
	}
	oldest := []byte("null")
	if len(w.prompts) > 0 {
		run, err := r.Engine.Run(ctx, who, w.run)
		if err != nil {
			return nil, err
		}
		state := &event.Run{ID: run.ID, Session: run.Session, Native: run.UpstreamDialect == translator.Name}
		translator.NewEncoder(r.Table(translator.Name, run), state).Encode(w.prompts[0], func(frame *event.Frame) { oldest = bytes.Clone(frame.Data) })
	}
	return fmt.Appendf(nil, `{"pending":%s,"pending_count":%d}`, oldest, len(w.prompts)), nil
}

func (r *routes) pending(kind promptKind) handler {
	return func(c *fiber.Ctx, who admission.Identity) error {
		body, err := r.pendingJSON(c.UserContext(), who.Principal, c.Query("session_id"), kind)
		if err != nil {
			return err
		}
		return c.Type("json").Send(body)
	}
}

// promptStream subscribes before it reads, so that no change falls between the two.
func (r *routes) promptStream(kind promptKind) handler {
	return func(c *fiber.Ctx, who admission.Identity) error {
		s, err := r.find(c, who, c.Query("session_id"))
		if err == nil {
			err = r.CountStream(c, who)
		}
		if err != nil {
			return err
		}
		feed := &promptFeed{kind: kind, changed: make(chan struct{}, 1)}
		feed.read = func(ctx context.Context) ([]byte, error) { return r.pendingJSON(ctx, who.Principal, s.ID, kind) }
		stop, err := r.Engine.Subscribe(who.Principal, s.ID, feed.hear)
		if err != nil {
			return err
		}
		web.OnDone(c, stop)
		initial, err := feed.read(c.UserContext())
		if err != nil {
			return err
		}
		return web.SSE(c, web.SSEOptions{Keepalive: heartbeat}, func(conn wire.Conn) func() {
			go feed.serve(r.serving, conn, initial)
			return nil
		})
	}
}

// promptFeed is one side stream.
type promptFeed struct {
	kind    promptKind
	changed chan struct{}
	read    func(context.Context) ([]byte, error)
}

func (f *promptFeed) hear(core.Activity) {
	select {
	case f.changed <- struct{}{}:
	default:
	}
}

// serve ends the stream after a failure. Clients then reconnect, or poll.
func (f *promptFeed) serve(serving context.Context, conn wire.Conn, shown []byte) {
	defer conn.Close()
	conn.Send(&event.Frame{Name: []byte("initial"), Data: shown})
	for conn.Flush() == nil {
		select {
		case <-f.changed:
		case <-conn.Context().Done():
			return
		case <-serving.Done():
			return
		}
		now, err := f.read(conn.Context())
		if err != nil {
			return
		}
		if !bytes.Equal(now, shown) {
			shown = now
			conn.Send(&event.Frame{Name: []byte(f.kind), Data: now})
		}
	}
}

// outcome is what became of an answer.
type outcome uint8

const (
	taken outcome = iota
	// stale means that nothing waits for an answer, and mismatched that another prompt does.
	stale
	mismatched
)

func (r *routes) answer(c *fiber.Ctx, who admission.Identity, session string, kind promptKind, answer core.Answer) (outcome, error) {
	w, err := r.waiting(c.UserContext(), who.Principal, session, kind)
	if err != nil || len(w.prompts) == 0 {
		return stale, err
	}
	answer.Prompt = cmp.Or(answer.Prompt, w.prompts[0].Text(event.FieldID))
	if !slices.ContainsFunc(w.prompts, func(p *event.Event) bool { return p.Is(event.FieldID, answer.Prompt) }) {
		return mismatched, nil
	}
	if _, err = r.Engine.Answer(c.UserContext(), who.Principal, w.run, "", answer); core.CodeOf(err) == core.CodeNoQuestion {
		return stale, nil
	}
	return taken, err
}

func (r *routes) approve(c *fiber.Ctx, who admission.Identity) error {
	var body struct {
		inSession
		ID     string `json:"approval_id"`
		Choice string `json:"choice"`
	}
	if err := r.read(c, &body); err != nil {
		return err
	}
	answer := core.Answer{Prompt: body.ID}
	switch body.Choice = cmp.Or(body.Choice, "deny"); body.Choice {
	case "once", "session", "always":
		answer.Approved, answer.Choice = true, body.Choice
	case "deny":
	default:
		return badRequest(fmt.Sprintf("Invalid choice: %.40s", body.Choice))
	}
	result, err := r.answer(c, who, body.Session, approvals, answer)
	if err != nil {
		return err
	}
	return c.JSON(struct {
		OK     bool   `json:"ok"`
		Choice string `json:"choice"`
		Stale  bool   `json:"stale_cleared,omitempty"`
	}{result != mismatched, body.Choice, result == stale})
}

func (r *routes) clarify(c *fiber.Ctx, who admission.Identity) error {
	var body struct {
		inSession
		ID       string `json:"clarify_id"`
		Response string `json:"response"`
	}
	if err := r.read(c, &body); err != nil {
		return err
	}
	if strings.TrimSpace(body.Response) == "" {
		return badRequest("response is required")
	}
	result, err := r.answer(c, who, body.Session, questions, core.Answer{Prompt: body.ID, Text: body.Response})
	if err != nil {
		return err
	}
	if result != taken {
		return c.Status(fiber.StatusConflict).Type("json").SendString(`{"ok":false,"stale":true,"error":"the question has been answered, or has expired"}`)
	}
	return c.JSON(struct {
		OK       bool   `json:"ok"`
		Response string `json:"response"`
	}{true, body.Response})
}
