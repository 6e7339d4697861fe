// Package readbuf is a read buffer for long-lived streams. It is large while
// its source has a backlog or a message needs the room, and small otherwise, so
// that a busy stream makes few system calls. One that waits in a Read holds
// 4 KB, and one that is told to come back later holds none.
package readbuf

import (
	"io"
	"math/bits"

	"github.com/dragoman/dragoman/internal/base/scratch"
	"github.com/dragoman/dragoman/internal/transport/rawio"
)

const (
	// IdleSize is what a Buffer holds while it waits for a quiet source.
	IdleSize = 4 << 10

	busySize      = 64 << 10
	maxPooledBits = 20
	maxEmptyReads = 100
)

// pools holds unused buffers by the bit length of their size.
var pools [maxPooledBits + 1]scratch.Pool[[]byte]

// Backlogger is a source that knows whether more input is probably waiting. A
// source that strips framing needs it, since its reads never look full.
type Backlogger interface{ Backlogged() bool }

// Buffer holds bytes that were read and not yet consumed. The zero value is ready.
type Buffer struct {
	data       []byte // what pooled points to
	start, end int
	pooled     *[]byte
	busy       bool
	err        error
}

// Bytes returns the unconsumed bytes. They stay in place until the next Fill.
func (b *Buffer) Bytes() []byte { return b.data[b.start:b.end] }

// Discard consumes n bytes.
func (b *Buffer) Discard(n int) { b.start += n }

// Busy reports whether the last read left input waiting.
func (b *Buffer) Busy() bool { return b.busy }

// Fill adds at least one byte from source, or returns its error: then and ever
// after, unless that is [rawio.ErrLater].
func (b *Buffer) Fill(source io.Reader) error {
	if b.err != nil {
		return b.err
	}
	b.makeRoom()
	for range maxEmptyReads {
		var n int
		if n, b.err = source.Read(b.data[b.end:]); rawio.IsLater(b.err) {
			return b.pause(n)
		}
		b.end += n
		b.busy = b.end == len(b.data)
		if backlogger, ok := source.(Backlogger); ok && !b.busy {
			b.busy = backlogger.Backlogged()
		}
		if n > 0 {
			return nil
		}
		if b.err != nil {
			return b.err
		}
	}
	return io.ErrNoProgress
}

// pause lets an empty buffer go, for the next stream to find it still in the cache.
func (b *Buffer) pause(read int) error {
	if b.end, b.err = b.end+read, nil; read > 0 {
		return nil
	}
	if b.start == b.end {
		release(b.pooled)
		b.data, b.pooled, b.start, b.end = nil, nil, 0, 0
	}
	return rawio.ErrLater
}

func (b *Buffer) makeRoom() {
	held := b.Bytes()
	size := b.sizeFor(len(held))
	if size == len(b.data) {
		if b.start > 0 {
			b.start, b.end = 0, copy(b.data, held)
		}
		return
	}
	old := b.pooled
	b.pooled = take(size)
	b.data = *b.pooled
	b.start, b.end = 0, copy(b.data, held)
	release(old)
}

// sizeFor doubles as a message grows, which keeps the copying linear.
func (b *Buffer) sizeFor(held int) int {
	if !b.busy && held <= IdleSize/2 {
		return IdleSize
	}
	return max(busySize, 1<<bits.Len(uint(held)))
}

func take(size int) *[]byte {
	if class := bits.TrailingZeros(uint(size)); class <= maxPooledBits {
		buffer := pools[class].Take()
		if *buffer == nil {
			*buffer = make([]byte, size)
		}
		return buffer
	}
	fresh := make([]byte, size)
	return &fresh
}

func release(buffer *[]byte) {
	if buffer == nil {
		return
	}
	if class := bits.TrailingZeros(uint(len(*buffer))); class <= maxPooledBits {
		scratch.Spoil(*buffer)
		pools[class].Give(buffer)
	}
}
