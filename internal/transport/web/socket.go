package web

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

const (
	maxCloseReason = 123
	maxJoinedKept  = 4 << 10
)

var errNotUTF8 = errors.New("a text message is not UTF-8")

// Socket is the server's side of a WebSocket. Send, Text and Binary queue a
// message; TryFlush or Flush sends the queue in one write.
//
// One goroutine must keep calling Read, even if it expects no message: that is
// what answers pings and notices a client that has left or died.
type Socket struct {
	client *client
	outbox *wire.Outbox
	link   socketLink
	ws     *websocket.Conn
	ping   time.Duration

	// These belong to the goroutine that reads.
	readLimit int
	owner     string
	stranger  bool
	message   *budget.Hold

	mu     sync.Mutex // gorilla allows one writer at a time
	joined []byte
	timer  *time.Timer // the next ping
}

var _ wire.Conn = (*Socket)(nil)

func newSocket(client *client, ping time.Duration) *Socket {
	s := &Socket{client: client, ping: ping}
	s.outbox = wire.NewOutbox(wire.Options{Link: client.link, Stall: client.server.options.Stall, OnEnd: s.onEnd})
	s.link = socketLink{replayConn: replayConn{Conn: client.link}, outbox: s.outbox, silence: 2 * ping}
	return s
}

// Send queues a frame's Data as one text message.
func (s *Socket) Send(frame *event.Frame) { s.queue(websocket.TextMessage, frame.Data) }

// Binary queues one binary message.
func (s *Socket) Binary(data []byte) { s.queue(websocket.BinaryMessage, data) }

// Text queues the parts as one text message.
func (s *Socket) Text(parts ...[]byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	message := s.joined[:0]
	for _, part := range parts {
		message = append(message, part...)
	}
	_ = s.ws.WriteMessage(websocket.TextMessage, message) // Fails only after a close.
	if cap(message) <= maxJoinedKept {
		s.joined = message
	}
}

func (s *Socket) queue(kind int, data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.ws.WriteMessage(kind, data) // Fails only after a close.
}

// Buffered implements wire.Conn.
func (s *Socket) Buffered() int { return s.outbox.Buffered() }

// TryFlush implements wire.Conn.
func (s *Socket) TryFlush() bool { return s.outbox.TryFlush() }

// Flush implements wire.Conn.
func (s *Socket) Flush() error { return s.outbox.Flush() }

// Abort drops the connection without a close frame.
func (s *Socket) Abort() { s.outbox.Abort() }

// Context implements wire.Conn.
func (s *Socket) Context() context.Context { return s.outbox.Context() }

// Subprotocol is the one that was agreed on, or empty.
func (s *Socket) Subprotocol() string { return s.ws.Subprotocol() }

// Close is CloseWith code 1000.
func (s *Socket) Close() { s.CloseWith(websocket.CloseNormalClosure, "") }

// CloseWith sends what is queued and then a close frame, with the reason cut
// to fit. It never blocks, and only the first close counts.
func (s *Socket) CloseWith(code int, reason string) {
	reason = strings.ToValidUTF8(reason[:min(len(reason), maxCloseReason)], "")
	s.queue(websocket.CloseMessage, websocket.FormatCloseMessage(code, reason))
	s.outbox.Close()
}

// SetOwner is [SetOwner] and [MarkStranger] for the messages that are read from now on. Only the reader may call it.
func (s *Socket) SetOwner(owner string, stranger bool) { s.owner, s.stranger = owner, stranger }

func (s *Socket) nextMessage() (kind int, data []byte, err error) {
	s.message.Close()
	limit := s.readLimit
	if s.stranger {
		limit = min(limit, StrangerLimit)
	}
	s.ws.SetReadLimit(int64(limit))
	kind, reader, err := s.ws.NextReader()
	if err != nil {
		return kind, nil, err
	}
	s.message = s.client.server.options.Budget.Hold(budget.Requests, s.owner)
	data, err = readMessage(s.Context(), s.message, reader, limit)
	return kind, data, err
}

// Read returns the next message, which the caller may keep. It counts against
// the memory budget until the next call. Any error ends the socket; a client's
// close is a *websocket.CloseError. A message past the limit is refused with
// code 1009, one without room with 1013, and text that is not UTF-8 with 1007.
func (s *Socket) Read() (binary bool, data []byte, err error) {
	kind, data, err := s.nextMessage()
	switch {
	case err == nil && kind == websocket.TextMessage && !utf8.Valid(data):
		s.CloseWith(websocket.CloseInvalidFramePayloadData, errNotUTF8.Error())
		err = errNotUTF8
	case err == nil:
		return kind == websocket.BinaryMessage, data, nil
	case s.link.broken:
		s.Abort()
	case errors.Is(err, websocket.ErrReadLimit):
		s.CloseWith(websocket.CloseMessageTooBig, "")
	case errors.Is(err, budget.ErrFull):
		s.CloseWith(websocket.CloseTryAgainLater, err.Error())
	default:
		s.outbox.Close() // gorilla has queued the close frame that is due.
	}
	return false, nil, fmt.Errorf("read from the WebSocket: %w", err)
}

// run calls serve and returns when the last frame has been sent.
func (s *Socket) run(serve func(*Socket)) {
	s.ws.SetPingHandler(func(payload string) error {
		s.queue(websocket.PongMessage, []byte(payload))
		_ = s.Flush() // Waiting here bounds the pongs that a client can pile up.
		return nil
	})
	s.mu.Lock()
	if s.ping > 0 {
		s.timer = time.AfterFunc(s.ping, s.sendPing)
	}
	s.mu.Unlock()
	_ = s.Flush() // The handshake. If it fails, serve finds the socket ended.
	s.serveSafely(serve)
	s.message.Close()
	_ = s.outbox.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.timer != nil {
		s.timer.Stop()
	}
}

func (s *Socket) serveSafely(serve func(*Socket)) {
	defer s.CloseWith(websocket.CloseInternalServerErr, "") // Counts only after a panic.
	defer contain(&s.client.server.options.Logger)
	serve(s)
	s.Close()
}

func (s *Socket) sendPing() {
	s.queue(websocket.PingMessage, nil)
	_ = s.Flush() // A failure ends the socket.
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.Context().Err() == nil {
		s.timer.Reset(s.ping)
	}
}

func (s *Socket) onEnd(cause error) {
	switch {
	case errors.Is(cause, wire.ErrClosed):
		// Frees a Read from a client that never answers the close frame.
		time.AfterFunc(lingerTime, func() { s.client.Close() })
	case errors.Is(cause, wire.ErrAborted):
		s.client.Close()
	default:
		s.client.reset()
	}
}

// socketLink is the connection as gorilla sees it: writes collect in the
// outbox, and each read has to end before the client counts as dead.
type socketLink struct {
	replayConn
	outbox  *wire.Outbox
	silence time.Duration
	broken  bool
}

func (l *socketLink) Read(p []byte) (int, error) {
	if l.silence > 0 {
		_ = l.SetReadDeadline(time.Now().Add(l.silence))
	}
	n, err := l.replayConn.Read(p)
	l.broken = err != nil && n == 0
	return n, err
}

func (l *socketLink) Write(p []byte) (int, error) {
	l.outbox.Append(p)
	return len(p), nil
}

func (l *socketLink) SetDeadline(time.Time) error      { return nil }
func (l *socketLink) SetWriteDeadline(time.Time) error { return nil }
