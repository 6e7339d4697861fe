package web

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/internal/transport/rawio"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

const (
	http2Preface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
	tlsRequired  = "HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\n\r\nThis port speaks TLS: use https.\n"

	// lingerTime is how long a client that is still sending has to read our last words.
	lingerTime = 2 * time.Second
)

// longAgo is a deadline that interrupts at once.
var longAgo = time.Unix(1, 0)

// client is one accepted connection. As a net.Conn it is the layer below TLS.
type client struct {
	net.Conn
	server *Server
	// link is what HTTP is spoken on: the socket itself, or TLS over it.
	link   net.Conn
	busy   atomic.Bool
	closed atomic.Bool
}

func newClient(server *Server, conn net.Conn) *client {
	conn = rawio.Wrap(conn)
	return &client{Conn: conn, link: conn, server: server}
}

// serve finds out which protocol the client speaks and passes it on.
func (c *client) serve() {
	_ = c.SetDeadline(time.Now().Add(c.server.options.HeaderTimeout))
	negotiate := c.sniff
	if c.server.tls != nil {
		negotiate = c.handshake
	}
	http2, unread, err := negotiate()
	_ = c.SetDeadline(time.Time{})
	switch {
	case err != nil:
		c.Close()
	case http2 != nil:
		c.busy.Store(true) // net/http knows when it is idle.
		c.server.handoff.offer(http2)
	default:
		c.serveHTTP1(unread)
	}
}

// sniff reads until the input is the HTTP/2 preface or cannot become it.
func (c *client) sniff() (http2 net.Conn, unread []byte, err error) {
	buf := make([]byte, len(http2Preface))
	for n := 0; n < len(buf); {
		more, err := c.Read(buf[n:])
		if err != nil {
			return nil, nil, err
		}
		if n += more; !strings.HasPrefix(http2Preface, string(buf[:n])) {
			return nil, buf[:n], nil
		}
	}
	return &replayConn{Conn: c, unread: buf}, nil, nil
}

func (c *client) handshake() (http2 net.Conn, unread []byte, err error) {
	secure := tls.Server(c, c.server.tls)
	if err := secure.Handshake(); err != nil {
		if header, ok := errors.AsType[tls.RecordHeaderError](err); ok && header.Conn != nil {
			_, _ = io.WriteString(c, tlsRequired)
			c.linger()
		}
		c.server.options.Logger.Debug().Err(err).Msg("TLS handshake failed")
		return nil, nil, err
	}
	c.link = secure
	if secure.ConnectionState().NegotiatedProtocol == "h2" {
		return secure, nil, nil
	}
	return nil, nil, nil
}

// markIdle notes that no request is under way, which during a shutdown closes it.
func (c *client) markIdle() {
	c.busy.Store(false)
	if c.server.closing.Load() {
		c.Close()
	}
}

func (c *client) send(p []byte) (int, error) {
	return wire.Write(c.link, p, c.server.options.Stall)
}

// Close closes the socket at once, with no TLS goodbye.
func (c *client) Close() error {
	if c.closed.Swap(true) {
		return nil
	}
	defer c.server.forget(c)
	return c.Conn.Close()
}

// hangUp closes the connection in good order.
func (c *client) hangUp() {
	c.link.Close()
	c.Close()
}

// reset closes the connection and throws away what the kernel has not sent.
func (c *client) reset() {
	if tcp, ok := c.Conn.(interface{ SetLinger(sec int) error }); ok {
		_ = tcp.SetLinger(0)
	}
	c.Close()
}

// linger closes the connection after the client has, or soon. Closing with
// input unread would reset it, and could take our last message with it.
func (c *client) linger() {
	defer c.Close()
	if half, ok := c.link.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite()
	}
	_ = c.SetReadDeadline(time.Now().Add(lingerTime))
	_, _ = io.Copy(io.Discard, c)
}

// replayConn reads the bytes that were taken from a connection too early, and then the rest.
type replayConn struct {
	net.Conn
	unread []byte
}

func (c *replayConn) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}
