package socketio

import (
	"bytes"
	"context"
	"io"
	"time"

	"github.com/dragoman/dragoman/internal/transport/web"
)

const upgradeTimeout = 10 * time.Second

// readFrom serves the session's WebSocket until either ends.
func (s *session) readFrom(ws *web.Socket) {
	context.AfterFunc(ws.Context(), s.cancel)
	for {
		if owner := s.owner.Load(); owner != nil {
			ws.SetOwner(*owner, false)
		} else {
			ws.SetOwner("", true)
		}
		binary, data, err := ws.Read()
		if err != nil {
			return
		}
		if err := s.receive(data, binary); err != nil {
			s.fail(err)
		}
	}
}

// upgrade moves a polling session to ws. If that fails, polling goes on.
func (s *session) upgrade(ws *web.Socket) {
	if !s.beginUpgrade() {
		return
	}
	ctx, cancel := context.WithTimeout(s.ctx, upgradeTimeout)
	stop := context.AfterFunc(ctx, ws.Abort)
	agreed := s.probe(ws)
	agreed = stop() && agreed
	cancel()
	if s.endUpgrade(ws, agreed) {
		s.flushSoon()
		s.readFrom(ws)
	}
}

func (s *session) beginUpgrade() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ws != nil || s.polling.trying {
		return false
	}
	s.polling.trying = true
	return true
}

// probe answers the client's test, frees its poll, and waits for its decision.
func (s *session) probe(ws *web.Socket) bool {
	if !nextIs(ws, string(enginePing)+"probe") {
		return false
	}
	ws.Text([]byte(string(enginePong) + "probe"))
	if ws.Flush() != nil {
		return false
	}
	s.mu.Lock()
	s.polling.probed = true
	s.polling.wake()
	s.mu.Unlock()
	return nextIs(ws, string(engineUpgrade))
}

func nextIs(ws *web.Socket, want string) bool {
	binary, data, err := ws.Read()
	return err == nil && !binary && string(data) == want
}

// endUpgrade hands ws the packets that no poll has taken.
func (s *session) endUpgrade(ws *web.Socket, agreed bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.polling.trying, s.polling.probed = false, false
	if !agreed || s.ctx.Err() != nil {
		return false
	}
	s.ws = ws
	queued, _ := io.ReadAll(s.polling.take().reader()) // It is in memory.
	for text := range bytes.SplitSeq(queued, []byte{separator}) {
		if data, binary, _ := fromPolling(text); binary {
			ws.Binary(data)
		} else if len(data) > 0 {
			ws.Text(data)
		}
	}
	if s.closing {
		ws.Close()
	}
	return true
}
