package check

import "io"

// framing watches the bytes of SSE on their way to a tolerant reader, for what stricter readers trip over.
type framing struct {
	source io.Reader
	// isSSE is set once a data line has been seen.
	isSSE bool
	// badBreak is the first line that ends an event without LF LF; unspaced is
	// the first data line with no space after the colon. Zero means none.
	badBreak, unspaced int

	lines    int
	head     []byte // the start of the current line
	previous byte
	inEvent  bool
}

const dataPrefix = "data: "

func (f *framing) Read(p []byte) (int, error) {
	n, err := f.source.Read(p)
	for _, c := range p[:n] {
		switch {
		case c == '\n' && f.previous == '\r':
		case c == '\n' || c == '\r':
			f.endLine(c)
		case len(f.head) < len(dataPrefix):
			f.head = append(f.head, c)
		}
		f.previous = c
	}
	return n, err
}

func (f *framing) endLine(end byte) {
	f.lines++
	switch {
	case len(f.head) == 0:
		if f.inEvent && end == '\r' && f.badBreak == 0 {
			f.badBreak = f.lines
		}
		f.inEvent = false
	case len(f.head) == len(dataPrefix) && string(f.head[:len(dataPrefix)-1]) == "data:":
		f.isSSE, f.inEvent = true, true
		if string(f.head) != dataPrefix && f.unspaced == 0 {
			f.unspaced = f.lines
		}
	}
	f.head = f.head[:0]
}
