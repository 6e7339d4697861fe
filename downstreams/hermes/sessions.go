package hermes

import (
	"cmp"
	"strings"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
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
	Pending      *string `json:"pending_user_message"`
	PendingSince float64 `json:"pending_started_at,omitempty"`
	Truncated    bool    `json:"_messages_truncated"`
	Offset       int     `json:"_messages_offset"`
}

type sessionReply[T any] struct {
	Session T `json:"session"`
}

func (r *routes) describe(s core.Session) session {
	return session{
		ID: s.ID, Title: cmp.Or(s.Title, "Untitled"), Named: s.Named, Workspace: workspace, Model: cmp.Or(s.Agent, r.defaultModel()),
		Profile: profile, Count: s.Messages, Created: seconds(s.Created), Updated: seconds(s.Updated), Last: seconds(s.Updated),
		Active: nullable(s.Active), Streaming: s.Active != "",
	}
}

// inSession is the part of a body that names a session.
type inSession struct {
	Session string `json:"session_id"`
}

func (s *inSession) session() string { return s.Session }

// read decodes a body that must name a session.
func (r *routes) read(c *fiber.Ctx, body interface{ session() string }) error {
	if err := r.Decode(c, body); err != nil {
		return err
	}
	if body.session() == "" {
		return missing("session_id")
	}
	return nil
}

// find looks up the session that a request names.
func (r *routes) find(c *fiber.Ctx, who admission.Identity, id string) (core.Session, error) {
	if id == "" {
		return core.Session{}, missing("session_id")
	}
	return r.Engine.Session(c.UserContext(), who.Principal, id)
}

func (r *routes) listSessions(c *fiber.Ctx, who admission.Identity) error {
	all, err := r.Engine.Sessions(c.UserContext(), who.Principal)
	if err != nil {
		return err
	}
	used := []session{}
	for _, s := range all {
		if s.Messages > 0 || s.Active != "" {
			used = append(used, r.describe(s))
		}
	}
	return c.JSON(struct {
		Sessions []session `json:"sessions"`
		Profile  string    `json:"active_profile"`
	}{used, profile})
}

func (r *routes) getSession(c *fiber.Ctx, who admission.Identity) error {
	id := c.Query("session_id")
	if id == "" {
		return missing("session_id")
	}
	stored, err := r.Engine.Transcript(c.UserContext(), who.Principal, id)
	if err != nil {
		return err
	}
	reply := wholeSession{session: r.describe(stored.Session), Transcript: translator.NewTranscript(stored.Messages), Pending: nullable(stored.Pending)}
	reply.Count = len(reply.Messages)
	if c.Query("messages") == "0" {
		reply.Transcript = translator.NewTranscript(nil)
	} else {
		reply.Transcript, reply.Offset = reply.Window(c.QueryInt("msg_before", reply.Count), c.QueryInt("msg_limit"))
		reply.Truncated = reply.Offset > 0
	}
	if stored.Active != "" {
		if run, err := r.Engine.Run(c.UserContext(), who.Principal, stored.Active); err == nil {
			reply.PendingSince = seconds(run.Created)
		}
	}
	return c.JSON(sessionReply[wholeSession]{reply})
}

func (r *routes) sessionStatus(c *fiber.Ctx, who admission.Identity) error {
	s, err := r.find(c, who, c.Query("session_id"))
	if err != nil {
		return err
	}
	return c.JSON(struct {
		session
		Running bool `json:"agent_running"`
	}{r.describe(s), s.Active != ""})
}

func (r *routes) newSession(c *fiber.Ctx, who admission.Identity) error {
	var body struct {
		Model string `json:"model"`
	}
	if err := r.Decode(c, &body); err != nil {
		return err
	}
	s, err := r.Engine.CreateSession(c.UserContext(), who.Principal, mint(sessionIDSize), body.Model)
	if err != nil {
		return err
	}
	return c.JSON(sessionReply[wholeSession]{wholeSession{session: r.describe(s), Transcript: translator.NewTranscript(nil)}})
}

func (r *routes) renameSession(c *fiber.Ctx, who admission.Identity) error {
	var body struct {
		inSession
		Title string `json:"title"`
	}
	if err := r.read(c, &body); err != nil {
		return err
	}
	title := strings.TrimSpace(body.Title)
	if title == "" {
		return missing("title")
	}
	s, err := r.Engine.RenameSession(c.UserContext(), who.Principal, body.Session, title)
	if err != nil {
		return err
	}
	return c.JSON(sessionReply[session]{r.describe(s)})
}

func (r *routes) deleteSession(c *fiber.Ctx, who admission.Identity) error {
	var body inSession
	if err := r.read(c, &body); err != nil {
		return err
	}
	if err := r.Engine.DeleteSession(c.UserContext(), who.Principal, body.Session); err != nil {
		return err
	}
	return c.JSON(okReply{true})
}

// yoloOff is the only state: every approval goes to the user.
const yoloOff = `{"ok":true,"yolo_enabled":false}`

func (r *routes) getYolo(c *fiber.Ctx, who admission.Identity) error {
	if _, err := r.find(c, who, c.Query("session_id")); err != nil {
		return err
	}
	return c.Type("json").SendString(yoloOff)
}

func (r *routes) setYolo(c *fiber.Ctx, who admission.Identity) error {
	body := struct {
		inSession
		Enabled bool `json:"enabled"`
	}{Enabled: true}
	if err := r.read(c, &body); err != nil {
		return err
	}
	if _, err := r.find(c, who, body.Session); err != nil {
		return err
	}
	if body.Enabled {
		return badRequest("the proxy does not skip approvals; answer each one")
	}
	return c.Type("json").SendString(yoloOff)
}
