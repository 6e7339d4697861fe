package framing

import (
	"bytes"
	"io"
	"unicode/utf8"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/transport/rawio"
	"github.com/dragoman/dragoman/internal/transport/readbuf"
)

// pieces makes a frame of whatever text has arrived, in whole characters.
type pieces struct {
	source io.Reader
	buffer readbuf.Buffer
	size   int // of the piece that waits for Next
	quoted []byte
	begun  bool
}

func (*pieces) Line() int { return 1 }

func (p *pieces) Next(frame *event.Frame) error {
	if err := p.Await(); err != nil {
		return err
	}
	piece := p.buffer.Bytes()[:p.size]
	if !p.begun {
		piece = bytes.TrimPrefix(piece, byteOrderMark)
	}
	p.quoted = jsonscan.AppendQuoted(p.quoted[:0], piece)
	p.buffer.Discard(p.size)
	p.size, p.begun = 0, true
	*frame = event.Frame{Data: p.quoted}
	return nil
}

func (p *pieces) Await() error {
	for p.size == 0 {
		err := p.buffer.Fill(p.source)
		held := p.buffer.Bytes()
		switch {
		case err == nil:
			p.size = wholeCharacters(held)
		case len(held) == 0 || rawio.IsLater(err):
			return err
		default:
			p.size = len(held) // half a character, which becomes U+FFFD
		}
	}
	return nil
}

func wholeCharacters(text []byte) int {
	for i := len(text) - 1; i >= 0 && i > len(text)-utf8.UTFMax; i-- {
		if utf8.RuneStart(text[i]) && !utf8.FullRune(text[i:]) {
			return i
		}
	}
	return len(text)
}
