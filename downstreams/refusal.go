package downstreams

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
)

// Refusal is a request that was turned down. A handler returns one to choose
// the status. The engine's errors have their own, and any other is a plain 500.
type Refusal struct {
	Status int
	// Code is a word for programs, such as a [core.Code].
	Code string
	// Message is for the caller. It must repeat no credential, and no agent's address.
	Message string
	// RetryAfter is zero if waiting does not help.
	RetryAfter time.Duration
	// ActiveRun is the run that keeps a session busy.
	ActiveRun string

	cause error
}

func (r *Refusal) Error() string { return r.Message }

// Unwrap returns the engine's error, if the refusal was made of one.
func (r *Refusal) Unwrap() error { return r.cause }

// RetrySeconds is RetryAfter rounded up.
func (r *Refusal) RetrySeconds() int { return int((r.RetryAfter + time.Second - 1) / time.Second) }

// Draining is "draining" if the server refuses because it is shutting down, and
// otherwise "". A JSON body should have it as its member "status".
func (r *Refusal) Draining() string {
	if r.Code == string(core.CodeDraining) {
		return r.Code
	}
	return ""
}

// Refuse returns a [Refusal] whose code is the name of its status, such as not_found.
func Refuse(status int, format string, args ...any) error {
	return named(status, fmt.Sprintf(format, args...))
}

func named(status int, message string) *Refusal {
	return &Refusal{Status: status, Code: strings.ReplaceAll(strings.ToLower(http.StatusText(status)), " ", "_"), Message: message}
}

// Invalid refuses a request that cannot be right, with 400 and the code of [core.CodeInvalid].
func Invalid(format string, args ...any) error {
	return &Refusal{Status: http.StatusBadRequest, Code: string(core.CodeInvalid), Message: fmt.Sprintf(format, args...)}
}

var statuses = map[core.Code]int{
	core.CodeNotFound: http.StatusNotFound, core.CodeInvalid: http.StatusBadRequest,
	core.CodeTooLarge: http.StatusRequestEntityTooLarge, core.CodeUnsupported: http.StatusBadRequest,
	core.CodeBusy: http.StatusConflict, core.CodeExists: http.StatusConflict,
	core.CodeNotRunning: http.StatusConflict, core.CodeNoQuestion: http.StatusConflict, core.CodeStale: http.StatusConflict,
	core.CodeRateLimit: http.StatusTooManyRequests,
}

// Refusal gives any error a status, a code and a message fit for the caller. It logs one that it does not know.
func (h *Host) Refusal(err error) *Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal
	}
	if refused, ok := errors.AsType[*admission.Refusal](err); ok {
		return &Refusal{Status: refused.Status, Code: refused.Code, Message: refused.Message, RetryAfter: refused.RetryAfter}
	}
	if refused, ok := errors.AsType[*core.Error](err); ok {
		refusal := &Refusal{
			Status: http.StatusServiceUnavailable, Code: string(refused.Code), Message: refused.Message, RetryAfter: refused.RetryAfter, cause: refused,
		}
		if status, known := statuses[refused.Code]; known {
			refusal.Status = status
		}
		if refused.Code == core.CodeBusy {
			refusal.ActiveRun = refused.Run
		}
		return refusal
	}
	if failure, ok := errors.AsType[*fiber.Error](err); ok {
		return named(failure.Code, failure.Message)
	}
	h.Log.Error().Err(err).Msg("a request failed")
	return &Refusal{Status: http.StatusInternalServerError, Code: "internal", Message: "internal error in the proxy"}
}

func (c *Call) refuse(err error) error {
	refusal := c.host.Refusal(err)
	c.Status(refusal.Status)
	if refusal.RetryAfter > 0 {
		c.SetHeader(fiber.HeaderRetryAfter, strconv.Itoa(refusal.RetrySeconds()))
	}
	if refusal.Code == admission.CodeUnauthorized {
		c.SetHeader(fiber.HeaderWWWAuthenticate, "Bearer")
	}
	if write := c.route.api.Refuse; write != nil {
		return write(c, refusal)
	}
	type problem struct {
		Code    string `json:"code"`
		Message string `json:"message"`
	}
	return c.JSON(struct {
		Error     problem `json:"error"`
		ActiveRun string  `json:"active_run_id,omitempty"`
		Status    string  `json:"status,omitempty"`
	}{problem{refusal.Code, refusal.Message}, refusal.ActiveRun, refusal.Draining()})
}
