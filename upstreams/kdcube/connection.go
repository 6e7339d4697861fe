package kdcube

import (
	"bytes"
	"context"
	"sync"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/upstreams"
)

// connection is a stream or socket that may outlive a turn. While no turn reads
// it, a goroutine does, which answers pings and takes acks. A read cannot be
// interrupted, so that goroutine hands over with the first frame that it gets.
type connection struct {
	identity
	source upstreams.Source
	// life ends with the connection.
	life   context.Context
	hangUp context.CancelFunc
	// holdLimit bounds the bytes that wait for a turn's reader.
	holdLimit int

	// These belong to the current turn.
	unbind     func() bool
	beforeRead func()
	direct     bool // it has taken over from the goroutine

	mu       sync.Mutex
	stage    stage
	held     []event.Frame
	heldSize int
	// stopped is closed when the goroutine has. It is nil while there is none.
	stopped chan struct{}
	err     error
}

// stage says what the goroutine does with a frame.
type stage int

const (
	betweenTurns stage = iota // drop it
	sending                   // hold it, since the ack that names the turn is still to come
	reading                   // hold it, and stop
)

// bind makes the connection end with ctx, in place of the context before.
func (c *connection) bind(ctx context.Context) {
	if c.unbind != nil {
		c.unbind()
	}
	c.unbind = context.AfterFunc(ctx, c.hangUp)
}

// enter moves to a stage. It reports whether the connection is still open.
func (c *connection) enter(next stage) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stage = next; next == betweenTurns {
		c.held, c.heldSize, c.beforeRead = nil, 0, nil
	}
	if next != reading && c.stopped == nil && c.err == nil {
		c.source.BeforeRead(func() {})
		c.direct, c.stopped = false, make(chan struct{})
		go c.readAhead()
	}
	return c.err == nil && c.life.Err() == nil
}

func (c *connection) readAhead() {
	var frame event.Frame
	err := c.source.Next(&frame)
	for c.take(&frame, err) {
		err = c.source.Next(&frame)
	}
	if err != nil {
		_ = c.Close()
	}
}

func (c *connection) take(frame *event.Frame, err error) (goOn bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch c.err = err; {
	case err != nil:
	case c.stage == betweenTurns:
		if announcesShutdown(frame) {
			c.hangUp()
		}
		return true
	default:
		c.held = append(c.held, event.Frame{Name: bytes.Clone(frame.Name), ID: bytes.Clone(frame.ID), Data: bytes.Clone(frame.Data)})
		if c.heldSize += len(frame.Name) + len(frame.ID) + len(frame.Data); c.stage == sending && c.heldSize < c.holdLimit {
			return true
		}
	}
	close(c.stopped)
	c.stopped = nil
	return false
}

func announcesShutdown(frame *event.Frame) bool { return string(frame.Name) == "server_shutdown" }

// Next may be called once the stage is reading.
func (c *connection) Next(frame *event.Frame) error {
	for !c.direct {
		c.mu.Lock()
		held, stopped, err := c.held, c.stopped, c.err
		if len(held) > 0 {
			*frame, held[0], c.held = held[0], event.Frame{}, held[1:]
		}
		c.mu.Unlock()
		switch {
		case len(held) > 0:
			return nil
		case err != nil:
			return err
		case stopped == nil:
			c.direct = true
			c.BeforeRead(c.beforeRead)
		default:
			if c.beforeRead != nil {
				c.beforeRead()
			}
			<-stopped
		}
	}
	return c.source.Next(frame)
}

func (c *connection) BeforeRead(hook func()) {
	if c.beforeRead = hook; c.direct && hook != nil {
		c.source.BeforeRead(hook)
	}
}

// WhileReady implements [upstreams.Waiter].
func (c *connection) WhileReady(step func() bool) {
	if waiter, ok := c.source.(upstreams.Waiter); ok && c.direct {
		waiter.WhileReady(step)
	}
}

// Close is goroutine-safe, and may be called again.
func (c *connection) Close() error {
	defer c.hangUp()
	return c.source.Close()
}
