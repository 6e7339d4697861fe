package socketio

import (
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// maxRefusals keeps one session from serving to guess credentials.
const maxRefusals = 3

var (
	errNotJSON      = fmt.Errorf("%w: it is not JSON, or is nested deeper than %d", errMalformed, jsonscan.MaxDepth)
	errNotConnected = errors.New("a packet came before the socket was connected")
	errPanicked     = errors.New("the server failed while handling a packet")
)

// inbox is a session's receiving side.
type inbox struct {
	busy atomic.Bool // a packet is being handled
	left atomic.Bool // the client said goodbye

	mu          sync.Mutex // held during callbacks; taken before the session's
	connect     ConnectFunc
	packets     assembler
	attachments *budget.Hold // covers those of a packet that is not complete
	socket      *Socket
	listener    Listener
	refusals    int
	settled     bool // no longer counted as pending
}

// receive handles one Engine.IO packet, and may keep data.
func (s *session) receive(data []byte, binary bool) (err error) {
	in := &s.inbox
	in.mu.Lock()
	defer in.mu.Unlock()
	if !s.hear(!binary && len(data) > 0 && data[0] == enginePong) {
		return nil
	}
	in.busy.Store(true)
	defer in.busy.Store(false)
	defer s.contain(&err)
	var (
		p        packet
		complete bool
	)
	switch {
	case binary && in.socket == nil:
		return errNotConnected
	case binary:
		p, complete, err = in.packets.binary(data)
	case len(data) == 0:
		return errMalformed
	case data[0] == engineMessage:
		p, complete, err = in.packets.text(data[1:])
	case data[0] == engineClose:
		s.leave()
	case data[0] != enginePong && data[0] != engineNoop:
		return errMalformed
	}
	if err == nil && in.packets.waiting.attachments > 0 {
		return s.holdAttachments()
	}
	if !complete {
		return err
	}
	defer in.attachments.TrySet(0)
	return s.dispatch(p, in.packets.takeAttachments())
}

func (s *session) holdAttachments() error {
	in := &s.inbox
	switch {
	case in.socket == nil:
		return errNotConnected
	case in.packets.size <= budget.Small:
		return nil
	case in.attachments == nil:
		in.attachments = budget.Process.Hold(budget.Requests, in.listener.Owner)
	}
	return in.attachments.Set(s.ctx, in.packets.size)
}

func (s *session) leave() {
	s.inbox.left.Store(true)
	if s.webSocket() == nil {
		s.abort()
	} else {
		s.close()
	}
}

func (s *session) dispatch(p packet, attachments [][]byte) error {
	if len(p.data) > 0 {
		if p.data = jsonscan.Cleaned(p.data); p.data == nil {
			return errNotJSON
		}
	}
	connected := p.namespace == nil && s.inbox.socket != nil
	switch {
	case p.kind == kindConnect && p.namespace != nil:
		s.refuse(string(p.namespace)+",", "Invalid namespace")
	case p.kind == kindConnect && !connected:
		s.admit(p.data)
	case p.kind == kindDisconnect:
		if connected {
			s.setConnected(false)
			s.disconnect()
		}
	case !connected:
		return errNotConnected
	case p.kind == kindEvent:
		return s.deliver(p, attachments)
	case p.kind != kindAck: // The server asks for none, and a stray one is harmless.
		return errMalformed
	}
	return nil
}

func (s *session) admit(auth []byte) {
	if len(auth) == 0 {
		auth = []byte("{}")
	}
	socket := newSocket(s)
	listener, err := s.inbox.connect(socket, auth)
	if err != nil {
		socket.cancel()
		s.refuse("", err.Error())
		return
	}
	s.inbox.socket, s.inbox.listener = socket, listener
	s.owner.Store(&listener.Owner)
	s.stopPending()
	s.setConnected(true)
	s.send(message{text: fmt.Appendf(nil, `%c%c{"sid":"%s"}`, engineMessage, kindConnect, socket.id)})
}

func (s *session) refuse(namespace, reason string) {
	s.send(message{text: fmt.Appendf(nil, `%c%c%s{"message":%s}`, engineMessage, kindConnectError, namespace, jsonscan.AppendQuoted(nil, reason))})
	if s.inbox.refusals++; s.inbox.refusals >= maxRefusals {
		s.close()
	}
}

func (s *session) deliver(p packet, attachments [][]byte) error {
	values := items(p.data)
	if len(values) == 0 {
		return fmt.Errorf("%w: an event has no name", errMalformed)
	}
	if handle := s.inbox.listener.Event; handle != nil {
		handle(&Event{Name: jsonscan.Text(values[0]), Args: values[1:], Attachments: attachments, socket: s.inbox.socket, id: p.id})
	}
	return nil
}

// disconnect ends the socket, if there is one. The session may outlive it.
func (s *session) disconnect() {
	socket, listener := s.inbox.socket, s.inbox.listener
	if socket == nil {
		return
	}
	s.inbox.socket, s.inbox.listener = nil, Listener{}
	socket.cancel()
	if listener.Disconnect != nil {
		listener.Disconnect()
	}
}

func (s *session) stopPending() {
	if !s.inbox.settled {
		s.inbox.settled = true
		s.server.pending.Add(-1)
	}
}

// contain, when deferred, turns a callback's panic into an error.
func (s *session) contain(err *error) {
	if value := recover(); value != nil {
		s.server.options.Logger.Error().Str("panic", fmt.Sprint(value)).Bytes("stack", debug.Stack()).Msg("Socket.IO callback panicked")
		*err = errPanicked
	}
}
