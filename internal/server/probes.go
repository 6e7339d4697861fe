package server

import (
	"net/http"

	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/adaptor"

	"github.com/dragoman/dragoman/internal/server/telemetry"
)

type probe struct {
	Status string `json:"status"`
}

// mountProbes adds the routes for orchestrators and Prometheus, which need no credential.
func (s *Server) mountProbes() {
	s.host.App.Get("/metrics", adaptor.HTTPHandler(s.telemetry.Handler(telemetry.Replica{
		Stats: s.host.Engine.Stats, Tables: s.host.Tables, Health: s.health, Draining: s.host.Admission.Draining,
	})))
	s.host.App.Get("/healthz", func(c *fiber.Ctx) error { return c.JSON(probe{"ok"}) })
	s.host.App.Get("/readyz", func(c *fiber.Ctx) error {
		switch {
		case s.host.Admission.Draining():
			return c.Status(http.StatusServiceUnavailable).JSON(probe{"draining"})
		case s.health() != nil:
			return c.Status(http.StatusServiceUnavailable).JSON(probe{"store unavailable"})
		}
		return c.JSON(probe{"ok"})
	})
}
