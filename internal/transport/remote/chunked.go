package remote

import (
	"errors"
	"io"
)

const (
	maxSizeDigits   = 15
	maxChunkExtSize = 4 << 10
)

var errBadChunk = errors.New("the response's chunked encoding is malformed")

type chunkState uint8

const (
	inSize chunkState = iota
	inExtension
	inData
	afterData
)

// dechunker removes chunk framing in place. It passes data on as it arrives,
// without waiting for the rest of a chunk or for its closing CRLF.
type dechunker struct {
	state chunkState
	size  int64
	seen  int // bytes of the size line so far
	// endedExactly is true if the last chunk came with its closing line, and nothing else.
	endedExactly bool
}

// decode moves the data within p to its front and returns its length. The
// error is io.EOF at the last chunk; trailers are not awaited.
func (d *dechunker) decode(p []byte) (n int, err error) {
	for i := 0; i < len(p) && err == nil; {
		if d.state != inData {
			if err = d.step(p[i]); err != nil {
				d.endedExactly = errors.Is(err, io.EOF) && string(p[i+1:]) == "\r\n"
			}
			i++
			continue
		}
		size := int(min(d.size, int64(len(p)-i)))
		n += copy(p[n:], p[i:i+size])
		i += size
		if d.size -= int64(size); d.size == 0 {
			d.state = afterData
		}
	}
	return n, err
}

// step takes one byte of framing.
func (d *dechunker) step(c byte) error {
	if d.state == afterData {
		if c == '\n' {
			d.state, d.seen = inSize, 0
		} else if c != '\r' {
			return errBadChunk
		}
		return nil
	}
	d.seen++
	if d.state == inSize {
		if digit, ok := hexDigit(c); ok && d.seen <= maxSizeDigits+1 && d.size < 1<<(4*maxSizeDigits-4) {
			d.size = d.size<<4 | digit
			return nil
		}
		if d.seen == 1 || c != '\r' && c != '\n' && c != ';' && c != ' ' && c != '\t' {
			return errBadChunk
		}
		d.state = inExtension
	}
	switch {
	case c == '\n' && d.size == 0:
		return io.EOF
	case c == '\n':
		d.state = inData
	case d.seen > maxChunkExtSize:
		return errBadChunk
	}
	return nil
}

func hexDigit(c byte) (int64, bool) {
	if '0' <= c && c <= '9' {
		return int64(c - '0'), true
	}
	if lower := c | 0x20; 'a' <= lower && lower <= 'f' {
		return int64(lower-'a') + 10, true
	}
	return 0, false
}
