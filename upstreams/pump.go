package upstreams

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/events/tally"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// Source is a connection that frames come from.
type Source interface {
	Next(*event.Frame) error
	// BeforeRead sets what Next calls before it waits on the network.
	BeforeRead(func())
	Close() error
}

// Waiter is a [Source] with a cheaper way to wait than within Next.
type Waiter interface {
	// WhileReady calls step, perhaps on another goroutine, each time that Next
	// would not wait, until step returns false. It may also stop by itself.
	WhileReady(step func() bool)
}

// Pump passes frames from a connection, through a decoder, into the core. It
// serves one run, over any number of connections.
type Pump struct {
	// Accept, if set, sees each frame first, and returns false to skip it.
	Accept func(*event.Frame) bool
	// Until, if set, is asked after each frame whether to stop before the ending.
	Until func() bool

	decoder event.Decoder
	sink    core.Sink
	emit    func(*event.Event)
	frame   event.Frame
	tally   tally.Tally
	ended   bool

	// These are of the Read in progress.
	source  Source
	stopped bool
	// behind is true when the sink wants the reading to wait for the store.
	behind bool
	err    error
}

// ErrEarlyEnd reports a stream that ended in good order before its run did.
var ErrEarlyEnd = errors.New("its stream ended before the run did")

// NewPump returns a pump. see, which may be nil, is shown each event before the core is.
func NewPump(decoder event.Decoder, sink core.Sink, see func(*event.Event)) *Pump {
	p := &Pump{decoder: decoder, sink: sink}
	p.emit = func(e *event.Event) {
		p.tally.Event(e)
		p.ended = p.ended || e.Kind.Ends() && !e.Has(event.FieldChild)
		if see != nil {
			see(e)
		}
		sink.Event(e)
	}
	return p
}

// Ended reports whether the run's ending has passed.
func (p *Pump) Ended() bool { return p.ended }

// Emit adds an event that no frame carried.
func (p *Pump) Emit(e *event.Event) { p.emit(e) }

// Read takes frames until the ending, or until Until says so, and leaves the source open.
func (p *Pump) Read(source Source) error {
	waiter, _ := source.(Waiter)
	if sink, ok := p.sink.(interface{ TryFlush() bool }); ok && waiter != nil {
		source.BeforeRead(func() { p.behind = !sink.TryFlush() }) // the waiter's goroutine may serve other runs
	} else {
		source.BeforeRead(p.sink.Flush)
	}
	defer p.sink.Flush()
	p.source, p.stopped, p.err = source, p.ended, nil
	step := p.step
	for !p.stopped {
		if waiter != nil {
			waiter.WhileReady(step)
		}
		if p.behind {
			p.behind = false
			p.sink.Flush()
		} else if !p.stopped {
			p.step()
		}
	}
	if errors.Is(p.err, io.EOF) {
		return ErrEarlyEnd
	}
	return p.err
}

func (p *Pump) step() (goesOn bool) {
	if p.err = p.source.Next(&p.frame); p.err != nil {
		p.stopped = true
		return false
	}
	if len(p.frame.Data) > largeFrame {
		defer p.holdCopies()()
	}
	if p.Accept == nil || p.Accept(&p.frame) {
		err := p.decoder.Decode(&p.frame, p.emit)
		if p.tally.Frame(&p.frame, err); err != nil {
			p.sink.Malformed(tally.Skip(&p.frame, err))
		}
	}
	p.stopped = p.Until != nil && p.Until() || p.ended
	return !p.stopped && !p.behind
}

const (
	// largeFrame is more than a [Stream] reads on the loop that all runs share, where nothing may wait.
	largeFrame = 4 * budget.Small
	// frameCopies are the decoder's, the log's, the batch and the store's.
	frameCopies = 4
)

// holdCopies waits for the memory that the frame takes on its way to the store. release waits for it to get there.
func (p *Pump) holdCopies() (release func()) {
	hold := budget.Process.Hold(budget.Storing, "")
	_ = hold.Set(context.Background(), frameCopies*len(p.frame.Data)) // nothing interrupts it
	return func() {
		defer hold.Close()
		p.frame = event.Frame{}
		p.sink.Flush()
	}
}

