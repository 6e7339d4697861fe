package kdcube

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/kdcube"
	"github.com/dragoman/dragoman/upstreams"
)

const (
	// sideLinger is how long a side stream outlives its last call and its last event.
	sideLinger  = 2 * time.Minute
	sideTimeout = 10 * time.Second
)

// side is a stream toward an agent that stands in for one peer, on the replica that relays its calls.
type side struct {
	// header and err are set when ready is closed.
	ready  chan struct{}
	header http.Header
	err    error
	cancel context.CancelFunc

	// These belong to the server's lock.
	calls int
	idle  *time.Timer
}

type sideKey struct {
	home           core.Principal
	peer, upstream string
}

// addressPeer replaces the peer that a call names by that peer's side stream.
func (s *server) addressPeer(c *downstreams.Call, who caller, route core.Route, header http.Header) error {
	key := sideKey{who.home, c.Header(streamHeader), route.Name}
	if err := checkPeerID(key.peer); err != nil || key.peer == "" {
		return err
	}
	stream, err := s.useSide(key, who, route.Upstream.(integrator))
	if err != nil {
		return err
	}
	c.OnDone(func() { s.touchSide(stream, -1) })
	if <-stream.ready; stream.err != nil {
		return s.badGateway(route, stream.err)
	}
	maps.Copy(header, stream.header)
	return nil
}

func (s *server) useSide(key sideKey, who caller, agent integrator) (*side, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if stream := s.sides[key]; stream != nil {
		stream.calls++
		return stream, nil
	}
	if s.closed {
		return nil, errDraining
	}
	release, err := s.OpenStream(who.Identity)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(s.ctx)
	stream := &side{ready: make(chan struct{}), cancel: cancel, calls: 1}
	stream.idle = time.AfterFunc(sideLinger, func() { s.dropSide(key, stream, false) })
	s.sides[key] = stream
	s.Go(func() {
		defer release()
		defer s.dropSide(key, stream, true)
		var source upstreams.Source
		timeout := time.AfterFunc(sideTimeout, cancel)
		source, stream.header, stream.err = agent.Listen(ctx, &who.Caller)
		timeout.Stop()
		if close(stream.ready); stream.err == nil {
			s.forward(key, stream, source)
		}
	})
	return stream, nil
}

func (s *server) touchSide(stream *side, calls int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if stream.calls += calls; stream.idle != nil {
		stream.idle.Reset(sideLinger)
	}
}

func (s *server) dropSide(key sideKey, stream *side, ended bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sides[key] == stream && (ended || stream.calls == 0) {
		delete(s.sides, key)
		stream.idle.Stop()
		stream.idle = nil
		stream.cancel()
	}
}

// Users who reach an agent with one credential share a user session there, so
// its session-wide events may be anybody's. Their own come with their turns.
var sessionWide = []string{"conv.status", "chat.conversation.title", "accounting.usage"}

func (s *server) forward(key sideKey, stream *side, source upstreams.Source) {
	defer source.Close()
	var f event.Frame
	for source.Next(&f) == nil && string(f.Name) != "server_shutdown" {
		data := translator.Scrub(f.Data)
		typ := translators.Text(translators.Get(data, "type"))
		if typ == "" || slices.Contains(sessionWide, typ) || translators.IsObject(translators.Get(data, "subagent")) {
			continue
		}
		own := slices.Concat([]byte(`{"conversation":{"session_id":"`), []byte(userSession(key.home)), []byte(`"}}`))
		s.post(key.home, notice{Peer: key.peer, Frame: &frame{Name: string(f.Name), Data: translators.AppendMerged(nil, own, data)}})
		s.touchSide(stream, 0)
	}
}
