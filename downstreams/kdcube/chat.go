package kdcube

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

// ack has the members that either generation of client reads.
type ack struct {
	OK           bool    `json:"ok,omitempty"`
	Status       string  `json:"status"`
	Task         string  `json:"task_id"`
	UserSession  string  `json:"session_id"`
	Conversation string  `json:"conversation_id"`
	Turn         string  `json:"turn_id"`
	Created      bool    `json:"conversation_created"`
	UserType     string  `json:"user_type"`
	Kind         string  `json:"message_kind"`
	Continuation bool    `json:"is_continuation"`
	Active       *string `json:"active_turn_id"`
	Target       *string `json:"target_turn_id"`
	Queued       *string `json:"queued_turn_id"`
	// Delivered says that a steer has reached its turn, and is not merely stored.
	Delivered bool   `json:"live_owner_detected"`
	Message   string `json:"message"`
}

// outcome is what became of a message.
type outcome struct{ status, statusForEvents, kind, wording string }

var (
	started  = outcome{"processing_started", "processing_started", "regular", "The turn has started"}
	queued   = outcome{"followup_accepted", "external_event_accepted", "followup", "The message runs after the active turn"}
	answered = outcome{"followup_accepted", "external_event_accepted", "followup", "The message answered the agent's question"}
	steered  = outcome{"steer_accepted", "external_event_accepted", "steer", "The steer was accepted"}
	idle     = outcome{"steer_accepted", "active_turn_control_no_active_turn", "steer", "No turn is active"}
	mismatch = outcome{"steer_accepted", "active_turn_control_target_mismatch", "steer", "Another turn is active"}
	recorded = outcome{"external_event_recorded", "external_event_recorded", "regular", "No event is reactive, so no turn runs"}
)

func (m *message) ack(o outcome, active string) *ack {
	a := &ack{
		Status: o.status, Kind: o.kind, Message: o.wording, Continuation: o.kind != "regular", Delivered: o == steered, Task: uuid.NewString(),
		Conversation: m.Conversation, Turn: cmp.Or(m.Turn, "turn_"+uuid.NewString()), Active: orNull(active), Target: orNull(m.Target),
	}
	if m.form == formEvents {
		a.Status = o.statusForEvents
	}
	return a
}

func orNull(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

func (s *server) chat(c *downstreams.Call, who caller) error {
	m, err := s.read(c)
	if err != nil {
		return err
	}
	m.peer, m.upstream, m.endpoint = cmp.Or(c.Query("stream_id"), c.Header(streamHeader)), c.Header(downstreams.UpstreamHeader), "/sse/chat"
	// The flat form is the contract's, which names no stream: its turn goes to every peer.
	if m.peer == "" && m.form != formFlat {
		return errNoStreamID
	}
	reply, err := s.submit(c.Context(), who, m)
	if err != nil {
		return err
	}
	return c.JSON(reply)
}

func (s *server) submit(ctx context.Context, who caller, m *message) (*ack, error) {
	who = who.inTenant(m.Tenant)
	reply, err := s.dispatch(ctx, who, m)
	if err != nil {
		refusal := s.Refusal(err)
		s.announceRefusal(who, m, refusal)
		return nil, refusal
	}
	reply.UserSession, reply.UserType = userSession(who.home), userType
	return reply, nil
}

func (s *server) dispatch(ctx context.Context, who caller, m *message) (*ack, error) {
	blank := strings.TrimSpace(m.Text) == ""
	switch err := checkPeerID(m.peer); {
	case err != nil:
		return nil, err
	case m.passive:
		return m.ack(recorded, ""), nil
	case blank && !m.Steer && len(m.files) == 0:
		return nil, invalid(`Missing "message": there is no text to send`)
	case m.Steer && len(m.files) > 0:
		return nil, invalid("a steer cannot carry attachments")
	}
	var session core.Session
	var err error
	if m.Conversation != "" {
		if session, err = s.Engine.Session(ctx, who.Principal, m.Conversation); err != nil && core.CodeOf(err) != core.CodeNotFound {
			return nil, err
		}
	}
	var reply *ack
	switch {
	case session.Active == "":
	case m.Steer && blank:
		reply, err = s.stopTurn(ctx, who, m, session)
	case m.Steer:
		reply, err = s.steer(ctx, who, m, session.Active)
	default:
		reply, err = s.answer(ctx, who, m, session.Active)
	}
	switch code := core.CodeOf(err); {
	case err == nil && reply != nil:
		return reply, nil
	case err != nil && code != core.CodeNotRunning && code != core.CodeNoQuestion && code != core.CodeNotFound:
		return nil, err
	case m.Steer && (blank || m.form == formEvents):
		return m.ack(idle, ""), nil
	}
	return s.start(ctx, who, m)
}

// stopTurn ignores a stop that was meant for an earlier turn.
func (s *server) stopTurn(ctx context.Context, who caller, m *message, session core.Session) (*ack, error) {
	target := cmp.Or(m.Target, m.Active, session.Active)
	if target != session.Active && !slices.Contains(session.Queue, target) {
		return m.ack(mismatch, session.Active), nil
	}
	return m.ack(steered, session.Active), s.Engine.Cancel(ctx, who.Principal, target)
}

func (s *server) steer(ctx context.Context, who caller, m *message, active string) (*ack, error) {
	if m.form == formEvents && cmp.Or(m.Target, active) != active {
		return m.ack(mismatch, active), nil
	}
	return m.ack(steered, active), s.Engine.Steer(ctx, who.Principal, active, m.Text, originOf(m.peer))
}

// answer gives the message to the active turn if that has a question open, and otherwise returns nil.
func (s *server) answer(ctx context.Context, who caller, m *message, active string) (*ack, error) {
	status, err := s.Engine.Status(ctx, who.Principal, active)
	if err != nil || len(status.Questions) == 0 {
		return nil, err
	}
	if len(m.files) > 0 {
		return nil, invalid("the agent is waiting for an answer, which cannot carry attachments")
	}
	reply := m.ack(answered, active)
	reply.Turn = active
	_, err = s.Answer(ctx, who.Identity, active, "", core.Reply(m.Text))
	return reply, err
}

func (s *server) start(ctx context.Context, who caller, m *message) (*ack, error) {
	run, err := s.Start(ctx, who.Identity, core.Request{
		Dialect: dialect, Upstream: m.upstream, Agent: m.Bundle,
		Session: m.Conversation, Run: m.Turn, Prompt: m.Text, Files: m.files, Extra: m.extra(), Queue: true, Origin: originOf(m.peer),
	})
	if err != nil {
		return nil, err
	}
	if !who.Anonymous {
		// The peer may be listening in another of the user's tenants.
		s.post(who.home, notice{Peer: m.peer, Tenant: who.Tenant, Run: &run})
	}
	reply := m.ack(started, "")
	if run.State == core.StateQueued {
		reply = m.ack(queued, run.Behind)
		reply.Queued = &run.ID
	}
	reply.Conversation, reply.Turn, reply.Created = run.Session, run.ID, run.NewSession
	return reply, nil
}
