package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"runtime/debug"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
)

// Failure is an upstream's error that says what the run's user may be told.
// However it is wrapped, the user sees only Message, and the log the whole error.
type Failure struct {
	Kind FailureKind
	// Code is the agent's own, or empty for upstream_error.
	Code    string
	Message string
	// Status is the HTTP status with which the agent refused, or 0.
	Status int
	// Cause, if set, is for the log.
	Cause error
}

// FailureKind says whose fault a failure is. It is the type of the run's [event.Error].
type FailureKind string

// The kinds. The zero value is for any other failure.
const (
	// FailureOutage is the upstream's own fault: no connection, a timeout or a 5xx. The breaker counts only these.
	FailureOutage FailureKind = "outage"
	// FailureRefused means that the agent will never take this message, which later turns then leave out.
	FailureRefused FailureKind = "refused"
)

// Error returns the message and the cause.
func (f *Failure) Error() string {
	if f.Cause == nil {
		return f.Message
	}
	return f.Message + ": " + f.Cause.Error()
}

// Unwrap returns the cause.
func (f *Failure) Unwrap() error { return f.Cause }

// failureOf classifies any error of an upstream. The text of a network error names addresses, so it is withheld.
func failureOf(err error) Failure {
	if known, ok := errors.AsType[*Failure](err); ok {
		return *known
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return Failure{Kind: FailureOutage, Message: "it did not answer in time"}
	}
	if _, ok := errors.AsType[net.Error](err); ok {
		return Failure{Kind: FailureOutage, Message: "the connection to it failed"}
	}
	return Failure{Message: err.Error()}
}

func failure(code, message string) *event.Event {
	return event.New(event.Error).SetString(event.FieldCode, code).SetString(event.FieldMessage, message)
}

// ending is the event that tells the user.
func (f Failure) ending(upstream string) *event.Event {
	e := failure(cmp.Or(f.Code, "upstream_error"), fmt.Sprintf("upstream %s: %s", upstream, f.Message))
	if f.Status != 0 {
		e.SetString(event.FieldStatus, strconv.Itoa(f.Status))
	}
	return e.SetString(event.FieldType, string(f.Kind))
}

// guard calls an upstream's code, and turns its panic into the failure of one run.
func guard(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = &Failure{Message: "internal error in the proxy", Cause: fmt.Errorf("panic: %v\n%s", cause, debug.Stack())}
		}
	}()
	return call()
}
