package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/readbuf"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

const (
	handshakeTimeout = 10 * time.Second
	writeTimeout     = 30 * time.Second
	farewellTimeout  = 100 * time.Millisecond
	gorillaReadSize  = 512
)

var writeBuffers sync.Pool

// WebSocket is an open WebSocket. One goroutine may read; any may write or close.
type WebSocket struct {
	conn    *websocket.Conn
	frames  *frameReader
	limit   int
	message bytes.Buffer
	err     error
	writing sync.Mutex
}

// WebSocket opens a WebSocket, which ends with ctx. A refused handshake is a
// *StatusError; redirects count as refusals.
func (c *Client) WebSocket(ctx context.Context, request Request, subprotocols ...string) (*WebSocket, error) {
	out, err := c.prepare(request)
	if err != nil {
		return nil, err
	}
	l, err := c.dial(ctx, out.url, true)
	if err != nil {
		return nil, out.wrap(err)
	}
	l.meter.Source = l
	frames := &frameReader{link: l}
	conn, err := handshake(frames, out, subprotocols)
	if err != nil {
		_ = l.Close()
		return nil, out.wrap(l.explain(err))
	}
	conn.SetReadLimit(int64(c.eventSize))
	return &WebSocket{conn: conn, frames: frames, limit: c.eventSize}, nil
}

func handshake(frames *frameReader, out *outgoing, subprotocols []string) (*websocket.Conn, error) {
	dialed := func(context.Context, string, string) (net.Conn, error) { return frames, nil }
	dialer := websocket.Dialer{
		NetDialContext:    dialed,
		NetDialTLSContext: dialed,
		HandshakeTimeout:  handshakeTimeout,
		Subprotocols:      subprotocols,
		ReadBufferSize:    gorillaReadSize,
		WriteBufferPool:   &writeBuffers,
	}
	target := *out.url
	target.Scheme = "ws" + target.Scheme[len("http"):]
	conn, response, err := dialer.Dial(target.String(), out.headerWithCookies())
	if response == nil {
		if network, ok := errors.AsType[*net.OpError](err); ok {
			return nil, fmt.Errorf("the WebSocket handshake failed: %w", network)
		}
		return nil, errors.New("the agent did not answer the WebSocket handshake in HTTP")
	}
	defer response.Body.Close()
	out.cookies.keep(out.url, response.Header)
	if err == nil {
		return conn, nil
	}
	body, _ := io.ReadAll(response.Body)
	refusal := out.statusError(response.StatusCode, response.Header, body)
	if response.StatusCode < http.StatusMultipleChoices {
		refusal.Cause = "it does not speak WebSocket at this path"
	}
	return nil, refusal
}

// Subprotocol returns the one that the agent chose, or "".
func (w *WebSocket) Subprotocol() string { return w.conn.Subprotocol() }

// BeforeRead sets a hook that reads call just before each read of the socket, and only then.
func (w *WebSocket) BeforeRead(hook func()) { w.frames.socket.beforeRead = hook }

// SetReadDeadline bounds reads. Passing it ends the WebSocket.
func (w *WebSocket) SetReadDeadline(deadline time.Time) error {
	return w.conn.SetReadDeadline(deadline)
}

// Read returns the next message, which is valid until the next call, and
// answers pings meanwhile. After a normal closure it returns io.EOF. Any other
// close code is ErrCut wrapped around a *websocket.CloseError.
func (w *WebSocket) Read() (data []byte, binary bool, err error) {
	if w.err != nil {
		return nil, false, w.err
	}
	w.frames.meter.EndFrame()
	if w.message.Cap() > readbuf.IdleSize/2 {
		w.message = bytes.Buffer{}
	}
	if data, binary, ok := w.frames.wholeMessage(w.limit); ok {
		return data, binary, nil
	}
	kind, reader, err := w.conn.NextReader()
	if err == nil {
		w.message.Reset()
		_, err = w.message.ReadFrom(reader)
	}
	if err != nil {
		w.err = w.readError(err)
		return nil, false, w.err
	}
	return w.message.Bytes(), kind == websocket.BinaryMessage, nil
}

// Next reads a text message as a frame without a name. A binary one is an error.
func (w *WebSocket) Next(frame *event.Frame) error {
	data, binary, err := w.Read()
	if binary {
		w.closeWith(websocket.CloseUnsupportedData)
		w.err = errors.New("the agent sent a binary WebSocket message where only text is allowed")
		return w.err
	}
	*frame = event.Frame{Data: data}
	return err
}

func (w *WebSocket) readError(err error) error {
	switch {
	case websocket.IsCloseError(err, websocket.CloseNormalClosure, websocket.CloseNoStatusReceived):
		return io.EOF
	case errors.Is(err, websocket.ErrReadLimit):
		return &sse.TooLargeError{Limit: w.limit}
	}
	return w.frames.explain(fmt.Errorf("%w: %w", ErrCut, err))
}

// WriteText sends a text message.
func (w *WebSocket) WriteText(data []byte) error { return w.write(websocket.TextMessage, data) }

// WriteBinary sends a binary message.
func (w *WebSocket) WriteBinary(data []byte) error { return w.write(websocket.BinaryMessage, data) }

func (w *WebSocket) write(kind int, data []byte) error {
	w.writing.Lock()
	defer w.writing.Unlock()
	_ = w.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	if err := w.conn.WriteMessage(kind, data); err != nil {
		return w.frames.explain(fmt.Errorf("%w: %w", ErrCut, err))
	}
	return nil
}

// Close says goodbye if that takes no more than a moment, ends the connection
// and interrupts a read. It may be called again.
func (w *WebSocket) Close() error {
	w.closeWith(websocket.CloseNormalClosure)
	return nil
}

func (w *WebSocket) closeWith(code int) {
	_ = w.conn.WriteControl(websocket.CloseMessage, websocket.FormatCloseMessage(code, ""), time.Now().Add(farewellTimeout))
	_ = w.frames.Close()
}
