package hermes

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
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
	return func(c *downstreams.Call) error {
		body, err := r.pendingJSON(c.Context(), c.Who.Principal, c.Query("session_id"), kind)
		if err != nil {
			return err
		}
		return c.Send("application/json", body)
	}
}

// promptStream subscribes before it reads, so that no change falls between the two.
func (r *routes) promptStream(kind promptKind) handler {
	return func(c *downstreams.Call) error {
		s, err := r.find(c, c.Query("session_id"))
		if err != nil {
			return err
		}
		feed := &promptFeed{kind: kind, changed: make(chan struct{}, 1)}
		owner := c.Who.Principal
		feed.read = func(ctx context.Context) ([]byte, error) { return r.pendingJSON(ctx, owner, s.ID, kind) }
		stop, err := r.Engine.Subscribe(c.Who.Principal, s.ID, feed.hear)
		if err != nil {
			return err
		}
		c.OnDone(stop)
		initial, err := feed.read(c.Context())
		if err != nil {
			return err
		}
		c.SetHeader("Cache-Control", "no-cache")
		return c.SSE(downstreams.SSEOptions{Keepalive: heartbeat}, func(conn downstreams.Conn) func() {
			go feed.serve(r.Context(), conn, initial)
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
func (f *promptFeed) serve(serving context.Context, conn downstreams.Conn, shown []byte) {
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

func (r *routes) answer(c *downstreams.Call, session string, kind promptKind, answer core.Answer) (outcome, error) {
	w, err := r.waiting(c.Context(), c.Who.Principal, session, kind)
	if err != nil || len(w.prompts) == 0 {
		return stale, err
	}
	answer.Prompt = cmp.Or(answer.Prompt, w.prompts[0].Text(event.FieldID))
	if !slices.ContainsFunc(w.prompts, func(p *event.Event) bool { return p.Is(event.FieldID, answer.Prompt) }) {
		return mismatched, nil
	}
	if _, err = r.Answer(c.Context(), c.Who, w.run, "", answer); core.CodeOf(err) == core.CodeNoQuestion {
		return stale, nil
	}
	return taken, err
}

func (r *routes) approve(c *downstreams.Call) error {
	var body struct {
		inSession
		ID     string `json:"approval_id"`
		Choice string `json:"choice"`
	}
	if err := read(c, &body); err != nil {
		return err
	}
	answer := core.Answer{Prompt: body.ID}
	switch body.Choice = cmp.Or(body.Choice, "deny"); body.Choice {
	case "once", "session", "always":
		answer.Approved, answer.Choice = true, body.Choice
	case "deny":
	default:
		return downstreams.Invalid("Invalid choice: %.40s", body.Choice)
	}
	result, err := r.answer(c, body.Session, approvals, answer)
	if err != nil {
		return err
	}
	return c.JSON(struct {
		OK     bool   `json:"ok"`
		Choice string `json:"choice"`
		Stale  bool   `json:"stale_cleared,omitempty"`
	}{result != mismatched, body.Choice, result == stale})
}

func (r *routes) clarify(c *downstreams.Call) error {
	var body struct {
		inSession
		ID       string `json:"clarify_id"`
		Response string `json:"response"`
	}
	if err := read(c, &body); err != nil {
		return err
	}
	if strings.TrimSpace(body.Response) == "" {
		return downstreams.Invalid("response is required")
	}
	result, err := r.answer(c, body.Session, questions, core.Answer{Prompt: body.ID, Text: body.Response})
	if err != nil {
		return err
	}
	if result != taken {
		return sendJSON(c.Status(http.StatusConflict), `{"ok":false,"stale":true,"error":"the question has been answered, or has expired"}`)
	}
	return c.JSON(struct {
		OK       bool   `json:"ok"`
		Response string `json:"response"`
	}{true, body.Response})
}
