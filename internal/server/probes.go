package server

import (
	"errors"
	"net/http"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/server/telemetry"
)

type probe struct {
	Status string `json:"status"`
}

// mountProbes adds the routes for orchestrators and Prometheus, which need no credential.
func (s *Server) mountProbes() {
	metrics := s.telemetry.Handler(telemetry.Replica{
		Stats: s.host.Engine.Stats, Tables: s.host.Tables, Health: s.health, Draining: s.host.Draining, Upstreams: s.upstreamHealth,
	})
	s.host.Add(downstreams.API{Name: "probes", Access: downstreams.Probe, Routes: []downstreams.Route{
		{Method: "GET", Path: "/metrics", Handle: func(c *downstreams.Call) error { return c.Delegate(metrics) }, Summary: "Send metrics for Prometheus"},
		{Method: "GET", Path: "/healthz", Handle: alive, Summary: "Say that the process is up"},
		{Method: "GET", Path: "/readyz", Handle: s.ready, Summary: "Tell whether this replica should get requests"},
	}})
}

func (s *Server) upstreamHealth() map[string]core.UpstreamHealth {
	all := map[string]core.UpstreamHealth{}
	for _, route := range s.host.Engine.Settings().Routes {
		all[route.Name] = s.host.Engine.UpstreamHealth(route.Name)
	}
	return all
}

func alive(c *downstreams.Call) error { return c.JSON(probe{"ok"}) }

func (s *Server) ready(c *downstreams.Call) error {
	switch problem := s.health(); {
	case s.host.Draining():
		return c.Status(http.StatusServiceUnavailable).JSON(probe{"draining"})
	case errors.Is(problem, core.ErrStoreFull): // a load balancer must go on sending reads and deletions
		return c.JSON(probe{"store full"})
	case problem != nil:
		return c.Status(http.StatusServiceUnavailable).JSON(probe{"store unavailable"})
	}
	return alive(c)
}
