package web

import (
	"bufio"
	"cmp"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/gorilla/websocket"
)

// WebSocketOptions configure a WebSocket.
type WebSocketOptions struct {
	// Subprotocols are those that the server speaks. A client that offers none
	// of them is still accepted, with an empty Subprotocol.
	Subprotocols []string
	// ReadLimit is the largest message in bytes. Default: the body limit.
	ReadLimit int64
	// Ping is the time between pings. A client from which Read gets nothing
	// for twice as long is cut. Default 20 s; negative means never.
	Ping time.Duration
}

// IsWebSocket reports whether the request asks for a WebSocket.
func IsWebSocket(c *fiber.Ctx) bool {
	return c.Request().Header.ConnectionUpgrade() && strings.EqualFold(c.Get(fiber.HeaderUpgrade), "websocket")
}

// WebSocket upgrades the request, whatever its Origin, or returns a
// *fiber.Error that says why not. It calls serve on another goroutine after the
// handler has returned, so serve must not use c. When serve returns the socket
// is closed with code 1000, if it is still open.
func WebSocket(c *fiber.Ctx, o WebSocketOptions, serve func(*Socket)) error {
	conn := http1Of(c.Context().Conn())
	if conn == nil {
		if _, served := c.Context().Conn().(transport); !served {
			return errNoServer
		}
		return fiber.NewError(fiber.StatusBadRequest, "a WebSocket needs HTTP/1.1")
	}
	socket := newSocket(conn.client, cmp.Or(o.Ping, 20*time.Second))
	if err := socket.upgrade(c, o); err != nil {
		return err
	}
	e := exchangeOf(c.Context())
	e.body.discard(c.Context())
	socket.SetOwner(e.body.owner, e.body.stranger)
	e.hold()
	leftover := conn.detach(c.Context())
	c.Status(fiber.StatusSwitchingProtocols) // For middleware to see.
	conn.client.server.spawn(func() {
		socket.link.unread = <-leftover
		socket.run(serve)
		e.release()
		socket.client.linger()
	})
	return nil
}

// upgrade lets gorilla check the request and queue its answer.
func (s *Socket) upgrade(c *fiber.Ctx, o WebSocketOptions) (err error) {
	request := &http.Request{Method: c.Method(), Header: http.Header{}}
	for name, value := range c.Request().Header.All() {
		request.Header.Add(string(name), string(value))
	}
	extra := http.Header{}
	for name, value := range c.Response().Header.All() {
		if name := string(name); name != fiber.HeaderContentType && name != fiber.HeaderContentLength {
			extra.Add(name, string(value))
		}
	}
	status := fiber.StatusBadRequest
	upgrader := websocket.Upgrader{
		ReadBufferSize:  512,
		WriteBufferSize: 4 << 10, // Up to this size gorilla writes a message without allocating.
		Subprotocols:    o.Subprotocols,
		CheckOrigin:     func(*http.Request) bool { return true },
		Error:           func(_ http.ResponseWriter, _ *http.Request, code int, _ error) { status = code },
	}
	if s.ws, err = upgrader.Upgrade(hijacker{conn: &s.link}, request, extra); err != nil {
		c.Set(fiber.HeaderSecWebSocketVersion, "13")
		return fiber.NewError(status, err.Error())
	}
	s.readLimit = cmp.Or(int(o.ReadLimit), s.client.server.options.BodyLimit)
	return nil
}

// hijacker is the one part of a ResponseWriter that gorilla uses here.
type hijacker struct {
	http.ResponseWriter
	conn net.Conn
}

func (h hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	const unused = 16
	return h.conn, bufio.NewReadWriter(bufio.NewReaderSize(h.conn, unused), bufio.NewWriterSize(h.conn, unused)), nil
}
