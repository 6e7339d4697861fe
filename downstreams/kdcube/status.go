package kdcube

import (
	"cmp"
	"context"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

type statusQuestion struct {
	Conversation string `json:"conversation_id"`
	Peer         string `json:"stream_id"`
	Tenant       string `json:"tenant"`
}

type statusReply struct {
	Conversation string    `json:"conversation_id"`
	State        string    `json:"state"`
	Updated      time.Time `json:"updated_at"`
	Turn         *string   `json:"current_turn_id"`
	Completion   string    `json:"completion,omitempty"`
}

func (s *server) status(c *downstreams.Call, who caller) error {
	var question statusQuestion
	if err := c.Decode(&question); err != nil {
		return err
	}
	question.Peer = cmp.Or(question.Peer, c.Query("stream_id"), c.Header(streamHeader))
	reply, err := s.reportStatus(c.Context(), who, question)
	if err != nil {
		return err
	}
	return c.JSON(reply)
}

// reportStatus also sends the status to the peer that asked, and attaches that to the active turn.
func (s *server) reportStatus(ctx context.Context, who caller, question statusQuestion) (statusReply, error) {
	if question.Conversation == "" {
		return statusReply{}, invalid(`Missing "conversation_id"`)
	}
	who = who.inTenant(question.Tenant)
	session, err := s.Engine.Session(ctx, who.Principal, question.Conversation)
	if err != nil {
		return statusReply{}, err
	}
	var run core.RunInfo
	if id := cmp.Or(session.Active, session.Last); id != "" {
		if run, err = s.Engine.Run(ctx, who.Principal, id); err != nil && core.CodeOf(err) != core.CodeNotFound {
			return statusReply{}, err
		}
	}
	reply := statusReply{Conversation: session.ID, State: "idle", Updated: session.Updated.UTC(), Turn: orNull(run.ID)}
	tell := notice{Peer: question.Peer, Tenant: who.Tenant, Conversation: session.ID, Turn: run.ID}
	status := event.New(event.Phase).SetString(event.FieldStatus, "idle")
	switch {
	case session.Active != "":
		reply.State = "in_progress"
		status.Reset(event.Start)
		if question.Peer != "" && run.ID != "" {
			tell.Run = &run
		}
	case run.Interrupted:
		reply.State, reply.Completion = "error", "interrupted"
		status.Reset(event.Error).SetString(event.FieldCode, event.CodeInterrupted)
	case run.State == core.StateError:
		reply.State, reply.Completion = "error", "error"
		status.Reset(event.Error)
	}
	tell.Busy, status.Time = session.Active != "", time.Now().UnixMilli()
	s.encoder(who.audience(""), session.ID, run.ID).Status(status, func(frame *event.Frame) { tell.Frame = keep(frame) })
	s.post(who.home, tell)
	return reply, nil
}

// encoder is for single frames, outside any run's stream.
func (s *server) encoder(to translator.Audience, conversation, turn string) *translator.Encoder {
	return translator.NewEncoder(s.Tables().Table(dialect), &event.Run{ID: turn, Session: conversation}, to)
}
