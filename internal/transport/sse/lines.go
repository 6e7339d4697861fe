package sse

import (
	"bytes"

	"github.com/dragoman/dragoman/internal/transport/readbuf"
)

var byteOrderMark = []byte("\xEF\xBB\xBF")

// lines splits buffered input at LF, CRLF and CR. It looks at each byte a
// bounded number of times, however the input is cut into reads.
type lines struct {
	readbuf.Buffer
	count      int // lines returned so far
	noLF, noCR int // how many leading bytes are known to hold none
	afterCR    bool
}

// next returns the next whole line, if the buffer holds one. A CR ends its line
// at once: waiting to see whether LF follows would hold an event back.
func (l *lines) next() ([]byte, bool) {
	held := l.Bytes()
	if l.afterCR && len(held) > 0 {
		l.afterCR = false
		if held[0] == '\n' {
			l.consume(1)
			held = held[1:]
		}
	}
	l.noLF = seek(held, l.noLF, '\n')
	l.noCR = seek(held, l.noCR, '\r')
	end := min(l.noLF, l.noCR)
	if end == len(held) {
		return nil, false
	}
	line := l.unmarked(held[:end])
	l.afterCR = held[end] == '\r'
	l.consume(end + 1)
	l.count++
	return line, true
}

// partial returns the line that has begun and not ended.
func (l *lines) partial() []byte { return l.unmarked(l.Bytes()) }

func (l *lines) unmarked(line []byte) []byte {
	if l.count == 0 {
		return bytes.TrimPrefix(line, byteOrderMark)
	}
	return line
}

func (l *lines) consume(n int) {
	l.Discard(n)
	l.noLF, l.noCR = max(l.noLF-n, 0), max(l.noCR-n, 0)
}

// seek returns the index of the first c at or after from, or len(b).
func seek(b []byte, from int, c byte) int {
	if from == len(b) || b[from] == c {
		return from
	}
	if i := bytes.IndexByte(b[from:], c); i >= 0 {
		return from + i
	}
	return len(b)
}
