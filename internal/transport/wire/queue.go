package wire

import (
	"slices"

	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/base/scratch"
)

const (
	newBufferSize = 4 << 10
	maxPooledSize = 256 << 10

	// chunkRoom is kept free at the start of a chunk for its size line.
	chunkRoom = 16 + len("\r\n")
	lastChunk = "0\r\n\r\n"
	hexDigits = "0123456789abcdef"
)

type buffer struct{ bytes []byte }

var buffers scratch.Pool[buffer]

func (b *buffer) release() {
	if cap(b.bytes) <= maxPooledSize {
		buffers.Give(b)
	}
}

// queue is a double buffer: appends never move the bytes that are being
// written. Large frames wait between the two, as shared pieces.
type queue struct {
	chunked bool
	last    bool // the filling buffer ends the body
	filling *buffer
	shared  Pieces
	sending *buffer // nil while the first shared piece is being sent
	unsent  []byte  // the tail of sending
}

func (q *queue) headroom() int {
	if q.chunked {
		return chunkRoom
	}
	return 0
}

// size is the number of bytes that wait.
func (q *queue) size() int {
	n := len(q.unsent) + q.shared.Len()
	if q.filling != nil {
		n += len(q.filling.bytes) - q.headroom()
	}
	if q.last {
		n += len(lastChunk)
	}
	return n
}

// back returns the buffer to append to.
func (q *queue) back() *buffer {
	if q.filling == nil {
		q.filling = buffers.Take()
		q.filling.bytes = slices.Grow(q.filling.bytes[:0], newBufferSize)[:q.headroom()]
	}
	return q.filling
}

func (q *queue) append(p []byte) {
	if len(p) <= budget.Small {
		q.back().bytes = append(q.back().bytes, p...)
		return
	}
	q.shareFilling() // so that the pieces start where every other client's do
	for piece := range slices.Chunk(p, pieceSize) {
		q.append(piece)
		q.shareFilling()
	}
}

func (q *queue) shareFilling() {
	if q.filling != nil {
		b, content := q.seal()
		q.shared.Add(content)
		b.release()
	}
}

// seal takes the filling buffer, and returns it with what is to be written of it.
func (q *queue) seal() (b *buffer, content []byte) {
	b, content = q.filling, q.filling.bytes
	if q.chunked {
		content = sealChunk(b, q.last)
	}
	q.filling, q.last = nil, false
	return b, content
}

// finish marks the end of the body. Nothing may be appended after it.
func (q *queue) finish() {
	if q.chunked {
		q.back()
		q.last = true
	}
}

// front returns the bytes to write next. They stay valid until advance.
func (q *queue) front() []byte {
	switch {
	case q.sending != nil:
	case q.shared.Len() > 0:
		return q.shared.front()
	case q.filling != nil:
		q.sending, q.unsent = q.seal()
		q.advance(0)
	}
	return q.unsent
}

// advance drops n written bytes.
func (q *queue) advance(n int) {
	if q.sending == nil {
		q.shared.advance(n)
	} else if q.unsent = q.unsent[n:]; len(q.unsent) == 0 {
		q.sending.release()
		q.sending, q.unsent = nil, nil
	}
}

// sealChunk frames a buffer's content in place. No content makes no chunk,
// because an empty one would end the body.
func sealChunk(b *buffer, last bool) []byte {
	start := chunkRoom
	if size := len(b.bytes) - chunkRoom; size > 0 {
		start -= copy(b.bytes[start-2:], "\r\n")
		for ; size > 0; size >>= 4 {
			start--
			b.bytes[start] = hexDigits[size&0xf]
		}
		b.bytes = append(b.bytes, "\r\n"...)
	}
	if last {
		b.bytes = append(b.bytes, lastChunk...)
	}
	return b.bytes[start:]
}
