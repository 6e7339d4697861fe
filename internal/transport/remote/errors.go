package remote

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

const (
	maxErrorBody   = 64 << 10
	maxCauseLength = 200
	errorBodyWait  = 2 * time.Second
)

var (
	// ErrUnreachable wraps a failure to dial or to agree on TLS. The agent has
	// not taken the request, so it is safe to try again.
	ErrUnreachable = core.ErrUnreachable
	// ErrCut wraps a connection that ended before its response did.
	ErrCut error = &core.Failure{Kind: core.FailureOutage, Message: "the connection to the agent was cut"}
	// ErrNotStream wraps a successful response that is not an event stream.
	ErrNotStream error = &core.Failure{Message: "the agent's answer is not an event stream"}
	// ErrBadReply wraps a successful response that does not decode.
	ErrBadReply error = &core.Failure{Message: "the agent's reply is not the expected JSON"}

	errEndedEarly = fmt.Errorf("%w: %w", ErrCut, io.ErrUnexpectedEOF)
)

// StatusError is a response that refuses a request.
type StatusError struct {
	Status int
	// Body is the start of the response, untouched: not for users or logs.
	Body []byte
	// RetryAfter is the wait that the agent asked for, or zero.
	RetryAfter time.Duration
	// Cause is the agent's explanation: one short line for the log, or empty.
	Cause string
}

func (e *StatusError) Error() string {
	message := strings.TrimSpace(fmt.Sprintf("the agent answered %d %s", e.Status, http.StatusText(e.Status)))
	if e.Cause == "" {
		return message
	}
	return message + ": " + e.Cause
}

// StatusOverloaded is what model servers answer when they are at capacity.
const StatusOverloaded = 529

// As gives the refusal as a [core.Failure], which holds what a user may be told.
func (e *StatusError) As(target any) bool {
	into, ok := target.(**core.Failure)
	if !ok {
		return false
	}
	body := jsonscan.Cleaned(bytes.TrimSpace(e.Body))
	told := StatusError{Status: e.Status}
	if e.explainsToUsers(body) {
		told.Cause = e.Cause
	}
	failure := &core.Failure{Status: e.Status, Code: codeIn(body), Message: told.Error()}
	switch {
	case e.Status >= http.StatusInternalServerError || e.Status == http.StatusRequestTimeout:
		failure.Kind = core.FailureOutage
	case e.Status == http.StatusBadRequest, e.Status == http.StatusForbidden, e.Status == http.StatusRequestEntityTooLarge,
		e.Status == http.StatusUnsupportedMediaType, e.Status == http.StatusUnprocessableEntity, e.Status == http.StatusUnavailableForLegalReasons:
		failure.Kind = core.FailureRefused
	}
	*into = failure
	return true
}

// explainsToUsers is false for a raw body, for words about the proxy's own
// credentials, and for what a framework says of an exception.
func (e *StatusError) explainsToUsers(body []byte) bool {
	switch {
	case !jsonscan.IsObject(body) && !jsonscan.IsArray(body), e.Status == http.StatusUnauthorized, e.Status == http.StatusProxyAuthRequired:
		return false
	case e.Status == http.StatusInternalServerError:
		return jsonscan.Get(body, "detail") == nil
	}
	return true
}

var codeWord = regexp.MustCompile(`^[A-Za-z][\w.-]{0,63}$`)

// codeIn finds the agent's own word for a failure.
func codeIn(body []byte) string {
	for _, path := range [][]string{{"error", "code"}, {"error", "type"}, {"error", "status"}, {"code"}, {"error_type"}, {"detail", "code"}, {"detail", "error_type"}} {
		if value := jsonscan.Get(body, path...); jsonscan.IsString(value) && codeWord.MatchString(jsonscan.Text(value)) {
			return jsonscan.Text(value)
		}
	}
	return ""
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
	if !r.link.returned {
		_ = r.link.SetReadDeadline(time.Now().Add(errorBodyWait))
	}
	body, _ := io.ReadAll(io.LimitReader(r.Body, maxErrorBody))
	return body
}

func (o *outgoing) statusError(status int, header http.Header, body []byte) *StatusError {
	refusal := &StatusError{Status: status, Body: body, RetryAfter: retryAfter(header), Cause: o.cause(body)}
	if status/100 == 3 && header.Get("Location") != "" {
		refusal.Cause = "the redirect was not followed; configure the agent's final URL"
	}
	return refusal
}

// retryAfter is 0 only if the agent named no time: "at once" is the least wait above it.
func retryAfter(header http.Header) time.Duration {
	for _, named := range []struct {
		name string
		unit time.Duration
	}{{"Retry-After-Ms", time.Millisecond}, {"Retry-After", time.Second}} {
		if n, err := strconv.ParseFloat(header.Get(named.name), 64); err == nil && n >= 0 && n < 1<<31 {
			return max(time.Duration(n*float64(named.unit)), 1)
		}
	}
	if date, err := http.ParseTime(header.Get("Retry-After")); err == nil {
		return max(time.Until(date), 1)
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
