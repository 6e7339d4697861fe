package upstreams

import (
	"github.com/dragoman/dragoman/internal/transport/framing"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

type (
	// Client talks to one agent, and to no other host. It is goroutine-safe.
	// Call sends a [Request] and decodes a JSON reply, Open returns the
	// [Response] as it is, Stream returns a [Stream], and WebSocket a [WebSocket].
	Client = remote.Client
	// Request is one call: Method, Path (escaped, added to the agent's URL),
	// Query, Header, Body or JSON, and the Caller on whose behalf it is made.
	Request = remote.Request
	// Response has a Status, a Header and a Body that is still to be read. Close it.
	Response = remote.Response
	// Stream is a reply that is read frame by frame, and a [Source].
	Stream = remote.Stream
	// Framing is what a Client's StreamAs expects of a reply. Its Kind is sse,
	// ndjson, json or text, or empty to let the reply decide.
	Framing = framing.Options
	// WebSocket is an open WebSocket, and a [Source].
	WebSocket = remote.WebSocket
	// StatusError is a response that refuses a request.
	StatusError = remote.StatusError
	// TooLargeError reports a frame past the limit event_size.
	TooLargeError = sse.TooLargeError
	// User is a caller as the agent can tell them from others, from [Client.User]. It is a key for what must not be shared.
	User = remote.User
	// Backoff spaces out attempts to reach an agent. Its zero value is ready for use.
	Backoff = remote.Backoff
)

var (
	// ErrUnreachable wraps a failure to connect. The agent has not taken the request.
	ErrUnreachable = remote.ErrUnreachable
	// ErrCut wraps a connection that ended before its response did.
	ErrCut = remote.ErrCut
	// ErrBadReply wraps a successful response that does not decode.
	ErrBadReply = remote.ErrBadReply
)

// OnlySSE is the [Framing] of a route whose any other reply is a refusal.
var OnlySSE = Framing{Kind: framing.SSE}

// StatusOf returns the status of the [StatusError] in err, or zero.
func StatusOf(err error) int { return remote.StatusOf(err) }
