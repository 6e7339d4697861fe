package kdcube

import (
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

// maxNews bounds what a room has yet to broadcast. Past it, peers must ask for a status.
const maxNews = 4096

// After a batch a room rests for each of its peers, up to a limit. So
// a user with many peers and many runs does not cost the product of the two in writes.
const (
	restPerPeer = time.Millisecond
	longestRest = time.Second
)

// broadcast sends the session-wide events of runs to the peers that do not
// follow them. Each is encoded once, and a batch is one write to each peer.
func (r *room) broadcast() {
	for {
		r.mu.Lock()
		batch := r.news
		r.news, r.telling = nil, len(batch) > 0
		r.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		peers, bulletins := r.find(""), make([]bulletin, len(batch))
		for i := range batch {
			bulletins[i].Activity = &batch[i]
		}
		for _, p := range peers {
			for i := range bulletins {
				bulletins[i].tell(p)
			}
			p.flush()
		}
		r.server.Sleep(min(time.Duration(len(peers))*restPerPeer, longestRest))
	}
}

// bulletin is an activity, and its frames once some peer has needed them.
type bulletin struct {
	*core.Activity
	frames  []*frame
	encoded bool
}

func (b *bulletin) tell(p *peer) {
	key := keyOf(&b.Run)
	if p.audience.Tenant != key.tenant || p.sent(&b.Run) || p.knows(key) {
		return
	}
	if !b.encoded {
		b.encode(p.server.encoder(p.audience, b.Run.Session, b.Run.ID))
	}
	for _, f := range b.frames {
		p.tell(f, b.Run.Session, key, b.Change == core.ChangeStarted)
	}
}

func (b *bulletin) encode(encoder *translator.Encoder) {
	b.encoded = true
	collect := func(f *event.Frame) { b.frames = append(b.frames, keep(f)) }
	if b.Change == core.ChangeStarted {
		start := event.New(event.Start)
		start.Time = time.Now().UnixMilli()
		encoder.Status(start, collect)
	}
	for _, e := range b.Highlights {
		encoder.Share(e, collect)
	}
}
