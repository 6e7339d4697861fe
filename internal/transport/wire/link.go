package wire

import (
	"errors"
	"io"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/dragoman/dragoman/internal/transport/rawio"
)

// Link is the way to one client: a net.Conn or a ResponseLink.
type Link interface {
	io.Writer
	SetWriteDeadline(t time.Time) error
}

// progressStep is the least that a client must accept per stall limit on a
// link that cannot go on after a timeout, such as TLS or an HTTP/2 stream.
const progressStep = 32 << 10

// Write writes all of p however long that takes, and fails with ErrStalled
// when the client accepts nothing for the stall limit.
func Write(link Link, p []byte, stall time.Duration) (written int, err error) {
	try, resumable := link.(rawio.TryWriter)
	if resumable {
		if written, err = try.TryWrite(p); err != nil || written == len(p) {
			return written, err
		}
	}
	// On a broken link the deadline does not matter: the write reports it.
	defer func() { _ = link.SetWriteDeadline(time.Time{}) }()
	for written < len(p) && err == nil {
		_ = link.SetWriteDeadline(time.Now().Add(stall))
		var n int
		if resumable {
			n, err = writeSome(link, try, p[written:])
		} else {
			n, err = link.Write(p[written:min(len(p), written+progressStep)])
		}
		written += n
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = ErrStalled
	}
	return written, err
}

// writeSome forgives a timeout if anything was accepted. The kernel wakes a
// writer only when much room is free, so it asks once more before giving up.
func writeSome(link Link, try rawio.TryWriter, p []byte) (int, error) {
	n, err := link.Write(p)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return n, err
	}
	more, tryErr := try.TryWrite(p[n:])
	if n+more > 0 || tryErr != nil {
		return n + more, tryErr
	}
	return 0, err
}

// ResponseLink is the Link of a net/http response. Each write is flushed.
// Call Release before the handler returns.
type ResponseLink struct {
	writer  http.ResponseWriter
	control *http.ResponseController
	// deadline stands in for net/http's, which takes a trip to the
	// connection's goroutine each time that it is set.
	deadline *time.Timer

	mu       sync.Mutex
	released bool
}

// NewResponseLink returns the Link that writes to w.
func NewResponseLink(w http.ResponseWriter) *ResponseLink {
	l := &ResponseLink{writer: w, control: http.NewResponseController(w)}
	l.deadline = time.AfterFunc(time.Hour, l.Cut)
	l.deadline.Stop()
	return l
}

func (l *ResponseLink) Write(p []byte) (int, error) {
	n, err := l.writer.Write(p)
	if err != nil {
		return n, err
	}
	return n, l.control.Flush()
}

// SetWriteDeadline cuts the response at t, unless it is called again before.
func (l *ResponseLink) SetWriteDeadline(t time.Time) error {
	if t.IsZero() {
		l.deadline.Stop()
	} else {
		l.deadline.Reset(time.Until(t))
	}
	return nil
}

// Cut breaks the response and makes a blocked Write return.
func (l *ResponseLink) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.released {
		_ = l.control.SetWriteDeadline(time.Unix(1, 0)) // Fails only if already broken.
	}
}

// Release lets go of the response, which must not be touched once its handler has returned.
func (l *ResponseLink) Release() {
	l.deadline.Stop()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.released = true
}
