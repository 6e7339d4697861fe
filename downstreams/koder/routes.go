// Package koder serves Koder clients: the run routes under /v1/agent/runs, and
// a run's stream over SSE, WebSocket, gRPC and JSONL.
package koder

import (
	"cmp"
	"net/http"
	"net/url"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	translator "github.com/dragoman/dragoman/translators/koder"
)

const (
	dialect = "koder"
	runs    = "/v1/agent/runs"
	oneRun  = runs + "/{id}"
)

type server struct{ *downstreams.Host }

// Mount adds the routes and the gRPC services.
func Mount(host *downstreams.Host) {
	s := server{host}
	host.Add(downstreams.API{Name: dialect, Routes: []downstreams.Route{
		{Method: "POST", Path: runs, Handle: s.create, Summary: "Start a run"},
		{Method: "GET", Path: oneRun, Handle: s.status, Summary: "Tell a run's state"},
		{Method: "GET", Path: oneRun + "/stream", Handle: s.stream, Access: downstreams.QueryToken, Streams: true, Summary: "Stream a run, over SSE or WebSocket"},
		{Method: "GET", Path: oneRun + "/replay", Handle: s.replay, Access: downstreams.QueryToken, Streams: true, Summary: "Send a run's events so far, as JSON lines"},
		{Method: "POST", Path: oneRun + "/cancel", Handle: s.cancel, Summary: "Cancel a run"},
		{Method: "POST", Path: oneRun + "/pause", Handle: s.pause(true), Summary: "Pause a run"},
		{Method: "POST", Path: oneRun + "/resume", Handle: s.pause(false), Summary: "Let a paused run go on"},
		{Method: "POST", Path: oneRun + "/redirect", Handle: s.redirect, Summary: "Steer a run"},
		{Method: "POST", Path: oneRun + "/approve_plan", Handle: s.approve, Summary: "Answer a run's plan or question"},
	}})
	s.mountGRPC()
}

type runReply struct {
	Run     string `json:"run_id"`
	Session string `json:"session_id,omitempty"`
	State   string `json:"state,omitempty"`
	Replay  string `json:"replay_uri,omitempty"`
}

func (s server) create(c *downstreams.Call) error {
	var body createBody
	if err := c.Decode(&body); err != nil {
		return err
	}
	request, err := body.request()
	if err != nil {
		return err
	}
	info, err := c.Start(request)
	if err != nil {
		return err
	}
	c.SetHeader("Location", runPath(info.ID))
	return c.Status(http.StatusCreated).JSON(runReply{Run: info.ID, Session: info.Session})
}

func runPath(id string) string { return runs + "/" + url.PathEscape(id) }

// states holds those that Koder names differently. It has no queue: a queued run is accepted, as a planning one is.
var states = map[core.State]string{
	core.StateQueued: translator.StatePlanning, core.StateAsking: translator.StateAwaiting, core.StateCancelled: translator.StateAborted,
}

func (s server) status(c *downstreams.Call) error {
	id := c.Param("id")
	info, err := s.Engine.Run(c.Context(), c.Who.Principal, id)
	if err != nil {
		return err
	}
	state := info.State
	if !state.Ended() {
		status, err := s.Engine.Status(c.Context(), c.Who.Principal, id)
		if err != nil {
			return err
		}
		state = status.State
	}
	return c.JSON(runReply{Run: id, Session: info.Session, State: cmp.Or(states[state], string(state)), Replay: runPath(id) + "/replay"})
}

// cancel succeeds on a run that has ended, since a cancel may race with the ending. The reply has the state.
func (s server) cancel(c *downstreams.Call) error {
	err := s.Engine.Cancel(c.Context(), c.Who.Principal, c.Param("id"))
	if err != nil && core.CodeOf(err) != core.CodeNotRunning {
		return err
	}
	return s.status(c)
}

func (s server) pause(paused bool) func(*downstreams.Call) error {
	return func(c *downstreams.Call) error {
		return acknowledge(c, s.Engine.Pause(c.Context(), c.Who.Principal, c.Param("id"), paused))
	}
}

func (s server) redirect(c *downstreams.Call) error {
	var body struct {
		Text string `json:"text"`
	}
	if err := c.Decode(&body); err != nil {
		return err
	}
	if isBlank(body.Text) {
		if _, err := s.Engine.Run(c.Context(), c.Who.Principal, c.Param("id")); err != nil {
			return err
		}
		return downstreams.Invalid(`a redirect needs "text"`)
	}
	return acknowledge(c, s.Engine.Steer(c.Context(), c.Who.Principal, c.Param("id"), body.Text, ""))
}

func (s server) approve(c *downstreams.Call) error {
	var body approvalBody
	if err := c.Decode(&body); err != nil {
		return err
	}
	answer, err := body.answer()
	if err == nil {
		_, err = s.Answer(c.Context(), c.Who, c.Param("id"), "", answer)
	}
	return acknowledge(c, err)
}

func acknowledge(c *downstreams.Call, err error) error {
	if err != nil {
		return err
	}
	return c.JSON(runReply{Run: c.Param("id")})
}
