package kdcube

import (
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/dragoman/dragoman/downstreams"
)

const (
	streamHeader = "KDC-Stream-ID"
	keepalive    = 3 * time.Second
	maxPeerID    = 256
)

func checkPeerID(id string) error {
	if len(id) > maxPeerID || !utf8.ValidString(id) {
		return invalid("stream_id must be valid UTF-8 of at most %d bytes", maxPeerID)
	}
	return nil
}

// stream joins the room before the response begins, since clients send as soon as they see its headers.
func (s *server) stream(c *downstreams.Call, who caller) error {
	id := c.Query("stream_id")
	if id == "" {
		return errNoStreamID
	}
	if err := checkPeerID(id); err != nil {
		return err
	}
	if c.Method() == http.MethodHead {
		return nil // joining would close the stream that has this id
	}
	p := s.newPeer(who, id, c.Query("project"), c.Detail())
	p.note = &note{}
	if s.Draining() && !p.hasTurnsToResume() {
		return errDraining
	}
	if err := s.join(p); err != nil {
		return err
	}
	c.OnDone(p.leave)
	if err := p.resume(c.Header("Last-Event-ID")); err != nil {
		return err
	}
	return c.SSE(downstreams.SSEOptions{Keepalive: keepalive}, func(conn downstreams.Conn) func() {
		p.open(conn, "ready")
		return nil
	})
}

// signal is the payload of the events that are about the connection itself.
type signal struct {
	Time        time.Time `json:"timestamp"`
	Reason      string    `json:"reason,omitempty"`
	UserSession string    `json:"session_id"`
	UserType    string    `json:"user_type"`
	UserID      string    `json:"user_id"`
	Username    string    `json:"username"`
	Peer        string    `json:"stream_id"`
	Tenant      string    `json:"tenant"`
	Project     string    `json:"project"`
}

func (p *peer) signal(name, reason string) *frame {
	to := p.audience
	return &frame{Name: name, Data: marshal(signal{
		time.Now().UTC().Truncate(time.Millisecond), reason, to.UserSession, to.UserType, to.User, to.User, p.id, to.Tenant, to.Project,
	})}
}

// housekeep tells the peers of a drain, and removes the notes of streams that never came back.
func (s *server) housekeep() {
	sweeps := time.NewTicker(time.Hour)
	defer sweeps.Stop()
	for drain := s.DrainStarted(); ; {
		select {
		case <-drain:
			drain = nil
			for _, p := range s.allPeers() {
				p.warn()
			}
		case <-sweeps.C:
			s.sweepNotes(time.Now().Add(-noteLife))
		case <-s.ctx.Done():
			return
		}
	}
}

// closeWait is how long the endings of the last runs may take to reach their peers.
const closeWait = time.Second

func (s *server) close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	giveUpAt := time.Now().Add(closeWait)
	for _, p := range s.allPeers() {
		p.warn()
		for p.isWatching() && p.conn.Context().Err() == nil && time.Now().Before(giveUpAt) {
			time.Sleep(5 * time.Millisecond)
		}
		p.leave()
	}
}
