// Package wire is what every client transport has in common: a connection
// that takes frames without blocking and sends a burst in one write.
package wire

import (
	"context"

	"github.com/dragoman/dragoman/core/event"
)

// Conn is the sending side of one client's stream, on any transport. All
// methods are goroutine-safe, and harmless once the stream has ended.
type Conn interface {
	// Send copies a frame into the connection's buffer. It never blocks.
	Send(frame *event.Frame)
	// Buffered is the number of bytes that wait to be sent.
	Buffered() int
	// TryFlush sends what it can without waiting and reports whether nothing
	// is left. A transport that cannot tell returns false.
	TryFlush() bool
	// Flush sends everything. It fails, and ends the stream, when the client
	// is gone or has read nothing for the stall limit.
	Flush() error
	// Close ends the stream in good order after what is buffered. It never blocks.
	Close()
	// Abort ends the stream at once, so that the client sees a broken link.
	Abort()
	// Context is done when the stream has ended, from either side.
	Context() context.Context
}
