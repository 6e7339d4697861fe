package remote

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/transport/rawio"
	"github.com/dragoman/dragoman/internal/transport/readbuf"
)

// connection leads to the agent, and carries one request at a time.
type connection struct {
	net.Conn // the socket, or TLS over it
	socket   socket
	// forwarder is the HTTP proxy at which the connection ends, if it does not lead to the agent.
	forwarder *url.URL
}

// link is one request's use of a connection, which ends with its context.
type link struct {
	*connection
	// The parts of the response lie here, to be found in the cache together.
	body    body
	meter   readbuf.Meter
	stream  Stream
	ctx     context.Context
	unwatch func() bool

	// returnTo is set if the connection may be reused after this response. promised is for [pool.put].
	returnTo *pool
	promised bool
	// serving is true within WhileReady, and returned once the connection is not this link's to touch. Both are the reader's.
	serving, returned bool
	// released is set by whichever comes first: closing the connection, or returning it.
	released atomic.Bool
}

// socket calls a hook before each read. It lies below TLS, whose own buffer
// answers some reads without waiting.
type socket struct {
	net.Conn
	beforeRead func()
}

func (s *socket) Read(p []byte) (int, error) {
	if s.beforeRead != nil {
		s.beforeRead()
	}
	return s.Conn.Read(p)
}

func (c *Client) dial(ctx context.Context, target *url.URL, tunnel bool) (*link, error) {
	connecting, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	conn, forwarder, err := c.connect(connecting, target, tunnel)
	if err != nil {
		return nil, unreachable(ctx, err)
	}
	l := &connection{socket: socket{Conn: rawio.Wrap(conn)}, forwarder: forwarder}
	l.Conn = &l.socket
	if target.Scheme == "https" {
		secure := tls.Client(&l.socket, c.tls)
		if err := secure.HandshakeContext(connecting); err != nil {
			_ = l.socket.Close()
			return nil, unreachable(ctx, fmt.Errorf("TLS handshake: %w", err))
		}
		l.Conn = secure
	}
	return newLink(ctx, l), nil
}

func newLink(ctx context.Context, conn *connection) *link {
	l := &link{connection: conn, ctx: ctx}
	l.meter.Hold = budget.Process.Hold(budget.Frames, "")
	l.unwatch = context.AfterFunc(ctx, l.release)
	return l
}

func unreachable(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		err = ctx.Err()
	}
	return fmt.Errorf("%w: %w", ErrUnreachable, err)
}

// Close is goroutine-safe and never blocks, which a TLS farewell could.
func (l *link) Close() error {
	l.unwatch()
	l.release()
	return nil
}

func (l *link) release() {
	if !l.released.Swap(true) {
		_ = l.socket.Close()
	}
	l.meter.Hold.Close()
}

// returnIfDone gives the connection to the pool once the response has been read to its last byte.
func (l *link) returnIfDone() {
	if l.returnTo == nil || l.serving || !l.body.endedExactly || l.released.Swap(true) {
		return
	}
	if l.returned, l.socket.beforeRead = true, nil; l.holdsInput() || l.SetReadDeadline(time.Time{}) != nil {
		_ = l.socket.Close()
		return
	}
	l.returnTo.put(l.connection, l.promised)
}

// holdsInput reports whether TLS has taken more from the socket than the response.
func (c *connection) holdsInput() bool {
	if _, secure := c.Conn.(*tls.Conn); !secure {
		return false
	}
	_ = c.SetReadDeadline(time.Unix(1, 0)) // the read fails too if this does
	_, err := c.Read(make([]byte, 1))
	return !errors.Is(err, os.ErrDeadlineExceeded)
}

func (l *link) beforeRead(hook func()) {
	if !l.returned {
		l.socket.beforeRead = hook
	}
}

// Metered returns a response's body for a reader of frames, counted against the memory budget until it is closed.
func Metered(r *Response) *readbuf.Meter {
	r.link.meter.Source = r.Body
	return &r.link.meter
}

// explain prefers the context's error to the failure that it caused.
func (l *link) explain(err error) error {
	if cause := l.ctx.Err(); cause != nil {
		return cause
	}
	return err
}
