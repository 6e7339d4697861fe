package remote

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"github.com/dragoman/dragoman/internal/transport/rawio"
)

// fasthttp's content lengths for a body whose size is not announced.
const (
	chunked    = -1
	untilClose = -2
)

// body reads a response's content from the socket into the caller's buffer.
type body struct {
	link       *link
	early      []byte // arrived with the head
	left       int64  // bytes to come, chunked or untilClose
	chunks     dechunker
	backlogged bool
	// endedExactly is true once the last byte has been read, with nothing behind it.
	endedExactly bool
	err          error
}

func (b *body) Close() error { return b.link.Close() }

// Backlogged reports whether the last read filled its buffer before framing was removed.
func (b *body) Backlogged() bool { return b.backlogged }

func (b *body) Read(p []byte) (n int, err error) {
	for n == 0 && b.err == nil && len(p) > 0 {
		if n, b.err = b.readOnce(p); rawio.IsLater(b.err) {
			if b.err = nil; n == 0 {
				return 0, rawio.ErrLater
			}
		}
	}
	if b.link.returnIfDone(); n > 0 {
		return n, nil
	}
	return 0, b.err
}

func (b *body) readOnce(p []byte) (int, error) {
	if b.left == 0 {
		return 0, io.EOF
	}
	if b.left > 0 && int64(len(p)) > b.left {
		p = p[:b.left]
	}
	n, err := b.readRaw(p)
	b.backlogged = n == len(p)
	if b.left == chunked {
		var end error
		if n, end = b.chunks.decode(p[:n]); end != nil {
			b.endedExactly = b.chunks.endedExactly && err == nil && len(b.early) == 0
			return n, end
		}
	} else if b.left > 0 {
		if b.left -= int64(n); b.left == 0 {
			b.endedExactly = err == nil && len(b.early) == 0
			return n, io.EOF
		}
	}
	switch {
	case err == nil, rawio.IsLater(err):
		return n, err
	case !errors.Is(err, io.EOF):
		return n, b.link.explain(fmt.Errorf("%w: %w", ErrCut, err))
	case b.left == untilClose:
		return n, io.EOF
	}
	return n, b.link.explain(errEndedEarly)
}

func (b *body) readRaw(p []byte) (int, error) {
	if len(b.early) == 0 {
		return b.link.Read(p)
	}
	n := copy(p, b.early)
	if b.early = b.early[n:]; len(b.early) == 0 {
		b.early = nil
	}
	return n, nil
}

// gzipBody starts on the first Read, since the gzip header may come late. It
// steps from member to member itself: the library would hold the end of one
// back until the next begins.
type gzipBody struct {
	io.Closer
	source   *bufio.Reader
	reader   gzip.Reader
	inMember bool
}

func (g *gzipBody) Read(p []byte) (int, error) {
	for {
		if !g.inMember {
			if err := g.reader.Reset(g.source); err != nil {
				return 0, gzipError(err)
			}
			g.reader.Multistream(false)
			g.inMember = true
		}
		n, err := g.reader.Read(p)
		if !errors.Is(err, io.EOF) {
			return n, gzipError(err)
		}
		if g.inMember = false; n > 0 {
			return n, nil
		}
	}
}

func gzipError(err error) error {
	switch {
	case err == nil, errors.Is(err, io.EOF), errors.Is(err, ErrCut):
		return err
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errEndedEarly
	}
	return fmt.Errorf("reading a gzipped response: %w", err)
}
