package remote

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/bytedance/sonic"
)

const (
	maxErrorBody   = 64 << 10
	maxCauseLength = 200
	errorBodyWait  = 2 * time.Second
)

var (
	// ErrUnreachable wraps a failure to dial or to agree on TLS. The agent has
	// not taken the request, so it is safe to try again.
	ErrUnreachable = errors.New("the agent is unreachable")
	// ErrCut wraps a connection that ended before its response did.
	ErrCut = errors.New("the connection to the agent was cut")
	// ErrNotStream wraps a successful response that is not an event stream.
	ErrNotStream = errors.New("the agent's answer is not an event stream")
	// ErrBadReply wraps a successful response that does not decode.
	ErrBadReply = errors.New("the agent's reply is not the expected JSON")

	errEndedEarly = fmt.Errorf("%w: %w", ErrCut, io.ErrUnexpectedEOF)
)

// StatusError is a response that refuses a request.
type StatusError struct {
	Status int
	// Body is the start of the response, untouched: not for users or logs.
	Body []byte
	// RetryAfter is the wait that the agent asked for, or zero.
	RetryAfter time.Duration
	// Cause is the agent's explanation: one short line that is safe to show, or empty.
	Cause string
}

func (e *StatusError) Error() string {
	message := strings.TrimSpace(fmt.Sprintf("the agent answered %d %s", e.Status, http.StatusText(e.Status)))
	if e.Cause == "" {
		return message
	}
	return message + ": " + e.Cause
}

// StatusOf returns the status of the *StatusError in err, or zero.
func StatusOf(err error) int {
	if refusal, ok := errors.AsType[*StatusError](err); ok {
		return refusal.Status
	}
	return 0
}

// Err returns nil for a 2xx response. For any other it consumes the body and
// returns an error that wraps a *StatusError.
func (r *Response) Err() error {
	if r.Status/100 == 2 {
		return nil
	}
	return r.request.wrap(r.request.statusError(r.Status, r.Header, r.errorBody()))
}

// errorBody returns what arrives promptly: a refusal must not hang on its explanation.
func (r *Response) errorBody() []byte {
	_ = r.link.SetReadDeadline(time.Now().Add(errorBodyWait))
	body, _ := io.ReadAll(io.LimitReader(r.Body, maxErrorBody))
	return body
}

func (o *outgoing) statusError(status int, header http.Header, body []byte) *StatusError {
	refusal := &StatusError{Status: status, Body: body, RetryAfter: retryAfter(header.Get("Retry-After")), Cause: o.cause(body)}
	if status/100 == 3 && header.Get("Location") != "" {
		refusal.Cause = "the redirect was not followed; configure the agent's final URL"
	}
	return refusal
}

func retryAfter(value string) time.Duration {
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if date, err := http.ParseTime(value); err == nil {
		return max(time.Until(date), 0)
	}
	return 0
}

// cause finds the explanation in a body. Pages and tracebacks give none.
func (o *outgoing) cause(body []byte) string {
	text := strings.TrimSpace(string(body))
	switch {
	case strings.HasPrefix(text, "<"):
		return ""
	case strings.HasPrefix(text, "{"), strings.HasPrefix(text, "["):
		text = jsonCause([]byte(text), 0)
	}
	text, _, _ = strings.Cut(text, "Traceback (most recent call last)")
	text, _, _ = strings.Cut(text, "\n")
	for _, secret := range o.secrets() {
		text = strings.ReplaceAll(text, secret, "[hidden]")
	}
	return shorten(text)
}

// jsonCause looks for a message under the keys that web frameworks use.
func jsonCause(value []byte, depth int) string {
	const maxDepth = 4
	var (
		text   string
		list   []sonic.NoCopyRawMessage
		object struct{ Message, Msg, Detail, Error, Title sonic.NoCopyRawMessage }
	)
	switch {
	case len(value) == 0 || depth > maxDepth:
		return ""
	case sonic.Unmarshal(value, &text) == nil:
		return text
	case sonic.Unmarshal(value, &list) == nil && len(list) > 0:
		return jsonCause(list[0], depth+1)
	case sonic.Unmarshal(value, &object) == nil:
		for _, member := range [][]byte{object.Message, object.Msg, object.Detail, object.Error, object.Title} {
			text = cmp.Or(text, jsonCause(member, depth+1))
		}
	}
	return text
}

func shorten(text string) string {
	printable := []rune(strings.Map(func(c rune) rune {
		if unicode.IsPrint(c) {
			return c
		}
		return ' '
	}, text))
	if len(printable) > maxCauseLength {
		printable = append(printable[:maxCauseLength], '…')
	}
	return strings.TrimSpace(string(printable))
}
