package socketio

import (
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

// pollWindow is how much may wait for the next poll and count as sent, like the
// bytes in a kernel's socket buffer. Without it a callback that flushes would
// deadlock with a client that pauses its polls to upgrade.
const pollWindow = 256 << 10

// polling is a session's output until it has a WebSocket. The session's lock guards it.
type polling struct {
	payload               // the queue
	flushed int           // how much of the queue counts as sent
	changed chan struct{} // closed to wake whoever waits
	polled  bool          // a GET is waiting
	trying  bool          // a WebSocket wants to take over
	probed  bool          // and has shown that it works
}

func (p *payload) size() int { return p.shared.Len() + len(p.tail) }

// add queues one packet, unless the client is too far behind.
func (p *polling) add(parts ...[]byte) bool {
	if p.size() > wire.DefaultBacklog {
		return false
	}
	if p.size() > 0 {
		p.tail = append(p.tail, separator)
	}
	for _, part := range parts {
		if len(part) <= budget.Small {
			p.tail = append(p.tail, part...)
			continue
		}
		p.shared.Add(p.tail)
		p.shared.Add(part)
		p.tail = nil
	}
	return true
}

// flush offers the queue to a waiting GET, and reports whether it all counts as sent.
func (p *polling) flush() bool {
	p.flushed = min(p.size(), pollWindow)
	if p.polled && p.size() > 0 {
		p.wake()
	}
	return p.flushed == p.size()
}

// payload is the body of a poll's answer. Large packets, and all before them, are in shared.
type payload struct {
	shared wire.Pieces
	tail   []byte
}

func (p *payload) reader() io.Reader { return io.MultiReader(&p.shared, bytes.NewReader(p.tail)) }

func (p *polling) take() *payload {
	taken := p.payload
	p.payload, p.flushed = payload{}, 0
	p.wake()
	return &taken
}

func (p *polling) nextChange() <-chan struct{} {
	if p.changed == nil {
		p.changed = make(chan struct{})
	}
	return p.changed
}

func (p *polling) wake() {
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}

// flush blocks until everything counts as sent.
func (s *session) flush() error {
	var stalled <-chan time.Time
	for {
		s.mu.Lock()
		if ws := s.ws; ws != nil {
			s.mu.Unlock()
			return ws.Flush()
		}
		flushed, changed := s.polling.flush(), s.polling.nextChange()
		s.mu.Unlock()
		switch {
		case s.ctx.Err() != nil:
			return wire.ErrClosed
		case flushed:
			return nil
		case stalled == nil:
			stalled = time.After(s.server.options.Stall)
		}
		select {
		case <-changed:
			stalled = nil
		case <-s.ctx.Done():
		case <-stalled:
			s.abort()
			return wire.ErrStalled
		}
	}
}

// poll answers a GET when there is something to say.
func (s *session) poll(c *fiber.Ctx) error {
	if s.ctx.Err() != nil {
		return unknownSession.send(c)
	}
	if s.setPolled(true) {
		s.abort()
		return badRequest.send(c)
	}
	defer s.setPolled(false)
	for {
		body, changed := s.nextPoll()
		if body != nil {
			return sendText(c, body)
		}
		select {
		case <-changed:
		case <-s.ctx.Done():
		case <-web.Context(c).Done():
			s.abort()
			return badRequest.send(c)
		}
	}
}

func (s *session) setPolled(polled bool) (was bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	was, s.polling.polled = s.polling.polled, polled
	return was
}

// nextPoll returns the body of a poll's answer, or else what to wait for. The
// close packet travels alone: clients drop events that arrive together with it.
func (s *session) nextPoll() (body *payload, changed <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.ws != nil, s.polling.probed, s.inbox.left.Load():
		return &payload{tail: []byte{engineNoop}}, nil
	case s.ctx.Err() != nil:
		return &payload{tail: []byte{engineClose}}, nil
	case s.polling.size() > 0:
		return s.polling.take(), nil
	case s.closing:
		s.cancel()
		return &payload{tail: []byte{engineClose}}, nil
	}
	return nil, s.polling.nextChange()
}

// post takes the packets of a POST.
func (s *session) post(c *fiber.Ctx) error {
	if s.ctx.Err() != nil {
		return unknownSession.send(c)
	}
	if s.posting.Swap(true) {
		s.abort()
		return badRequest.send(c)
	}
	defer s.posting.Store(false)
	if owner := s.owner.Load(); owner != nil {
		web.SetOwner(c, *owner)
	} else {
		web.MarkStranger(c)
	}
	body, err := web.Body(c)
	if err != nil {
		s.abort()
		return err
	}
	if err := s.receiveBody(body); err != nil {
		s.fail(err)
		status := fiber.StatusBadRequest
		if errors.Is(err, errTooLarge) {
			status = fiber.StatusRequestEntityTooLarge
		} else if errors.Is(err, budget.ErrFull) {
			status = fiber.StatusServiceUnavailable
		}
		return c.Status(status).JSON(refusal{badRequest.Code, err.Error()})
	}
	return sendText(c, &payload{tail: []byte("ok")})
}

func (s *session) receiveBody(body []byte) error {
	if len(body) > s.maxPayload {
		return tooLarge(s.maxPayload)
	}
	for text := range bytes.SplitSeq(body, []byte{separator}) {
		data, binary, err := fromPolling(text)
		if err == nil {
			err = s.receive(data, binary)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func sendText(c *fiber.Ctx, body *payload) error {
	c.Set(fiber.HeaderContentType, "text/plain; charset=UTF-8")
	c.Set(fiber.HeaderXContentTypeOptions, "nosniff")
	if body.shared.Len() > 0 {
		return c.SendStream(body.reader(), body.size())
	}
	return c.Send(body.tail)
}
