package core

import (
	"errors"
	"fmt"
	"time"
)

// Code says why the engine refused something.
type Code string

// The codes.
const (
	// CodeNotFound is for an id that the caller does not own, or nobody does.
	CodeNotFound Code = "not_found"
	// CodeInvalid is for a request that cannot be right.
	CodeInvalid Code = "invalid_request"
	// CodeTooLarge is for an attachment past its limit.
	CodeTooLarge Code = "too_large"
	// CodeUnsupported is for something that the agent cannot take.
	CodeUnsupported Code = "unsupported"
	// CodeBusy is for a session with an active run, which Error.Run names.
	CodeBusy Code = "busy"
	// CodeExists is for a run id that is in use.
	CodeExists Code = "exists"
	// CodeNotRunning is for a control call on a run that is not live.
	CodeNotRunning Code = "not_running"
	// CodeNoQuestion is for an answer to a question that is not open.
	CodeNoQuestion Code = "no_question"
	// CodeStale is for a change to a conversation that has moved on since the caller read it.
	CodeStale Code = "stale_revision"
	// CodeRateLimit is for a limit of one user or one session.
	CodeRateLimit Code = "rate_limit"
	// CodeOverloaded is for the replica's limit of runs.
	CodeOverloaded Code = "overloaded"
	// CodeCircuitOpen is for an agent that keeps failing.
	CodeCircuitOpen Code = "circuit_open"
	// CodeDraining is for new work on a replica that is shutting down.
	CodeDraining Code = "draining"
	// CodeUnavailable is for a store, or a run's owner, that does not answer.
	CodeUnavailable Code = "unavailable"
)

// Error is what every method of [Engine] fails with. Its message is fit for the caller.
type Error struct {
	Code       Code          `json:"code"`
	Message    string        `json:"message"`
	Run        string        `json:"run,omitempty"`
	RetryAfter time.Duration `json:"retry_after,omitempty"`
}

// Error returns the message.
func (e *Error) Error() string { return e.Message }

// CodeOf is the code of an [Error], and empty for anything else.
func CodeOf(err error) Code {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Code
	}
	return ""
}

func refuse(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

func (e *Error) retryAfter(wait time.Duration) *Error {
	e.RetryAfter = wait
	return e
}

func notRunning() *Error { return refuse(CodeNotRunning, "the run is not in progress") }

// explain turns a store's failure into an [Error], and logs the cause, which
// may name addresses that the caller should not see.
func (e *Engine) explain(err error, what string) error {
	switch {
	case err == nil || CodeOf(err) != "":
		return err
	case errors.Is(err, ErrNotFound):
		return refuse(CodeNotFound, "%s not found", what)
	}
	e.storeFailed(err)
	switch {
	case errors.Is(err, ErrDamaged):
		return refuse(CodeUnavailable, "the proxy's store is damaged where it holds this %s", what)
	case errors.Is(err, ErrStoreFull):
		return refuse(CodeUnavailable, "the proxy's store is full; deleting conversations makes room")
	}
	return refuse(CodeUnavailable, "the proxy's store is unavailable").retryAfter(2 * time.Second)
}

func (e *Engine) storeFailed(err error) {
	if e.ctx.Err() == nil {
		e.counts.storeErrors.Add(1)
		e.noisyLog.Error().Err(err).Msg("the store failed")
	}
}
