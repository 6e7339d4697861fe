package kdcube

import (
	"slices"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

// maxNews bounds what a room has yet to broadcast. Past it, peers must ask for a status.
const maxNews = 4096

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
		peers := r.find("")
		for _, activity := range batch {
			r.spread(activity, peers)
		}
		for _, p := range peers {
			p.flush()
		}
	}
}

func (r *room) spread(activity core.Activity, peers []*peer) {
	run, key := &activity.Run, keyOf(&activity.Run)
	others := slices.DeleteFunc(slices.Clone(peers), func(p *peer) bool { return p.audience.Tenant != key.tenant || p.sent(run) || p.knows(key) })
	if len(others) == 0 {
		return
	}
	var frames collector
	busy := activity.Change == core.ChangeStarted
	if busy {
		start := event.New(event.Start)
		start.Time = time.Now().UnixMilli()
		r.server.encoder(others[0].audience, run.Session, run.ID).Status(start, frames.Send)
	} else {
		r.collectEnding(run, others[0].audience, &frames)
	}
	for _, p := range others {
		for _, f := range frames {
			p.tell(f, run.Session, key, busy)
		}
	}
}

// collectEnding reads a finished run, and not a live one, which watching would keep from being abandoned.
func (r *room) collectEnding(run *core.RunInfo, to translator.Audience, frames *collector) {
	table, done := r.server.Table(dialect, *run), make(chan struct{})
	r.server.Engine.Watch(*run, core.View{
		Encoder: func(run *event.Run) event.Encoder {
			return translator.Bystander{Encoder: translator.NewEncoder(table, run, to)}
		},
		OnEnd: func(bool) { close(done) },
	}, frames)
	<-done
}

// collector is a client that keeps its frames.
type collector []*frame

func (c *collector) Send(f *event.Frame) { *c = append(*c, keep(f)) }
func (*collector) TryFlush() bool        { return true }
func (*collector) Flush() error          { return nil }
func (*collector) Close()                {}
func (*collector) Abort()                {}
