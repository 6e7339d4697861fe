package remote

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/url"

	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/transport/rawio"
	"github.com/dragoman/dragoman/internal/transport/readbuf"
)

// link is one connection to the agent, which ends with its context.
type link struct {
	net.Conn // the socket, or TLS over it
	socket   socket
	// A link has one response. Its parts lie here, to be found in the cache together.
	body    body
	meter   readbuf.Meter
	stream  Stream
	ctx     context.Context
	unwatch func() bool
	// forwarder is the HTTP proxy at which the connection ends, if it does not lead to the agent.
	forwarder *url.URL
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
	l := &link{socket: socket{Conn: rawio.Wrap(conn)}, ctx: ctx, forwarder: forwarder}
	l.Conn, l.meter.Hold = &l.socket, budget.Process.Hold(budget.Frames, "")
	if target.Scheme == "https" {
		secure := tls.Client(&l.socket, c.tls)
		if err := secure.HandshakeContext(connecting); err != nil {
			_ = l.socket.Close()
			return nil, unreachable(ctx, fmt.Errorf("TLS handshake: %w", err))
		}
		l.Conn = secure
	}
	l.unwatch = context.AfterFunc(ctx, l.release)
	return l, nil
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
	_ = l.socket.Close()
	l.meter.Hold.Close()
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
