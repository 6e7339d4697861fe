package hermes

import (
	"errors"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
)

// Clients match some of these texts, so they are a Hermes server's own.
const (
	noSession  = "Session not found"
	noStream   = "stream not found"
	noIdentity = "Authentication required"
)

type errorReply struct {
	Error  string `json:"error"`
	Active string `json:"active_stream_id,omitempty"`
	Status string `json:"status,omitempty"`
}

func (r *routes) refuse(c *fiber.Ctx, err error) error {
	refusal := r.Refusal(err)
	refusal.SetHeaders(c.Set)
	reply := errorReply{Error: refusal.Message}
	if refused, ok := errors.AsType[*core.Error](err); ok && refused.Code == core.CodeBusy {
		reply.Active = refused.Run
	}
	switch refusal.Code {
	case string(core.CodeNotFound):
		reply.Error = noSession // the routes that take a stream id answer for it themselves
	case admission.CodeDraining:
		reply.Status = "draining"
	}
	return c.Status(refusal.Status).JSON(reply)
}

func (r *routes) unidentified(err error) error { return r.reworded(err, noIdentity) }

// reworded gives a 401 the text that clients know.
func (r *routes) reworded(err error, text string) error {
	refusal := *r.Refusal(err)
	if refusal.Status == fiber.StatusUnauthorized {
		refusal.Message = text
	}
	return &refusal
}

func badRequest(text string) error { return fiber.NewError(fiber.StatusBadRequest, text) }

func notFound(text string) error { return fiber.NewError(fiber.StatusNotFound, text) }

func missing(field string) error { return badRequest("Missing required field(s): " + field) }
