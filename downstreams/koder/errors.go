package koder

import (
	"errors"
	"fmt"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
)

type errorReply struct {
	Error     problem `json:"error"`
	ActiveRun string  `json:"active_run_id,omitempty"`
	Status    string  `json:"status,omitempty"`
}

type problem struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

func invalid(format string, args ...any) error {
	return &admission.Refusal{Status: fiber.StatusBadRequest, Code: string(core.CodeInvalid), Message: fmt.Sprintf(format, args...)}
}

func (s server) refuse(c *fiber.Ctx, err error) error {
	refusal := s.Refusal(err)
	refusal.SetHeaders(c.Set)
	reply := errorReply{Error: problem{refusal.Code, refusal.Message}}
	if refused, ok := errors.AsType[*core.Error](err); ok && refused.Code == core.CodeBusy {
		reply.ActiveRun = refused.Run
	}
	if refusal.Code == admission.CodeDraining {
		reply.Status = admission.CodeDraining
	}
	return c.Status(refusal.Status).JSON(reply)
}
