package wire

import (
	"io"
	"slices"
	"unique"
	"unsafe"

	"github.com/dragoman/dragoman/internal/base/budget"
)

// pieceSize leaves room for chunk framing within whole pages of the allocator.
const pieceSize = budget.Small - 2*chunkRoom

// Pieces is a queue of bytes that are kept once in the process, however many
// queues hold the same. So stalled readers of one large event cost one copy.
// The zero value is empty.
type Pieces struct {
	pieces []unique.Handle[string]
	// taken is how much of the first piece has been read.
	taken, size int
}

// Add appends a copy of p. It is shared with other queues that were given the same p.
func (q *Pieces) Add(p []byte) {
	for piece := range slices.Chunk(p, budget.Small) {
		q.pieces = append(q.pieces, unique.Make(unsafe.String(&piece[0], len(piece)))) // Make copies what it keeps
	}
	q.size += len(p)
}

// Len is the number of unread bytes.
func (q *Pieces) Len() int { return q.size }

func (q *Pieces) Read(p []byte) (int, error) {
	if q.size == 0 {
		return 0, io.EOF
	}
	n := copy(p, q.front())
	q.advance(n)
	return n, nil
}

// front returns the rest of the first piece, which must not be changed.
func (q *Pieces) front() []byte {
	piece := q.pieces[0].Value()
	return unsafe.Slice(unsafe.StringData(piece), len(piece))[q.taken:]
}

func (q *Pieces) advance(n int) {
	if q.taken, q.size = q.taken+n, q.size-n; len(q.front()) == 0 {
		q.pieces[0] = unique.Handle[string]{}
		q.pieces, q.taken = q.pieces[1:], 0
	}
}
