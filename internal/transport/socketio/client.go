package socketio

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// transport carries a client's Engine.IO packets.
type transport interface {
	Read() (data []byte, binary bool, err error)
	WriteText(data []byte) error
	WriteBinary(data []byte) error
	BeforeRead(hook func())
	Close() error
}

// Client is a connected socket. One goroutine must keep reading, with Next or
// Call: that is what answers pings and runs acks. Emit and Close are goroutine-safe.
type Client struct {
	ctx        context.Context
	cancel     context.CancelCauseFunc
	transport  transport
	maxPayload int           // zero if the server names none
	patience   time.Duration // for the server's next ping
	watchdog   *time.Timer

	// Only the reading goroutine uses these.
	sid       string
	connected bool
	packets   assembler
	held      [][]byte // events that arrived while a reply was awaited
	heldSize  int
	name      []byte
	cleaned   []byte
	err       error

	sending sync.Mutex // keeps a packet and its attachments together

	mu     sync.Mutex
	acks   map[int64]func([][]byte)
	nextID int64
}

// SID is the id by which the server knows this socket.
func (c *Client) SID() string { return c.sid }

// BeforeRead sets a hook that reads call just before they may have to wait for the network.
func (c *Client) BeforeRead(hook func()) { c.transport.BeforeRead(hook) }

// Next reads an event as a frame of its name and first argument, valid until
// the next call. A binary value stays a placeholder. An argument that is not
// JSON is passed on as it is, for the caller to report. Next returns io.EOF when
// the server has said goodbye, and remote.ErrCut when it is gone or silent.
func (c *Client) Next(frame *event.Frame) error {
	if len(c.held) > 0 {
		c.split(c.held[0], frame)
		c.heldSize -= len(c.held[0])
		c.held[0], c.held = nil, c.held[1:]
		return nil
	}
	for {
		array, err := c.step()
		if err != nil {
			return err
		}
		if array != nil {
			c.split(array, frame)
			return nil
		}
	}
}

// split takes an event's array apart, cleaning it only if it has to.
func (c *Client) split(array []byte, frame *event.Frame) {
	name, argument, ok := firstTwo(array)
	if !ok {
		c.cleaned = jsonscan.AppendClean(c.cleaned[:0], array, true)
		name, argument, _ = firstTwo(c.cleaned)
	}
	c.name = c.name[:0]
	if jsonscan.IsString(name) {
		c.name = jsonscan.AppendUnescaped(c.name, jsonscan.Inside(name))
	}
	*frame = event.Frame{Name: c.name, Data: argument}
}

// firstTwo returns an array's first items. What does not parse becomes the second.
func firstTwo(array []byte) (first, second []byte, ok bool) {
	cursor := jsonscan.Walk(array)
	if !cursor.Next() {
		return nil, array, false
	}
	if first = cursor.Value; cursor.Next() {
		return first, cursor.Value, true
	}
	_, second, _ = bytes.Cut(array[:len(array)-1], first)
	second = bytes.TrimLeft(second, ", ")
	return first, second, len(second) == 0
}

// Emit sends an event. Each argument is a Binary or is encoded as JSON. If ack
// is not nil, the reading goroutine calls it with the server's answer, which is
// clean JSON and may be kept.
func (c *Client) Emit(name string, ack func(args [][]byte), args ...any) error {
	id := int64(noID)
	if ack != nil {
		c.mu.Lock()
		id = c.nextID
		c.nextID++
		c.acks[id] = ack
		c.mu.Unlock()
	}
	m, err := encode(kindEvent, id, append([]any{name}, args...))
	if err == nil {
		err = c.send(m)
	}
	if err != nil {
		c.takeAck(id)
	}
	return err
}

