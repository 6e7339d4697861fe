package socketio

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/internal/base/defaults"
	"github.com/dragoman/dragoman/internal/transport/web"
)

// Options configure a Server.
type Options struct {
	// Accept sees the request that opens a session. It returns the function that
	// judges the client's connect packet, typically a closure over the request's
	// credentials. An error is returned from Handle as it is.
	Accept func(c *fiber.Ctx) (ConnectFunc, error)
	// PingInterval and PingTimeout default to 25 and 20 seconds.
	PingInterval, PingTimeout time.Duration
	// ConnectTimeout ends a session that has no socket for so long. Default 20 s.
	ConnectTimeout time.Duration
	// Stall cuts a polling client that is far behind and does not poll. Default 30 s.
	Stall time.Duration
	// MaxPayload limits a message, and an event with all its attachments.
	// Default: the app's body limit, which also bounds a polling request.
	MaxPayload int
	// MaxPending limits the sessions that have not yet connected. Default 10,000.
	MaxPending int
	// Logger gets panics of callbacks. The zero value logs nothing.
	Logger zerolog.Logger
}

// ConnectFunc admits a socket, or refuses it with an error whose text the client
// sees. auth is a clean JSON object. What it emits precedes the connect reply.
type ConnectFunc func(socket *Socket, auth []byte) (Listener, error)

// Listener holds the callbacks of an admitted socket. They run one at a time,
// in order; either may be nil. While one runs, the client's input waits.
type Listener struct {
	// Owner is the user whose share of the memory budget pays for what the client sends.
	Owner string
	Event func(event *Event)
	// Disconnect is called once, last, however the socket ended.
	Disconnect func()
}

// Server holds the sessions of one Socket.IO endpoint.
type Server struct {
	options Options
	pending atomic.Int64
	running sync.WaitGroup // sessions whose callbacks may yet run

	mu       sync.Mutex
	sessions map[string]*session
	closed   bool
}

// NewServer returns a server whose Handle belongs on every method of /socket.io/.
func NewServer(options Options) *Server {
	options.PingInterval = cmp.Or(options.PingInterval, 25*time.Second)
	options.PingTimeout = cmp.Or(options.PingTimeout, 20*time.Second)
	options.ConnectTimeout = cmp.Or(options.ConnectTimeout, 20*time.Second)
	options.Stall = cmp.Or(options.Stall, defaults.Stall)
	options.MaxPending = cmp.Or(options.MaxPending, 10_000)
	return &Server{options: options, sessions: map[string]*session{}}
}

// refusal is an Engine.IO error response. The protocol fixes codes and messages.
type refusal struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

var (
	unknownTransport   = refusal{0, "Transport unknown"}
	unknownSession     = refusal{1, "Session ID unknown"}
	badHandshakeMethod = refusal{2, "Bad handshake method"}
	badRequest         = refusal{3, "Bad request"}
	unsupportedVersion = refusal{5, "Unsupported protocol version"}
)

func (r refusal) send(c *fiber.Ctx) error { return c.Status(fiber.StatusBadRequest).JSON(r) }

// Handle is the Fiber handler. It checks no Origin and sets no CORS headers:
// middleware must, on every request. After the handshake, the secret session id
// is a request's credential.
func (s *Server) Handle(c *fiber.Ctx) error {
	c.Set(fiber.HeaderCacheControl, "no-store")
	transport, sid := c.Query("transport"), c.Query("sid")
	switch {
	case transport != "polling" && transport != "websocket":
		return unknownTransport.send(c)
	case c.Query("EIO") != "4":
		return unsupportedVersion.send(c)
	case sid == "" && c.Method() != fiber.MethodGet:
		return badHandshakeMethod.send(c)
	case (transport == "websocket") != web.IsWebSocket(c):
		return badRequest.send(c)
	case sid == "":
		return s.open(c)
	}
	s.mu.Lock()
	session := s.sessions[sid]
	s.mu.Unlock()
	switch {
	case session == nil:
		return unknownSession.send(c)
	case session.webSocket() != nil:
		return badRequest.send(c)
	case transport == "websocket":
		return web.WebSocket(c, webSocketOptions(session.maxPayload), session.upgrade)
	case c.Method() == fiber.MethodGet:
		return session.poll(c)
	case c.Method() == fiber.MethodPost:
		return session.post(c)
	}
	return badRequest.send(c)
}

// webSocketOptions turns WebSocket pings off, since Engine.IO has its own.
func webSocketOptions(maxPayload int) web.WebSocketOptions {
	return web.WebSocketOptions{ReadLimit: int64(maxPayload), Ping: -1}
}

func (s *Server) open(c *fiber.Ctx) error {
	if s.pending.Load() >= int64(s.options.MaxPending) {
		c.Set(fiber.HeaderRetryAfter, "1")
		return fiber.NewError(fiber.StatusServiceUnavailable, "too many Socket.IO sessions are waiting to connect")
	}
	connect, err := s.options.Accept(c)
	if err != nil {
		return err
	}
	maxPayload := cmp.Or(s.options.MaxPayload, c.App().Config().BodyLimit)
	if web.IsWebSocket(c) {
		return web.WebSocket(c, webSocketOptions(maxPayload), func(ws *web.Socket) {
			if session := s.start(connect, maxPayload, ws); session != nil {
				session.readFrom(ws)
			}
		})
	}
	session := s.start(connect, maxPayload, nil)
	if session == nil {
		return fiber.NewError(fiber.StatusServiceUnavailable, "the server is shutting down")
	}
	return session.poll(c)
}

// start returns a new session with its open packet on the way, or nil after Close.
func (s *Server) start(connect ConnectFunc, maxPayload int, ws *web.Socket) *session {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.running.Add(1)
	s.pending.Add(1)
	session := newSession(s, connect, maxPayload, ws)
	s.sessions[session.id] = session
	return session
}

func (s *Server) forget(session *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, session.id)
}

// Close refuses new sessions, and ends the others after what is queued, in the
// way that makes clients reconnect. It cuts those that are left when ctx is
// done, and returns after the last callback. Call it before the HTTP server's
// shutdown, which polling clients would not survive.
func (s *Server) Close(ctx context.Context) {
	s.mu.Lock()
	s.closed = true
	sessions := slices.Collect(maps.Values(s.sessions))
	s.mu.Unlock()
	for _, session := range sessions {
		session.close()
	}
	defer context.AfterFunc(ctx, func() {
		for _, session := range sessions {
			session.abort()
		}
	})()
	s.running.Wait()
}
