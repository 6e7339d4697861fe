package table

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	translator "github.com/dragoman/dragoman/translators/table"
	"github.com/dragoman/dragoman/upstreams"
)

// link is one turn, or the part of it between two parkings: a request, its reply, and the reply to each answer.
type link struct {
	*upstream
	ctx     context.Context // Start's, under which replies are read
	turn    *core.Turn
	model   string
	session session
	kept    mapping.Kept
	decoder *translator.Decoder
	// earlier is set on the link of a run that was parked.
	earlier *parked

	mu      sync.Mutex
	changed chan struct{} // closed and replaced when kept or what follows changes
	stage   stage
	reply   upstreams.Source // the one being read, or nil
	// carried holds the prompts whose reply has ended.
	carried    []string
	deliveries []delivery
	// answering counts the calls of Answer under way. answered is true after the first, and closed once the run is parked.
	answering        int
	answered, closed bool
}

// stage is how far the turn has got at the agent.
type stage int

const (
	unsent    stage = iota
	sending         // it may have the turn
	running         // it has the turn
	over            // it had the turn, and nothing more is read
	withdrawn       // it never had the turn
)

func (u *upstream) newLink(ctx context.Context, turn *core.Turn) *link {
	l := &link{upstream: u, ctx: ctx, turn: turn, model: u.model(turn.Agent), changed: make(chan struct{})}
	openedWith := ""
	if u.open.Uses("model") {
		openedWith = l.model
	}
	l.session = loadSession(turn.Session, openedWith, &l.kept)
	l.decoder = translator.NewDecoder(u.Table, &l.kept)
	return l
}

func (l *link) Handle() core.Handle {
	return core.Handle{Session: l.session.stored(&l.kept, l.lasting, l.parked())}
}

// update changes the link's shared state, and wakes those who wait for that.
func (l *link) update(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	close(l.changed)
	l.changed = make(chan struct{})
}

// await reports whether ready, which runs under the lock, became true before ctx ended.
func (l *link) await(ctx context.Context, ready func() bool) bool {
	for {
		l.mu.Lock()
		isReady, changed := ready(), l.changed
		l.mu.Unlock()
		if isReady {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

func (l *link) Read(ctx context.Context, sink core.Sink) error {
	// A value is saved when it first comes, and its last state at the end of each reply.
	save := func() { sink.Session(l.Handle().Session) }
	l.kept.OnNew = func() {
		save()
		l.update(func() {})
	}
	defer l.update(func() { l.stage = max(l.stage, over) })
	reply, err := l.begin(ctx)
	if l.earlier == nil && l.wasForgotten(err) {
		sink.Session(l.session.ID)
		return &core.Failure{Code: "session_lost", Message: "the agent no longer knows this conversation; the next message starts a new one", Cause: err}
	} else if err != nil {
		return err
	}
	p := upstreams.NewPump(l.decoder, sink, func(e *event.Event) {
		if e.Kind.Ends() {
			save()
		}
	})
	if l.answer != nil && !l.answer.IsMessage() {
		p.Until = l.paused
	}
	for reply != nil {
		l.update(func() { l.reply = reply })
		cause := p.Read(reply)
		_ = reply.Close() // nothing more is wanted from it
		if p.Ended() {
			return nil
		}
		save()
		done := l.decoder.TakeDone()
		if reply, err = l.next(ctx, cause); err != nil {
			return p.End(err)
		} else if reply == nil {
			return l.end(p, done, cause)
		}
	}
	return nil
}

// paused reports whether a success has ended the reply. It tells Answer so before any client can have seen the question.
func (l *link) paused() bool {
	if !l.decoder.Paused() {
		return false
	}
	l.update(func() { l.carried = l.decoder.Asking() })
	return true
}

// end ends a run that has no more replies. done is the success that waited for an answer, if any.
func (l *link) end(p *upstreams.Pump, done *event.Event, cause error) error {
	switch {
	case cause == nil:
		p.Emit(done)
	case errors.Is(cause, upstreams.ErrEarlyEnd) && l.Table.EndsAtClose() && l.earlier != nil:
		p.Emit(event.New(event.Done)) // the run has been understood before, so the reply to an answer may well be empty
	case errors.Is(cause, upstreams.ErrEarlyEnd) && l.Table.EndsAtClose():
		return p.Succeed()
	}
	return p.End(cause)
}

// begin sends the turn, or the answers to a parked one, and returns the reply that has its events.
func (l *link) begin(ctx context.Context) (reply upstreams.Source, err error) {
	if l.earlier != nil {
		if err := l.decoder.Recall(l.said); err != nil {
			return nil, err
		}
		return l.next(ctx, nil)
	}
	advance := func(from, to stage) (moved bool) {
		l.update(func() {
			if moved = l.stage == from; moved {
				l.stage = to
			}
		})
		return moved
	}
	if !advance(unsent, sending) {
		return nil, context.Canceled
	}
	if l.stream == nil {
		reply, err = l.dial(ctx, l.request, nil)
	} else {
		err = l.fetchIDs(ctx, l.request)
	}
	if err != nil {
		if !errors.Is(err, upstreams.ErrCut) && !errors.Is(err, io.ErrUnexpectedEOF) {
			advance(sending, withdrawn)
		}
		return nil, upstreams.NotNow(err)
	}
	if advance(sending, running); l.stream == nil {
		return reply, nil
	}
	return l.dialStream(ctx)
}

// wasForgotten reports whether the agent refused a request that named a session of an earlier turn.
func (l *link) wasForgotten(err error) bool {
	if !l.Table.MeansForgotten(upstreams.StatusOf(err)) || l.session.isNew {
		return false
	}
	return l.session.Opened || slices.ContainsFunc(l.request.ReadsKept(), func(name string) bool { return l.session.Kept[name] != nil })
}
