package server

import (
	"net/http"

	"github.com/gofiber/fiber/v2"
)

type probe struct {
	Status string `json:"status"`
}

func (s *Server) mountProbes() {
	s.host.App.Get("/healthz", func(c *fiber.Ctx) error { return c.JSON(probe{"ok"}) })
	s.host.App.Get("/readyz", func(c *fiber.Ctx) error {
		switch {
		case s.host.Gate.Draining():
			return c.Status(http.StatusServiceUnavailable).JSON(probe{"draining"})
		case s.health() != nil:
			return c.Status(http.StatusServiceUnavailable).JSON(probe{"store unavailable"})
		}
		return c.JSON(probe{"ok"})
	})
}
