package socketio

import (
	"context"
	"crypto/rand"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

var closingBracket = []byte("]")

// Socket is one client on the server. It is goroutine-safe, and keeps its
// identity and the order of its events across the upgrade to WebSocket.
type Socket struct {
	session *session
	id      string
	ctx     context.Context
	cancel  context.CancelFunc
}

func newSocket(session *session) *Socket {
	socket := &Socket{session: session, id: rand.Text()}
	socket.ctx, socket.cancel = context.WithCancel(session.ctx)
	return socket
}

// SID is the id that the client knows as socket.id. Unlike the session id in
// its requests, it is no secret.
func (s *Socket) SID() string { return s.id }

// Send queues an event with the frame's Name, or else "message", and its Data as the argument.
func (s *Socket) Send(frame *event.Frame) {
	session := s.session
	session.mu.Lock()
	defer session.mu.Unlock()
	if s.ended() {
		return
	}
	prefix := append(session.prefix[:0], engineMessage, kindEvent, '[')
	if len(frame.Name) > 0 {
		prefix = jsonscan.AppendQuoted(prefix, frame.Name)
	} else {
		prefix = append(prefix, `"message"`...)
	}
	if len(frame.Data) > 0 {
		prefix = append(prefix, ',')
	}
	session.prefix = prefix
	session.queueText(prefix, frame.Data, closingBracket)
}

// Emit sends an event without blocking and with no need to flush. Each argument
// is a Binary or is encoded as JSON; only that can fail.
func (s *Socket) Emit(name string, args ...any) error {
	return s.emit(kindEvent, noID, append([]any{name}, args...))
}

func (s *Socket) emit(kind byte, id int64, values []any) error {
	m, err := encode(kind, id, values)
	if err == nil && !s.ended() {
		s.session.send(m)
	}
	return err
}

// Buffered implements wire.Conn.
func (s *Socket) Buffered() int {
	session := s.session
	session.mu.Lock()
	defer session.mu.Unlock()
	if session.ws != nil {
		return session.ws.Buffered()
	}
	return max(session.polling.size()-session.polling.flushed, 0)
}

// TryFlush implements wire.Conn.
func (s *Socket) TryFlush() bool { return !s.ended() && s.session.tryFlush() }

// Flush implements wire.Conn.
func (s *Socket) Flush() error {
	if s.ended() {
		return wire.ErrClosed
	}
	return s.session.flush()
}

// Close ends the connection after what is queued. A stock client reconnects.
func (s *Socket) Close() {
	if !s.ended() {
		s.session.close()
	}
}

// Abort implements wire.Conn.
func (s *Socket) Abort() {
	if !s.ended() {
		s.session.abort()
	}
}

// Context implements wire.Conn.
func (s *Socket) Context() context.Context { return s.ctx }

func (s *Socket) ended() bool { return s.ctx.Err() != nil }

// Event is what a client emitted. Its receiver may keep it.
type Event struct {
	Name string
	// Args are clean JSON. A binary value appears as {"_placeholder":true,"num":N}.
	Args [][]byte
	// Attachments are the binary values, in the order of their numbers.
	Attachments [][]byte

	socket *Socket
	id     int64
}

// Ack answers the event if the client asked for that, with arguments as for
// Emit. Call it once, from any goroutine.
func (e *Event) Ack(args ...any) error {
	if e.id == noID {
		return nil
	}
	return e.socket.emit(kindAck, e.id, args)
}

var _ wire.Conn = (*Socket)(nil)
