package hermes

import (
	"context"
	"net/url"
	"strconv"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	translator "github.com/dragoman/dragoman/translators/hermes"
	"github.com/dragoman/dragoman/upstreams"
)

// titleWait is how long a finished turn waits for stream_end. The title before it costs a model call.
const titleWait = 3 * time.Second

type link struct {
	*upstream
	turn *core.Turn
	// stream is empty if the server has suppressed the turn.
	stream string
	before totals

	mu      sync.Mutex
	session string
}

func (u *upstream) newLink(turn *core.Turn, handle core.Handle) *link {
	return &link{upstream: u, turn: turn, stream: handle.Run, session: handle.Session}
}

func (l *link) Handle() core.Handle {
	l.mu.Lock()
	defer l.mu.Unlock()
	return core.Handle{Session: l.session, Run: l.stream}
}

func (l *link) setSession(id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.session = id
}

func (l *link) post(ctx context.Context, path string, body, reply any) error {
	return l.logins.call(ctx, l.turn, upstreams.Request{Path: path, JSON: body}, reply)
}

func (l *link) Read(ctx context.Context, sink core.Sink) error {
	if l.stream == "" {
		sink.Event(event.New(event.Done))
		return nil
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	r := &reader{link: l, sink: sink, decoder: translator.NewDecoder(l.Table), stop: stop}
	p := upstreams.NewPump(r.decoder, sink, r.see)
	p.Accept, p.Until = r.cursor.accept, r.boundSettling
	err := p.Follow(ctx, l.Reconnect, r.dial)
	if r.settling != nil {
		r.settling.Stop()
	}
	return p.End(err)
}

// reader is the state of one Read, and the source of its current connection.
type reader struct {
	*upstreams.Stream
	link     *link
	sink     core.Sink
	decoder  *translator.Decoder
	cursor   cursor
	named    string
	stop     context.CancelFunc
	settling *time.Timer
}

// dial always asks for a replay: without one, a live stream skips the frames that another reader took.
func (r *reader) dial(ctx context.Context) (upstreams.Source, error) {
	l := r.link
	query := url.Values{"stream_id": {l.stream}, "replay": {"1"}, "after_seq": {strconv.FormatInt(r.cursor.reopen(), 10)}}
	err := l.logins.send(ctx, l.turn, upstreams.Request{Path: "/api/chat/stream", Query: query}, func(request upstreams.Request) (err error) {
		r.Stream, err = l.Client.StreamAs(ctx, request, upstreams.OnlySSE)
		return err
	})
	return r, err
}

// Next gives up on a stream that ends after done: only a title could still come.
func (r *reader) Next(frame *event.Frame) error {
	err := r.Stream.Next(frame)
	if err != nil && r.decoder.Settling() {
		r.stop()
	}
	return err
}

func (r *reader) boundSettling() bool {
	if r.settling == nil && r.decoder.Settling() {
		r.settling = time.AfterFunc(titleWait, r.stop)
	}
	return false
}

// see runs before the core gets an event, so the next turn finds a session's new id.
func (r *reader) see(e *event.Event) {
	if e.Kind == event.Usage && !e.Has(event.FieldChild) {
		r.link.before.deduct(e)
	}
	if id := r.decoder.Session(); id != r.named {
		r.named = id
		r.link.setSession(id)
		r.sink.Session(id)
	}
}
