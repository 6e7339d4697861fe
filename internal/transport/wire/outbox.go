package wire

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/base/defaults"
	"github.com/dragoman/dragoman/internal/transport/rawio"
)

// Why a stream ended: the cause of an Outbox's context, unless a write failed.
var (
	ErrClosed  = errors.New("the stream is closed")
	ErrAborted = errors.New("the stream was cut")
	ErrStalled = errors.New("the client has stopped reading")
	ErrBacklog = errors.New("the client is too far behind")
)

// DefaultBacklog stands for a zero Options.Backlog.
const DefaultBacklog = 64 << 20

// Options configure an Outbox.
type Options struct {
	// Link takes the bytes. TryFlush writes only to a rawio.TryWriter.
	Link Link
	// Frame appends the encoding of a frame to dst. Nil appends the Data alone.
	Frame func(dst []byte, frame *event.Frame) []byte
	// Backlog is how many bytes may wait before one more Send cuts the stream.
	Backlog int
	// Chunked sends each burst as one HTTP/1.1 chunk, and the last chunk on Close.
	Chunked bool
	// Stall is how long the client may accept nothing.
	Stall time.Duration
	// Keepalive, if positive, is the silence after which Filler is sent.
	Keepalive time.Duration
	Filler    []byte
	// OnEnd is called once, with ErrClosed after a clean end. With any other
	// cause it must make a blocked Write on the link return. It must not block.
	OnEnd func(cause error)
}

// Outbox implements Conn over a Link. Frames collect in one buffer while the
// other is written; an Outbox with nothing to send holds neither, and it needs
// no goroutine of its own until Close.
type Outbox struct {
	// writer is held while the link is in use, and is taken before mu.
	writer sync.Mutex

	mu        sync.Mutex
	queue     queue
	closing   bool
	cause     error
	lastWrite time.Duration // since the epoch
	keepalive *time.Timer

	try     rawio.TryWriter
	options Options
	ctx     context.Context
	cancel  context.CancelCauseFunc
}

var epoch = time.Now()

var _ Conn = (*Outbox)(nil)

// NewOutbox returns an open stream. End it with Close or Abort.
func NewOutbox(options Options) *Outbox {
	if options.Stall <= 0 {
		options.Stall = defaults.Stall
	}
	if options.Backlog <= 0 {
		options.Backlog = DefaultBacklog
	}
	if options.Frame == nil {
		options.Frame = func(dst []byte, frame *event.Frame) []byte { return append(dst, frame.Data...) }
	}
	o := &Outbox{options: options, lastWrite: time.Since(epoch), queue: queue{chunked: options.Chunked}}
	o.try, _ = options.Link.(rawio.TryWriter)
	o.ctx, o.cancel = context.WithCancelCause(context.Background())
	if options.Keepalive > 0 {
		o.mu.Lock()
		o.keepalive = time.AfterFunc(options.Keepalive, o.fillSilence)
		o.mu.Unlock()
	}
	return o
}

// Send implements Conn.
func (o *Outbox) Send(frame *event.Frame) {
	if !o.lockIfOpen() {
		return
	}
	defer o.mu.Unlock()
	if size := len(frame.Data); size > budget.Small {
		o.queue.append(o.options.Frame(make([]byte, 0, size+newBufferSize), frame))
	} else {
		buf := o.queue.back()
		buf.bytes = o.options.Frame(buf.bytes, frame)
	}
}

// Append is Send for bytes that are framed already. The parts stay together.
func (o *Outbox) Append(parts ...[]byte) {
	if !o.lockIfOpen() {
		return
	}
	defer o.mu.Unlock()
	for _, part := range parts {
		o.queue.append(part)
	}
}

// lockIfOpen takes mu, unless the stream takes no more.
func (o *Outbox) lockIfOpen() bool {
	o.mu.Lock()
	closing := o.closing
	if !closing && o.queue.size() <= o.options.Backlog {
		return true
	}
	o.mu.Unlock()
	if !closing {
		o.end(ErrBacklog)
	}
	return false
}

// Buffered implements Conn.
func (o *Outbox) Buffered() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.queue.size()
}

// TryFlush implements Conn with at most one system call. Once the stream has
// ended it returns false, which leads the caller to Flush and its error.
func (o *Outbox) TryFlush() bool {
	if !o.writer.TryLock() {
		return false
	}
	defer o.writer.Unlock()
	if o.try == nil {
		return o.Buffered() == 0 && o.ctx.Err() == nil
	}
	burst, err := o.nextBurst()
	if len(burst) == 0 {
		return err == nil
	}
	n, err := o.try.TryWrite(burst)
	return o.wrote(n, err)
}

// Flush implements Conn.
func (o *Outbox) Flush() error {
	o.writer.Lock()
	defer o.writer.Unlock()
	for {
		burst, err := o.nextBurst()
		if len(burst) == 0 {
			return err
		}
		if o.wrote(o.write(burst)) {
			return nil
		}
	}
}

// write turns a panic of the link into an error, since Flush also runs on timers.
func (o *Outbox) write(burst []byte) (n int, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	return Write(o.options.Link, burst, o.options.Stall)
}

// nextBurst returns the bytes to write next, or why the stream has ended.
func (o *Outbox) nextBurst() ([]byte, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.queue.front(), o.cause
}

// wrote records the outcome of a write and reports whether all has been sent.
func (o *Outbox) wrote(n int, err error) bool {
	if err != nil {
		o.end(fmt.Errorf("write to the client: %w", err))
		return false
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.cause != nil {
		return false
	}
	if o.keepalive != nil {
		o.lastWrite = time.Since(epoch)
	}
	o.queue.advance(n)
	return o.queue.size() == 0
}

// fillSilence runs on the keepalive timer, which writes never have to reset.
func (o *Outbox) fillSilence() {
	o.mu.Lock()
	wait := o.lastWrite + o.options.Keepalive - time.Since(epoch)
	o.mu.Unlock()
	if wait <= 0 {
		wait = o.options.Keepalive
		o.Append(o.options.Filler)
		_ = o.Flush() // A failure ends the stream.
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.closing {
		o.keepalive.Reset(wait)
	}
}

// Close implements Conn.
func (o *Outbox) Close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closing {
		return
	}
	o.closing = true
	o.queue.finish()
	go func() {
		_ = o.Flush() // A failure ends the stream first, with its own cause.
		o.end(ErrClosed)
	}()
}

// Abort implements Conn.
func (o *Outbox) Abort() { o.end(ErrAborted) }

// Context implements Conn. Its cause says why the stream ended.
func (o *Outbox) Context() context.Context { return o.ctx }

// Wait blocks until the stream has ended and the link is no longer in use. It
// returns nil after a clean end, and otherwise the cause.
func (o *Outbox) Wait() error {
	<-o.ctx.Done()
	if err := o.Flush(); !errors.Is(err, ErrClosed) {
		return err
	}
	return nil
}

func (o *Outbox) end(cause error) {
	o.mu.Lock()
	if o.cause != nil {
		o.mu.Unlock()
		return
	}
	o.cause, o.closing = cause, true
	o.queue = queue{} // Not pooled: a write may still be reading from it.
	if o.keepalive != nil {
		o.keepalive.Stop()
	}
	o.mu.Unlock()
	if o.options.OnEnd != nil {
		o.options.OnEnd(cause)
	}
	o.cancel(cause)
}
