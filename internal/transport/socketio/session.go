package socketio

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bytedance/sonic"
	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/transport/web"
)

// farewellTime is how long a polling client has to collect a closed session's last packets.
const farewellTime = 2 * time.Second

// session is one Engine.IO connection. It polls until it has a WebSocket.
type session struct {
	server     *Server
	id         string
	maxPayload int
	ctx        context.Context
	cancel     context.CancelFunc
	posting    atomic.Bool
	flushing   atomic.Bool
	inbox      inbox
	// owner pays for what the client sends. It is nil until a socket has been admitted.
	owner atomic.Pointer[string]

	mu      sync.Mutex
	ws      *web.Socket
	polling polling
	closing bool // no more packets, in or out
	prefix  []byte

	heartbeat *time.Timer
	pinged    bool // and the pong is due
	heard     bool // anything, since the ping
	deadline  *time.Timer
}

func newSession(server *Server, connect ConnectFunc, maxPayload int, ws *web.Socket) *session {
	options := &server.options
	s := &session{server: server, id: rand.Text(), maxPayload: maxPayload, ws: ws}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.inbox.connect, s.inbox.packets.limit = connect, maxPayload
	open := handshake{
		SID:          s.id,
		Upgrades:     []string{},
		PingInterval: float64(options.PingInterval.Milliseconds()),
		PingTimeout:  float64(options.PingTimeout.Milliseconds()),
		MaxPayload:   maxPayload,
	}
	if ws == nil {
		open.Upgrades = []string{"websocket"}
	}
	encoded, _ := sonic.MarshalString(open) // Strings and numbers always encode.
	s.send(plain(string(engineOpen) + encoded))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heartbeat = time.AfterFunc(options.PingInterval, s.beat)
	s.deadline = time.AfterFunc(options.ConnectTimeout, s.abort)
	context.AfterFunc(s.ctx, s.cleanUp)
	return s
}

func (s *session) webSocket() *web.Socket {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ws
}

// queueText needs s.mu.
func (s *session) queueText(parts ...[]byte) {
	switch {
	case s.closing:
	case s.ws != nil:
		s.ws.Text(parts...)
	case !s.polling.add(parts...):
		s.closing = true
		s.cancel()
	}
}

// send queues a message, whole, and sees it off without blocking.
func (s *session) send(m message) {
	s.mu.Lock()
	s.queueText(m.text)
	for _, attachment := range m.attachments {
		if s.ws != nil {
			s.ws.Binary(attachment)
		} else {
			s.queueText(appendBase64(nil, attachment))
		}
	}
	s.mu.Unlock()
	s.flushSoon()
}

func (s *session) flushSoon() {
	if s.tryFlush() {
		return
	}
	if ws := s.webSocket(); ws != nil && !s.flushing.Swap(true) {
		go func() {
			_ = ws.Flush() // A failure ends the session.
			s.flushing.Store(false)
			_ = ws.Flush() // For what was queued just before the flag fell.
		}()
	}
}

func (s *session) tryFlush() bool {
	s.mu.Lock()
	ws := s.ws
	flushed := ws == nil && s.polling.flush()
	s.mu.Unlock()
	if ws != nil {
		return ws.TryFlush()
	}
	return flushed && s.ctx.Err() == nil
}

// beat runs when a ping is due, and when its pong is overdue. A pong may be
// stuck behind an upload or a slow callback, so those count as signs of life.
func (s *session) beat() {
	s.mu.Lock()
	dead := s.pinged && !s.heard && !s.inbox.busy.Load()
	if !dead && !s.closing {
		s.pinged, s.heard = true, false
		s.heartbeat.Reset(s.server.options.PingTimeout)
	}
	s.mu.Unlock()
	if dead {
		s.abort()
		return
	}
	s.send(plain(string(enginePing)))
}

// hear notes a packet from the client, and reports whether input is still wanted.
func (s *session) hear(pong bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard = true
	if pong && s.pinged && !s.closing {
		s.pinged = false
		s.heartbeat.Reset(s.server.options.PingInterval)
	}
	return !s.closing
}

// setConnected stops or restarts the clock that ends a session without a socket.
func (s *session) setConnected(connected bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closing:
	case connected:
		s.deadline.Stop()
	default:
		s.deadline.Reset(s.server.options.ConnectTimeout)
	}
}

// close ends the session after what is queued.
func (s *session) close() { s.closeWith(websocket.CloseNormalClosure, "") }

func (s *session) closeWith(code int, reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing {
		return
	}
	s.closing = true
	s.heartbeat.Stop()
	if s.ws != nil {
		s.deadline.Stop()
		s.ws.CloseWith(code, reason)
		return
	}
	s.deadline.Reset(farewellTime)
	s.polling.wake()
}

// fail ends the session over a client's mistake.
func (s *session) fail(err error) {
	switch {
	case s.webSocket() == nil:
		s.abort()
	case errors.Is(err, errTooLarge):
		s.closeWith(websocket.CloseMessageTooBig, err.Error())
	case errors.Is(err, budget.ErrFull):
		s.closeWith(websocket.CloseTryAgainLater, err.Error())
	case errors.Is(err, errPanicked):
		s.closeWith(websocket.CloseInternalServerErr, err.Error())
	default:
		s.closeWith(websocket.CloseProtocolError, err.Error())
	}
}

// abort ends the session at once.
func (s *session) abort() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closing = true
	if s.ws != nil {
		s.ws.Abort()
	}
	s.cancel()
}

// cleanUp runs on its own goroutine, so whoever ends a session may hold any lock.
func (s *session) cleanUp() {
	defer s.server.running.Done()
	s.server.forget(s)
	s.mu.Lock()
	s.closing = true
	s.heartbeat.Stop()
	s.deadline.Stop()
	s.polling.payload = payload{}
	s.mu.Unlock()
	s.inbox.mu.Lock()
	defer s.inbox.mu.Unlock()
	s.stopPending()
	s.inbox.attachments.Close()
	defer s.contain(new(error))
	s.disconnect()
}
