package a2a

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators/a2a"
)

var errNoPush = problem(a2a.CodeNoPush, "push notifications are not supported")

func problem(code int, format string, args ...any) error {
	return &a2a.Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

func invalid(format string, args ...any) error {
	return problem(a2a.CodeInvalidParams, format, args...)
}

// codes are the protocol's words for the engine's refusals.
var codes = map[core.Code]int{
	core.CodeNotFound: a2a.CodeNoTask, core.CodeInvalid: a2a.CodeInvalidParams, core.CodeUnsupported: a2a.CodeMediaType,
	core.CodeBusy: a2a.CodeUnsupported, core.CodeNotRunning: a2a.CodeUnsupported, core.CodeNoQuestion: a2a.CodeUnsupported,
}

// reasons name the protocol's own errors in 1.0.
var reasons = map[int]string{
	a2a.CodeNoTask: "TASK_NOT_FOUND", a2a.CodeNotCancelable: "TASK_NOT_CANCELABLE", a2a.CodeNoPush: "PUSH_NOTIFICATION_NOT_SUPPORTED",
	a2a.CodeUnsupported: "UNSUPPORTED_OPERATION", a2a.CodeMediaType: "CONTENT_TYPE_NOT_SUPPORTED", a2a.CodeVersion: "VERSION_NOT_SUPPORTED",
}

type errorInfo struct {
	Type   string `json:"@type"`
	Reason string `json:"reason"`
	Domain string `json:"domain"`
}

// fail answers with status 200 where the protocol has a word for the error. A limit or an outage keeps its status.
func (c *call) fail(err error) error {
	if known, ok := errors.AsType[*a2a.Error](err); ok {
		return sendError(c.Call, c.id, c.version, *known)
	}
	refusal := c.host.Refusal(err)
	if code, known := codes[core.CodeOf(err)]; known {
		message := refusal.Message
		if code == a2a.CodeNoTask {
			message = "task not found"
		} else if refusal.ActiveRun != "" {
			message = fmt.Sprintf("the context is busy with task %s: wait for it, cancel it, or send the message with its taskId", refusal.ActiveRun)
		}
		return sendError(c.Call, c.id, c.version, a2a.Error{Code: code, Message: message})
	}
	if c.Status(refusal.Status); refusal.RetryAfter > 0 {
		c.SetHeader("Retry-After", strconv.Itoa(refusal.RetrySeconds()))
	}
	return sendRefusal(c.Call, c.id, refusal)
}

// refuse answers a request whose body has not been read.
func refuse(c *downstreams.Call, refusal *downstreams.Refusal) error {
	return sendRefusal(c, []byte("null"), refusal)
}

func sendRefusal(c *downstreams.Call, id []byte, refusal *downstreams.Refusal) error {
	code := a2a.CodeInvalidRequest
	if refusal.Status >= http.StatusInternalServerError || refusal.Status == http.StatusTooManyRequests {
		code = a2a.CodeInternal
	}
	return sendError(c, id, a2a.V03, a2a.Error{Code: code, Message: refusal.Message})
}

func sendError(c *downstreams.Call, id []byte, version a2a.Version, e a2a.Error) error {
	body := struct {
		a2a.Error
		Data []errorInfo `json:"data,omitempty"`
	}{Error: e}
	if reason := reasons[e.Code]; reason != "" && version != a2a.V03 {
		body.Data = []errorInfo{{"type.googleapis.com/google.rpc.ErrorInfo", reason, "a2a-protocol.org"}}
	}
	text, err := sonic.ConfigStd.Marshal(body)
	if err != nil {
		return err
	}
	return c.Send("application/json", response(id, "error", text))
}