// Call emits an event from the reading goroutine and returns the first argument
// of its ack, or nil if it has none. Events that arrive meanwhile are kept for
// Next. If ctx ends first, so does the connection.
func (c *Client) Call(ctx context.Context, name string, args ...any) (reply []byte, err error) {
	defer context.AfterFunc(ctx, func() { c.cancel(ctx.Err()) })()
	answered := false
	err = c.Emit(name, func(args [][]byte) {
		if answered = true; len(args) > 0 {
			reply = args[0]
		}
	}, args...)
	if err == nil {
		err = c.await(func() bool { return answered })
	}
	return reply, err
}

// Close ends the connection and interrupts a read. It may be called again.
func (c *Client) Close() error {
	c.watchdog.Stop()
	if c.transport != nil && c.ctx.Err() == nil {
		_ = c.transport.Close()
	}
	c.cancel(net.ErrClosed)
	return nil
}

func (c *Client) send(m message) error {
	for _, part := range append([][]byte{m.text}, m.attachments...) {
		if c.maxPayload > 0 && len(part) > c.maxPayload {
			return fmt.Errorf("the agent would refuse it: %w", tooLarge(c.maxPayload))
		}
	}
	c.sending.Lock()
	defer c.sending.Unlock()
	err := c.transport.WriteText(m.text)
	for i := 0; i < len(m.attachments) && err == nil; i++ {
		err = c.transport.WriteBinary(m.attachments[i])
	}
	if err != nil {
		return c.explain(err)
	}
	return nil
}

// explain prefers the reason for which the connection was ended from this side.
func (c *Client) explain(err error) error {
	if c.ctx.Err() != nil {
		return context.Cause(c.ctx)
	}
	return err
}

// await reads until done, and keeps the events that it meets.
func (c *Client) await(done func() bool) error {
	for !done() {
		array, err := c.step()
		if errors.Is(err, io.EOF) {
			return fmt.Errorf("the Socket.IO server left without answering: %w", io.ErrUnexpectedEOF)
		} else if err != nil {
			return err
		}
		if array != nil {
			c.held = append(c.held, bytes.Clone(array))
		}
		if c.heldSize += len(array); c.heldSize > c.packets.limit {
			return fmt.Errorf("the Socket.IO server sent more than %d bytes of events without answering", c.packets.limit)
		}
	}
	return nil
}

// step handles one Engine.IO packet, and returns the array of an event if that completes one.
func (c *Client) step() (array []byte, err error) {
	if c.err != nil {
		return nil, c.err
	}
	p, complete, err := c.readPacket()
	if complete && p.namespace == nil {
		c.packets.takeAttachments()
		array, err = c.handle(p)
	}
	if err != nil {
		c.err = c.explain(err)
	}
	return array, c.err
}

func (c *Client) readPacket() (p packet, complete bool, err error) {
	data, binary, err := c.transport.Read()
	switch {
	case err != nil:
	case binary:
		return c.packets.binary(data) // Its content is never looked at, so it need not be copied.
	case len(data) == 0:
	case data[0] == engineMessage:
		return c.packets.text(data[1:])
	case data[0] == engineClose:
		err = io.EOF
	case data[0] == enginePing:
		if c.connected {
			c.watchdog.Reset(c.patience)
		}
		// If this fails, the reads that follow say why, after the events still on their way.
		_ = c.send(plain(string(enginePong)))
	}
	return p, false, err
}

func (c *Client) handle(p packet) (array []byte, err error) {
	switch p.kind {
	case kindEvent:
		return p.data, nil
	case kindConnect:
		if !c.connected {
			c.sid, c.connected = jsonscan.Text(jsonscan.Get(jsonscan.Cleaned(p.data), "sid")), true
		}
	case kindConnectError:
		return nil, refusalOf(p.data)
	case kindDisconnect:
		return nil, io.EOF
	case kindAck:
		if ack := c.takeAck(p.id); ack != nil {
			ack(items(jsonscan.Cleaned(bytes.Clone(p.data))))
		}
	}
	return nil, nil
}

func (c *Client) takeAck(id int64) func([][]byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	ack := c.acks[id]
	delete(c.acks, id)
	return ack
}
