package kdcube

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

// originOf is the origin of the runs that a peer sends. That of no peer stands for all.
func originOf(peer string) string { return dialect + ":" + peer }

// frame is an event that belongs to no run's sequence, and so has no SSE id.
type frame struct {
	Name string          `json:"name"`
	Data json.RawMessage `json:"data"`
	// outgoing is the same, if it has been made.
	outgoing *event.Frame
}

func keep(f *event.Frame) *frame {
	kept := &frame{Name: string(f.Name), Data: bytes.Clone(f.Data)}
	kept.outgoing = kept.forConn()
	return kept
}

func (f *frame) forConn() *event.Frame {
	if f.outgoing != nil {
		return f.outgoing
	}
	return &event.Frame{Name: []byte(f.Name), Data: f.Data}
}

// peer is one connection. It has no goroutine of its own.
type peer struct {
	server   *server
	room     *room
	home     core.Principal
	id       string
	born     time.Time
	audience translator.Audience
	shaped   bool
	// mayUse is the grant of this connection's credential. Another of the same user may have a wider one.
	mayUse func(tenant string) bool
	// note is nil for a peer that cannot come back under the same id.
	note    *note
	leaving sync.Once

	mu sync.Mutex
	// conn is nil until the peer is open. Frames wait in early until then.
	conn  downstreams.Conn
	early []*frame
	// turns are in the order of their starts. Of each conversation only the first is watched.
	turns []*turn
	// finished holds the last turns that were sent whole.
	finished     []turnKey
	warned, left bool
}

type turn struct {
	run     core.RunInfo
	after   int64
	watcher *core.Watcher
}

type turnKey struct{ tenant, id string }

func keyOf(run *core.RunInfo) turnKey { return turnKey{run.Principal.Tenant, run.ID} }

// remembered is enough turns for every late word of them to have arrived.
const remembered = 64

func (s *server) newPeer(who caller, id, project, detail string) *peer {
	return &peer{
		server: s, home: who.home, id: id, born: time.Now(), audience: who.audience(project), shaped: s.Shaped(dialect, detail), mayUse: who.mayUse,
	}
}

// open greets the client, and sends what has been waiting for it.
func (p *peer) open(conn downstreams.Conn, greetings ...string) {
	p.mu.Lock()
	if p.left {
		p.mu.Unlock()
		conn.Close()
		return
	}
	p.conn = conn
	for _, name := range greetings {
		p.sendLocked(p.signal(name, ""))
	}
	for _, f := range p.early {
		p.sendLocked(f)
	}
	p.early = nil
	p.watchLocked()
	p.mu.Unlock()
	if p.server.Draining() {
		p.warn()
	}
	p.flush()
}

func (p *peer) sendLocked(f *frame) {
	if p.conn != nil {
		p.conn.Send(f.forConn())
	} else if !p.left {
		p.early = append(p.early, f)
	}
}

// flush never blocks.
func (p *peer) flush() {
	p.mu.Lock()
	conn := p.conn
	p.mu.Unlock()
	if conn != nil && !conn.TryFlush() {
		go func() { _ = conn.Flush() }() // a failure ends the stream
	}
}

// warn says once that the server is draining. Live turns go on.
func (p *peer) warn() {
	p.mu.Lock()
	if !p.warned {
		p.warned = true
		p.sendLocked(p.signal("server_shutdown", "draining"))
	}
	p.mu.Unlock()
	p.flush()
}

// tell queues a frame about a conversation. A status is left out where the
// peer's own turns say something newer, or are about to.
func (p *peer) tell(f *frame, conversation string, about turnKey, busy bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	stale := busy && slices.Contains(p.finished, about) ||
		!busy && slices.ContainsFunc(p.turns, func(t *turn) bool { return t.run.Session == conversation })
	if (f.Name != "conv_status" || !stale) && (about.tenant == "" || p.mayUse(about.tenant)) {
		p.sendLocked(f)
	}
}

func (p *peer) sent(run *core.RunInfo) bool {
	id, ours := strings.CutPrefix(run.Origin, originOf(""))
	return ours && (id == p.id || id == "")
}

func (p *peer) knows(key turnKey) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.knowsLocked(key)
}

func (p *peer) knowsLocked(key turnKey) bool {
	return slices.Contains(p.finished, key) || slices.ContainsFunc(p.turns, func(t *turn) bool { return keyOf(&t.run) == key })
}

func (p *peer) isWatching() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.turns) > 0 && p.conn != nil
}

// follow sends a run from its start, once, after the earlier turns of its conversation.
func (p *peer) follow(run core.RunInfo) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.left && p.mayUse(run.Principal.Tenant) && !p.knowsLocked(keyOf(&run)) {
		p.turns = append(p.turns, &turn{run: run})
		p.watchLocked()
	}
}

func (p *peer) watchLocked() {
	if p.conn == nil || p.left {
		return
	}
	for i, t := range p.turns {
		if t.watcher != nil || slices.ContainsFunc(p.turns[:i], func(earlier *turn) bool { return earlier.run.Session == t.run.Session }) {
			continue
		}
		table, audience := p.server.Table(dialect, t.run), p.audience
		audience.Tenant = t.run.Principal.Tenant
		t.watcher = p.server.Engine.Watch(t.run, core.View{
			Encoder: func(run *event.Run) event.Encoder { return translator.NewEncoder(table, run, audience) },
			After:   t.after, Shaped: p.shaped, Summary: true, TurnOnly: true,
			OnEnd: func(complete bool) { p.ended(t, complete) },
		}, p.conn)
	}
	p.saveAfterLocked(noteDelay)
}

// ended hangs up on a turn that cannot be completed here, so that the client reconnects.
func (p *peer) ended(t *turn, complete bool) {
	if !complete {
		p.leave()
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.turns = slices.DeleteFunc(p.turns, func(other *turn) bool { return other == t })
	p.finished = append(p.finished[max(0, len(p.finished)-remembered):], keyOf(&t.run))
	p.watchLocked()
}

// leave closes the connection. Every call returns only once the note is final.
func (p *peer) leave() {
	p.leaving.Do(func() {
		p.mu.Lock()
		p.left = true
		for _, t := range p.turns {
			if t.watcher != nil {
				t.watcher.Stop()
			}
		}
		conn := p.conn
		p.mu.Unlock()
		p.save()
		p.server.part(p)
		if conn != nil {
			conn.Close()
		}
	})
}
