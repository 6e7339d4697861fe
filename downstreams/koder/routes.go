// Package koder serves Koder clients: the run routes under /v1/agent/runs, and
// a run's stream over SSE, WebSocket, gRPC and JSONL.
package koder

import (
	"cmp"
	"net/url"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/plug"
	translator "github.com/dragoman/dragoman/translators/koder"
)

const (
	dialect = "koder"
	runs    = "/v1/agent/runs"
)

type server struct{ *plug.Host }

// Mount adds the routes and the gRPC services.
func Mount(host *plug.Host) {
	s := server{host}
	host.App.Post(runs, s.route(admission.Headers, s.create))
	host.App.Get(runs+"/:id", s.route(admission.Headers, s.status))
	host.App.Get(runs+"/:id/stream", s.route(admission.Query, s.stream))
	host.App.Get(runs+"/:id/replay", s.route(admission.Query, s.replay))
	host.App.Post(runs+"/:id/cancel", s.route(admission.Headers, s.cancel))
	host.App.Post(runs+"/:id/pause", s.route(admission.Headers, s.pause(true)))
	host.App.Post(runs+"/:id/resume", s.route(admission.Headers, s.pause(false)))
	host.App.Post(runs+"/:id/redirect", s.route(admission.Headers, s.redirect))
	host.App.Post(runs+"/:id/approve_plan", s.route(admission.Headers, s.approve))
	s.mountGRPC()
}

// handler serves a known caller. id is the run in the path, if there is one.
type handler func(c *fiber.Ctx, who admission.Identity, id string) error

func (s server) route(from admission.Sources, serve handler) fiber.Handler {
	return func(c *fiber.Ctx) error {
		who, err := s.Admission.Identify(c, from)
		if err != nil {
			return s.refuse(c, err)
		}
		id, err := url.PathUnescape(c.Params("id"))
		if err != nil {
			return s.refuse(c, invalid("the run id in the path has a malformed %% escape"))
		}
		if err := serve(c, who, id); err != nil {
			return s.refuse(c, err)
		}
		return nil
	}
}

type runReply struct {
	Run     string `json:"run_id"`
	Session string `json:"session_id,omitempty"`
	State   string `json:"state,omitempty"`
	Replay  string `json:"replay_uri,omitempty"`
}

func (s server) create(c *fiber.Ctx, who admission.Identity, _ string) error {
	var body createBody
	if err := s.Decode(c, &body); err != nil {
		return err
	}
	request, err := body.request()
	if err != nil {
		return err
	}
	info, err := s.Start(c, who, request)
	if err != nil {
		return err
	}
	c.Location(runPath(info.ID))
	return c.Status(fiber.StatusCreated).JSON(runReply{Run: info.ID, Session: info.Session})
}

func runPath(id string) string { return runs + "/" + url.PathEscape(id) }

// states holds those that Koder names differently. It has no queue: a queued run is accepted, as a planning one is.
var states = map[core.State]string{
	core.StateQueued: translator.StatePlanning, core.StateAsking: translator.StateAwaiting, core.StateCancelled: translator.StateAborted,
}

func (s server) status(c *fiber.Ctx, who admission.Identity, id string) error {
	info, err := s.Engine.Run(c.UserContext(), who.Principal, id)
	if err != nil {
		return err
	}
	state := info.State
	if !state.Ended() {
		status, err := s.Engine.Status(c.UserContext(), who.Principal, id)
		if err != nil {
			return err
		}
		state = status.State
	}
	return c.JSON(runReply{Run: id, Session: info.Session, State: cmp.Or(states[state], string(state)), Replay: runPath(id) + "/replay"})
}

// cancel succeeds on a run that has ended, since a cancel may race with the ending. The reply has the state.
func (s server) cancel(c *fiber.Ctx, who admission.Identity, id string) error {
	err := s.Engine.Cancel(c.UserContext(), who.Principal, id)
	if err != nil && core.CodeOf(err) != core.CodeNotRunning {
		return err
	}
	return s.status(c, who, id)
}

func (s server) pause(paused bool) handler {
	return func(c *fiber.Ctx, who admission.Identity, id string) error {
		return acknowledge(c, id, s.Engine.Pause(c.UserContext(), who.Principal, id, paused))
	}
}

func (s server) redirect(c *fiber.Ctx, who admission.Identity, id string) error {
	var body struct {
		Text string `json:"text"`
	}
	if err := s.Decode(c, &body); err != nil {
		return err
	}
	if isBlank(body.Text) {
		if _, err := s.Engine.Run(c.UserContext(), who.Principal, id); err != nil {
			return err
		}
		return invalid(`a redirect needs "text"`)
	}
	return acknowledge(c, id, s.Engine.Steer(c.UserContext(), who.Principal, id, body.Text, ""))
}

func (s server) approve(c *fiber.Ctx, who admission.Identity, id string) error {
	var body approvalBody
	if err := s.Decode(c, &body); err != nil {
		return err
	}
	_, err := s.Engine.Answer(c.UserContext(), who.Principal, id, "", body.answer())
	return acknowledge(c, id, err)
}

func acknowledge(c *fiber.Ctx, id string, err error) error {
	if err != nil {
		return err
	}
	return c.JSON(runReply{Run: id})
}
