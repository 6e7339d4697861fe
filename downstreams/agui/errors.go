package agui

import (
	"errors"
	"fmt"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

const codeBadResume = "invalid_resume"

type errorBody struct {
	Error  errorDetail `json:"error"`
	Status string      `json:"status,omitempty"`
	Active string      `json:"active_run_id,omitempty"`
}

type errorDetail struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

func invalid(format string, args ...any) error {
	return &core.Error{Code: core.CodeInvalid, Message: fmt.Sprintf(format, args...)}
}

// refuse answers with an HTTP error, whose body the official clients show.
func (x *exchange) refuse(err error) error {
	refusal := x.host.Refusal(err)
	refusal.SetHeaders(x.c.Set)
	body := errorBody{Error: errorDetail{refusal.Code, refusal.Message}}
	if refusal.Code == string(core.CodeDraining) {
		body.Status = refusal.Code
	}
	if cause, ok := errors.AsType[*core.Error](err); ok && cause.Code == core.CodeBusy {
		body.Active = cause.Run
	}
	return x.c.Status(refusal.Status).JSON(body)
}

// refuseResume answers with RUN_ERROR, as the protocol asks, and not with a status.
func (x *exchange) refuseResume(message string) error {
	return x.streamEnding(event.New(event.Error).SetString(event.FieldCode, codeBadResume).SetString(event.FieldMessage, message))
}
