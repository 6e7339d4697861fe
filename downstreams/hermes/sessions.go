package hermes

import (
	"cmp"
	"math"
	"strconv"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	translator "github.com/dragoman/dragoman/translators/hermes"
)

type session struct {
	ID        string  `json:"session_id"`
	Title     string  `json:"title"`
	Named     bool    `json:"manual_title"`
	Workspace string  `json:"workspace"`
	Model     string  `json:"model"`
	Profile   string  `json:"profile"`
	Count     int     `json:"message_count"`
	Created   float64 `json:"created_at"`
	Updated   float64 `json:"updated_at"`
	Last      float64 `json:"last_message_at"`
	Pinned    bool    `json:"pinned"`
	Archived  bool    `json:"archived"`
	Active    *string `json:"active_stream_id"`
	Streaming bool    `json:"is_streaming"`
}

type wholeSession struct {
	session
	translator.Transcript
	Revision     string   `json:"regeneration_revision,omitempty"`
	PendingFiles []string `json:"pending_attachments,omitempty"`
	Pending      *string  `json:"pending_user_message"`
	PendingSince float64  `json:"pending_started_at,omitempty"`
	Truncated    bool     `json:"_messages_truncated"`
	Offset       int      `json:"_messages_offset"`
}

type sessionReply[T any] struct {
	Session T `json:"session"`
}

func (r *routes) describe(c *downstreams.Call, s core.Session) session {
	return session{
		ID: s.ID, Title: titleOf(s), Named: s.Named, Workspace: workspace, Model: cmp.Or(s.Agent, s.Upstream, r.defaultModel(c)),
		Profile: profile, Count: s.Messages, Created: seconds(s.Created), Updated: seconds(s.Updated), Last: seconds(s.Updated),
		Pinned: s.Pinned, Archived: s.Archived, Active: nullable(s.Active), Streaming: s.Active != "",
	}
}

func titleOf(s core.Session) string { return cmp.Or(s.Title, "Untitled") }

// inSession is the part of a body that names a session.
type inSession struct {
	Session string `json:"session_id"`
}

func (s *inSession) session() string { return s.Session }

// read decodes a body that must name a session.
func read(c *downstreams.Call, body interface{ session() string }) error {
	if err := c.Decode(body); err != nil {
		return err
	}
	if body.session() == "" {
		return missing("session_id")
	}
	return nil
}

// find looks up the session that a request names.
func (r *routes) find(c *downstreams.Call, id string) (core.Session, error) {
	if id == "" {
		return core.Session{}, missing("session_id")
	}
	return r.Engine.Session(c.Context(), c.Who.Principal, id)
}

// outline reads the conversation that a request names.
func (r *routes) outline(c *downstreams.Call, id string) (*core.Outline, error) {
	if id == "" {
		return nil, missing("session_id")
	}
	return r.Engine.Outline(c.Context(), c.Who.Principal, id)
}

// withRows adds to a session the last limit rows before a row, or all of them without a limit.
func (r *routes) withRows(c *downstreams.Call, stored *core.Outline, before, limit int) (reply wholeSession, err error) {
	conversation := translator.NewConversation(stored.Messages)
	reply = wholeSession{session: r.describe(c, stored.Session), Revision: stored.Revision, Pending: nullable(stored.Pending)}
	reply.Transcript, reply.Offset, err = conversation.Page(before, limit, func(from, to int) ([]event.Message, error) {
		messages, err := stored.Whole(c.Context(), from, to)
		if err == nil {
			err = c.ReserveFor(messages)
		}
		return messages, err
	})
	reply.Count, reply.Truncated = conversation.Rows(), reply.Offset > 0
	for _, m := range stored.Input {
		for _, file := range m.Files {
			reply.PendingFiles = append(reply.PendingFiles, conversation.FreeLabel(file.DisplayName()))
		}
	}
	return reply, err
}

func (r *routes) getSession(c *downstreams.Call) error {
	return r.sendSession(c, c.Query("session_id"))
}

// sendSession answers with a session, and the rows that the query asks for.
func (r *routes) sendSession(c *downstreams.Call, id string) error {
	stored, err := r.outline(c, id)
	if err != nil {
		return err
	}
	before := queryInt(c, "msg_before", math.MaxInt)
	if c.Query("messages") == "0" {
		before = 0
	}
	reply, err := r.withRows(c, stored, before, queryInt(c, "msg_limit", 0))
	if err != nil {
		return err
	}
	if stored.Active != "" {
		if run, err := r.Engine.Run(c.Context(), c.Who.Principal, stored.Active); err == nil {
			reply.PendingSince = seconds(run.Created)
		}
	}
	return c.JSON(sessionReply[wholeSession]{reply})
}

func queryInt(c *downstreams.Call, name string, otherwise int) int {
	if number, err := strconv.Atoi(c.Query(name)); err == nil {
		return number
	}
	return otherwise
}

func (r *routes) sessionStatus(c *downstreams.Call) error {
	s, err := r.find(c, c.Query("session_id"))
	if err != nil {
		return err
	}
	return c.JSON(struct {
		session
		Running bool `json:"agent_running"`
	}{r.describe(c, s), s.Active != ""})
}

func (r *routes) newSession(c *downstreams.Call) error {
	var body struct {
		Model string `json:"model"`
	}
	if err := c.Decode(&body); err != nil {
		return err
	}
	s, err := r.Engine.CreateSession(c.Context(), c.Who.Principal, mint(sessionIDSize), agentOf(body.Model))
	if err != nil {
		return err
	}
	return c.JSON(sessionReply[wholeSession]{wholeSession{session: r.describe(c, s), Transcript: translator.NewTranscript(nil)}})
}

func (r *routes) deleteSession(c *downstreams.Call) error {
	var body inSession
	if err := read(c, &body); err != nil {
		return err
	}
	if err := r.Engine.DeleteSession(c.Context(), c.Who.Principal, body.Session); err != nil {
		return err
	}
	return c.JSON(okReply{true})
}

// yoloOff is the only state: every approval goes to the user.
const yoloOff = `{"ok":true,"yolo_enabled":false}`

func (r *routes) getYolo(c *downstreams.Call) error {
	if _, err := r.find(c, c.Query("session_id")); err != nil {
		return err
	}
	return sendJSON(c, yoloOff)
}

func (r *routes) setYolo(c *downstreams.Call) error {
	body := struct {
		inSession
		Enabled bool `json:"enabled"`
	}{Enabled: true}
	if err := read(c, &body); err != nil {
		return err
	}
	if _, err := r.find(c, body.Session); err != nil {
		return err
	}
	if body.Enabled {
		return downstreams.Invalid("the proxy does not skip approvals; answer each one")
	}
	return sendJSON(c, yoloOff)
}
