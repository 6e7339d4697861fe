package downstreams

import (
	"context"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/transport/socketio"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

type (
	// Conn is the sending side of one client's stream, on any transport: a
	// core.Client whose Context ends with the stream. It is goroutine-safe.
	Conn = wire.Conn
	// SSEOptions has Keepalive, the silence after which a comment is sent (15 s
	// by default, never if negative), and the text of that Comment.
	SSEOptions = web.SSEOptions
	// WebSocketOptions has the Subprotocols that a route speaks, the ReadLimit of
	// a message in bytes, and the time between each Ping.
	WebSocketOptions = web.WebSocketOptions
	// WebSocket is a [Conn] that sends each frame's data as a text message. One
	// goroutine must keep calling its Read. CloseWith closes it with a code.
	WebSocket = web.Socket
	// SocketIO is a [Conn] that sends each frame as a Socket.IO event. It also has Emit and SID.
	SocketIO = socketio.Socket
	// SocketIOEvent is what a client emitted: its Name, Args and Attachments. Ack answers it.
	SocketIOEvent = socketio.Event
	// SocketIOListener has the callbacks of a socket, Event and Disconnect, which run one at a time.
	// Its Owner, from [Identity.Owner], is whose share of limits.memory pays for what the client sends.
	SocketIOListener = socketio.Listener
)

// SSE answers with an event stream. It sends the headers and calls open before
// it returns; the stream lives on until either side ends it. Then closed, which
// may be nil, is called once. A HEAD request gets the headers and opens nothing.
func (c *Call) SSE(o SSEOptions, open func(Conn) (closed func())) error {
	return web.SSE(c.fiber, o, open)
}

// Lines is like [Call.SSE], but sends each frame's data as one line, and no keepalive.
func (c *Call) Lines(contentType string, open func(Conn) (closed func())) error {
	return web.Lines(c.fiber, contentType, open)
}

// Stream is like [Call.Lines], but sends the frames' data with nothing between them.
func (c *Call) Stream(contentType string, open func(Conn) (closed func())) error {
	return web.Stream(c.fiber, contentType, open)
}

// IsWebSocket reports whether the request asks for a WebSocket.
func (c *Call) IsWebSocket() bool { return web.IsWebSocket(c.fiber) }

// WebSocket upgrades the request. serve runs after the handler has returned, so
// it must not use c. When it returns, the socket is closed.
func (c *Call) WebSocket(o WebSocketOptions, serve func(*WebSocket)) error {
	return web.WebSocket(c.fiber, o, serve)
}

// SocketIOConnect admits a socket, or refuses it with an error whose text the
// client sees. auth is the JSON object of its connect packet.
type SocketIOConnect func(socket *SocketIO, auth []byte) (SocketIOListener, error)

// socketIOClosing is how long sockets get to take what is queued for them.
const socketIOClosing = time.Second

// SocketIO returns the handler of a Socket.IO endpoint, for a public route of
// any method. accept sees the request that opens a session. Call SocketIO while
// the dialect is mounted, after any [Host.OnClose] that still needs the sockets.
func (h *Host) SocketIO(accept func(*Call) (SocketIOConnect, error)) func(*Call) error {
	type callKey struct{}
	server := socketio.NewServer(socketio.Options{
		Stall: h.parts.Config().Timeouts.Stall, Logger: h.Log,
		Accept: func(c *fiber.Ctx) (socketio.ConnectFunc, error) {
			connect, err := accept(c.Locals(callKey{}).(*Call))
			return socketio.ConnectFunc(connect), err
		},
	})
	h.OnClose(func() {
		ctx, cancel := context.WithTimeout(h.ctx, socketIOClosing)
		defer cancel()
		server.Close(ctx)
	})
	return func(c *Call) error {
		c.fiber.Locals(callKey{}, c)
		return server.Handle(c.fiber)
	}
}