// End lets the decoder emit what it held back. It returns nil if the run has then ended, and otherwise cause.
func (p *Pump) End(cause error) error {
	if !p.ended {
		p.decoder.End(p.emit)
		p.sink.Flush()
	}
	if p.ended {
		return nil
	}
	if err := p.tally.Err(); err != nil && errors.Is(cause, ErrEarlyEnd) && p.tally.Frames() > 0 {
		return err
	}
	return cause
}

// Succeed is End for a dialect whose only ending is the orderly end of its
// reply. The run then succeeds, unless no frame of it was understood.
func (p *Pump) Succeed() error {
	if p.End(ErrEarlyEnd) == nil {
		return nil
	}
	if err := p.tally.Err(); err != nil {
		return err
	}
	p.emit(event.New(event.Done))
	p.sink.Flush()
	return nil
}

// Follow reads a run that the agent can replay. dial opens the stream after
// what has been accepted so far. Follow dials again after a cut, until patience
// has passed with no new frame and no connection that held, or until the agent
// refuses for good. The caller then calls [Pump.End].
func (p *Pump) Follow(ctx context.Context, patience time.Duration, dial func(context.Context) (Source, error)) error {
	var backoff remote.Backoff
	giveUpAt := time.Now().Add(patience)
	for {
		before := p.tally.Frames()
		held, err := p.readOnce(ctx, max(time.Until(giveUpAt), time.Second), dial)
		if err == nil || ctx.Err() != nil || !mayPass(err) {
			return err
		}
		if p.tally.Frames() > before || held > patience/2 {
			giveUpAt = time.Now().Add(patience)
			backoff.Reset()
		}
		p.sink.Reconnecting(err)
		waiting, cancel := context.WithDeadline(ctx, giveUpAt)
		expired := backoff.Wait(waiting, err)
		cancel()
		if expired != nil {
			return fmt.Errorf("its stream did not come back within %v: %w", patience, err)
		}
	}
}

func (p *Pump) readOnce(ctx context.Context, limit time.Duration, dial func(context.Context) (Source, error)) (held time.Duration, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	timer := time.AfterFunc(limit, cancel)
	source, err := dial(ctx)
	if !timer.Stop() && err != nil {
		err = fmt.Errorf("%w: it did not open the stream in time", remote.ErrUnreachable)
	}
	if err != nil {
		return 0, err
	}
	defer source.Close()
	opened := time.Now()
	err = p.Read(source)
	return time.Since(opened), err
}

// mayPass tells a failure that another attempt could get past.
func mayPass(err error) bool {
	if _, tooLarge := errors.AsType[*sse.TooLargeError](err); tooLarge || errors.Is(err, remote.ErrNotStream) {
		return false
	}
	status := remote.StatusOf(err)
	return status == 0 || status == http.StatusRequestTimeout || status == http.StatusTooManyRequests || status >= 500
}

// overloadRetries is how often an agent that is limiting or overloaded is asked again.
const overloadRetries = 3

// NotNow marks the refusals after which a turn has certainly not started, and
// may be sent again: 409, 429, 529, and a 503 that names a wait, since a bare one
// may be a gateway's that has passed the turn on. Other errors stay as they are.
func NotNow(err error) error {
	refusal, ok := errors.AsType[*remote.StatusError](err)
	switch {
	case !ok:
	case refusal.Status == http.StatusConflict:
		return &core.NotNow{After: refusal.RetryAfter, Cause: err}
	case refusal.Status == http.StatusTooManyRequests, refusal.Status == remote.StatusOverloaded,
		refusal.Status == http.StatusServiceUnavailable && refusal.RetryAfter > 0:
		return &core.NotNow{After: cmp.Or(refusal.RetryAfter, 250*time.Millisecond), Cause: err, Retries: overloadRetries}
	}
	return err
}
