package a2a

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/translators/a2a"
	"github.com/dragoman/dragoman/upstreams"
)

// The wait between two polls grows from the first to the longest.
const firstPoll, longestPoll = 50 * time.Millisecond, 2 * time.Second

// reader reads a link's task, over as many responses as that takes.
type reader struct {
	link    *link
	sink    core.Sink
	decoder *a2a.Decoder
	pump    *upstreams.Pump
	agent   *endpoint

	// These are of the response in hand. refusal is set if it opened with an error.
	method  a2a.Method
	opened  bool
	refusal *a2a.Error
	// taken is true once the agent has replied to the message with anything but an error.
	taken bool
}

func newReader(l *link, sink core.Sink) *reader {
	r := &reader{link: l, sink: sink, decoder: a2a.NewDecoder(l.Table)}
	known := l.ids.Load()
	r.decoder.Context, r.decoder.Task = known.context, known.task
	r.pump = upstreams.NewPump(r.decoder, sink, func(*event.Event) { r.saveIDs() })
	r.pump.Accept, r.pump.Until = r.accept, func() bool {
		r.saveIDs()
		return r.refusal != nil || r.decoder.Asking() || r.method == a2a.Send || r.method == a2a.Get
	}
	return r
}

func (r *reader) saveIDs() {
	if now := (ids{r.decoder.Context, r.decoder.Task}); now != *r.link.ids.Load() {
		r.link.ids.Store(new(now))
		if r.sink.Session(now.String()); now.task != "" {
			r.link.markNamed()
		}
	}
}

// accept keeps back the error with which a response opens: another method may still work.
func (r *reader) accept(frame *event.Frame) bool {
	if !r.opened {
		r.opened = true
		response := translators.Cleaned(frame.Data)
		if problem := translators.Get(response, "error"); translators.IsObject(problem) {
			r.refusal = &a2a.Error{Message: "it refused the call"}
			_ = sonic.Unmarshal(problem, r.refusal) // what does not fit keeps its default
		} else if r.taken && !translators.IsObject(translators.Get(response, "result")) {
			r.refusal = &a2a.Error{Code: a2a.CodeParse, Message: "it was asked for the task, and its reply is none"}
		}
		r.taken = r.taken || r.refusal == nil
	}
	return r.refusal == nil
}

func (r *reader) open(ctx context.Context, method a2a.Method, p params) (upstreams.Source, error) {
	r.method, r.opened, r.refusal = method, false, nil
	return r.link.Client.Stream(ctx, r.agent.request(method, p, &r.link.turn.Caller))
}

// send sends a message once, and reads the reply.
func (r *reader) send(ctx context.Context, compose func(a2a.Version) a2a.Message) (err error) {
	if r.agent, err = r.link.discover(ctx, &r.link.turn.Caller); err != nil {
		return upstreams.NotNow(err)
	}
	if r.link.cancelled.Load() {
		return context.Canceled
	}
	message := compose(r.agent.version)
	message.Context, message.Task = r.decoder.Context, r.decoder.Task
	if r.agent.streams {
		err = r.post(ctx, a2a.Stream, &message)
		if r.refusal == nil || r.refusal.Code != a2a.CodeUnsupported && r.refusal.Code != a2a.CodeNoMethod {
			return err
		}
	}
	r.decoder.Polled = true
	return r.post(ctx, a2a.Send, &message)
}

func (r *reader) post(ctx context.Context, method a2a.Method, message *a2a.Message) error {
	reply, err := r.open(ctx, method, params{Message: message})
	if err != nil {
		return upstreams.NotNow(err)
	}
	defer reply.Close()
	return r.pump.Read(reply)
}

func (r *reader) isOver() bool { return r.pump.Ended() || r.decoder.Asking() }

// finish follows a task that the reply to the message left unfinished. err is how that reply ended.
func (r *reader) finish(ctx context.Context, err error) error {
	_, tooLarge := errors.AsType[*upstreams.TooLargeError](err)
	// An answer whose reply is cut at once may well have arrived, and the task then shows it.
	if !r.isOver() && r.decoder.Task != "" && (r.taken || errors.Is(err, upstreams.ErrCut)) && r.agent != nil && !tooLarge && ctx.Err() == nil {
		err = r.follow(ctx, err)
	}
	switch {
	case r.decoder.Asking():
		return core.ErrParked
	case r.refusal != nil && r.taken && r.refusal.Code == a2a.CodeNoTask:
		err = &core.Failure{Code: "task_lost", Message: "it no longer knows the task", Cause: r.refusal}
	case r.refusal != nil:
		err = &core.Failure{Code: strconv.Itoa(r.refusal.Code), Message: r.refusal.Message}
	case err == nil:
		err = upstreams.ErrEarlyEnd
	}
	if !r.taken && ctx.Err() == nil {
		r.link.known.Store(nil) // the agent may have moved, or changed its version
	}
	return r.pump.End(err)
}

// follow resubscribes, and polls an agent that cannot stream or will not again. It never sends the message twice.
func (r *reader) follow(ctx context.Context, cut error) error {
	read := func(method a2a.Method) error {
		return r.pump.Follow(ctx, r.link.Reconnect, func(ctx context.Context) (upstreams.Source, error) {
			return r.open(ctx, method, params{Task: r.decoder.Task})
		})
	}
	if !r.decoder.Polled {
		r.sink.Reconnecting(cut)
		err := read(a2a.Subscribe)
		if status := upstreams.StatusOf(err); r.refusal == nil && (status < http.StatusBadRequest || status >= http.StatusInternalServerError) {
			return err
		}
	}
	for wait := firstPoll; ; wait = min(wait*5/4, longestPoll) {
		if err := read(a2a.Get); err != nil || r.refusal != nil || r.isOver() {
			return err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
