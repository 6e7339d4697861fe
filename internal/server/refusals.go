package server

import (
	"errors"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/transport/web"
)

// countRefusals sees the responses that routes render themselves. The others go through refuse.
func (s *Server) countRefusals(c *fiber.Ctx) error {
	err := c.Next()
	if err == nil {
		s.telemetry.CountResponse(c.Response().StatusCode())
	}
	return err
}

// refuse answers for unknown routes, for errors that a route returned, and for
// requests that were turned down before any middleware ran.
func (s *Server) refuse(c *fiber.Ctx, err error) error {
	_ = s.host.Admission.Browser(c) // only for its CORS headers, which let a page read the reason
	refusal := s.host.Refusal(err)
	refusal.SetHeaders(c.Set)
	s.telemetry.CountResponse(refusal.Status)
	if s.options.RefusalBody != nil {
		if body := s.options.RefusalBody(c.Path(), refusal); body != nil {
			return c.Status(refusal.Status).JSON(body)
		}
	}
	if _, plain := errors.AsType[*fiber.Error](err); plain {
		return web.WriteError(c, err)
	}
	return c.Status(refusal.Status).JSON(usualBody(refusal))
}

type refusalBody struct {
	Error struct {
		Code    string `json:"code"`
		Message string `json:"message"`
	} `json:"error"`
	Status string `json:"status,omitempty"`
}

func usualBody(refusal *admission.Refusal) (body refusalBody) {
	body.Error.Code, body.Error.Message = refusal.Code, refusal.Message
	if refusal.Code == admission.CodeDraining {
		body.Status = admission.CodeDraining
	}
	return body
}
