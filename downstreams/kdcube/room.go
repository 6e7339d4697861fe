package kdcube

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
)

// room holds one user's peers on this replica, and listens for them all.
type room struct {
	server *server
	home   core.Principal
	// members counts the peers that have joined and not parted, under the server's lock.
	members int

	// listening guards stops. It is never taken by a subscription's callback, which must not block.
	listening sync.Mutex
	stops     map[string]func() // by tenant, and under "" the room's own topic

	mu    sync.Mutex
	peers map[string]*peer
	// news waits to be told to the peers that did not send it.
	news    []core.Activity
	telling bool
}

// notice is a word to a peer, on whichever replica it is.
type notice struct {
	// Peer is empty for every peer of the user.
	Peer   string `json:"peer,omitempty"`
	Tenant string `json:"tenant,omitempty"`
	// Replaced is when another connection took the peer's id.
	Replaced time.Time `json:"replaced,omitzero"`
	// Frame is to be sent. For a status, the next three say what it is about.
	Frame        *frame `json:"frame,omitempty"`
	Conversation string `json:"conversation,omitempty"`
	Turn         string `json:"turn,omitempty"`
	Busy         bool   `json:"busy,omitempty"`
	// Run is to be followed.
	Run *core.RunInfo `json:"run,omitempty"`
}

func topic(home core.Principal) core.Key { return core.Key{dialect, "peers", home.Tenant, home.User} }

// post is best effort, as delivery to a KDCube peer always is.
func (s *server) post(home core.Principal, n notice) {
	if err := s.Cluster.Publish(topic(home), marshal(n)); err != nil {
		s.Log.Warn().Err(err).Msg("an event did not reach a KDCube peer")
	}
}

// join puts a peer in its room, in place of any that has its id.
func (s *server) join(p *peer) error {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return errDraining
	}
	r := s.rooms[p.home]
	if r == nil {
		r = &room{server: s, home: p.home, stops: map[string]func(){}, peers: map[string]*peer{}}
		s.rooms[p.home] = r
	}
	r.members++
	p.room = r
	s.mu.Unlock()
	if err := r.listen(p.audience.Tenant); err != nil {
		s.part(p)
		return err
	}
	r.mu.Lock()
	old := r.peers[p.id]
	r.peers[p.id] = p
	r.mu.Unlock()
	if old != nil {
		old.leave()
	}
	return nil
}

func (s *server) part(p *peer) {
	r := p.room
	r.mu.Lock()
	if r.peers[p.id] == p {
		delete(r.peers, p.id)
	}
	r.mu.Unlock()
	s.mu.Lock()
	r.members--
	empty := r.members == 0
	if empty {
		delete(s.rooms, r.home)
	}
	s.mu.Unlock()
	if empty {
		r.listening.Lock()
		defer r.listening.Unlock()
		for _, stop := range r.stops {
			stop()
		}
		r.stops = nil
	}
}

func (s *server) allPeers() (all []*peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.rooms {
		all = append(all, r.find("")...)
	}
	return all
}

// find returns the peer with an id, or all for none.
func (r *room) find(id string) []*peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	if id == "" {
		return slices.Collect(maps.Values(r.peers))
	}
	if p := r.peers[id]; p != nil {
		return []*peer{p}
	}
	return nil
}

// listen subscribes to the room's notices, and to the user's runs in a tenant.
func (r *room) listen(tenant string) error {
	r.listening.Lock()
	defer r.listening.Unlock()
	if r.stops == nil || r.stops[tenant] != nil {
		return nil
	}
	if r.stops[""] == nil {
		stop, err := r.server.Cluster.Subscribe(topic(r.home), r.hearNotice)
		if err != nil {
			return errNoStore
		}
		r.stops[""] = stop
	}
	stop, err := r.server.Engine.Subscribe(core.Principal{Tenant: tenant, User: r.home.User}, "", r.hearActivity)
	if err == nil {
		r.stops[tenant] = stop
	}
	return err
}

func (r *room) hearNotice(data []byte) {
	var n notice
	if sonic.ConfigStd.Unmarshal(data, &n) != nil {
		return
	}
	peers := r.find(n.Peer)
	if n.Run != nil && len(peers) > 0 {
		n.Run.Principal = core.Principal{Tenant: n.Tenant, User: r.home.User}
		go func() { _ = r.listen(n.Tenant) }() // without it only later turns of that tenant's queue are missed
	}
	for _, p := range peers {
		if p.born.Before(n.Replaced) {
			go p.leave()
		}
		if n.Frame != nil {
			p.tell(n.Frame, n.Conversation, turnKey{n.Tenant, n.Turn}, n.Busy)
			p.flush()
		}
		if n.Run != nil && n.Run.State != core.StateQueued {
			p.follow(*n.Run)
		}
	}
}

// hearActivity also follows a run that has ended unheard of, as a queued one does when it is stopped.
func (r *room) hearActivity(activity core.Activity) {
	if activity.Change == core.ChangeQuestions || activity.Run.Parent != "" {
		return
	}
	var senders []*peer
	if id, ours := strings.CutPrefix(activity.Run.Origin, originOf("")); ours {
		senders = r.find(id)
	}
	for _, p := range senders {
		p.follow(activity.Run)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.peers) > len(senders) && len(r.news) < maxNews {
		if r.news = append(r.news, activity); !r.telling {
			r.telling = true
			go r.broadcast()
		}
	}
}
