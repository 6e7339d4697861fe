package web

import (
	"net/http"
	"time"

	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

// serveGRPC puts a call under the stall limit. gRPC has no write deadline of
// its own, and a client that stops reading would hold its handler for ever.
func (s *Server) serveGRPC(w http.ResponseWriter, r *http.Request) {
	link := wire.NewResponseLink(w)
	defer link.Release()
	r.Body = http.MaxBytesReader(w, r.Body, budget.Small) // gRPC buffers all that comes, before any credential is checked
	s.options.GRPC.ServeHTTP(&stallWriter{w, link, s.options.Stall}, r)
}

type stallWriter struct {
	http.ResponseWriter
	link  *wire.ResponseLink
	stall time.Duration
}

// Write does not flush, so that a message's prefix and body share a frame.
func (w *stallWriter) Write(p []byte) (int, error) {
	return wire.Write(unflushedLink{w.ResponseWriter, w.link}, p, w.stall)
}

func (w *stallWriter) Flush() {
	// A failure shows in the request's context, which gRPC watches.
	_ = w.link.SetWriteDeadline(time.Now().Add(w.stall))
	_ = http.NewResponseController(w.ResponseWriter).Flush()
	_ = w.link.SetWriteDeadline(time.Time{})
}

type unflushedLink struct {
	http.ResponseWriter
	deadlines *wire.ResponseLink
}

func (l unflushedLink) SetWriteDeadline(t time.Time) error { return l.deadlines.SetWriteDeadline(t) }
