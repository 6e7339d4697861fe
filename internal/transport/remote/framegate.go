package remote

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"

	"github.com/dragoman/dragoman/internal/transport/readbuf"
)

// First bytes of the frames that hold a whole, uncompressed message.
const (
	wholeText   = 0x81
	wholeBinary = 0x82
)

// frameGate sits between the connection and gorilla, and never lets gorilla
// read past the end of a frame. Between messages the input thus stays here,
// where the common frame, a whole message, can be used in place: gorilla's
// reader costs an allocation and a copy for each. Everything else (control
// frames, fragments, violations) is gorilla's business.
type frameGate struct {
	*link
	input    readbuf.Buffer
	upgraded bool
	allowed  int // bytes that gorilla may read before the next boundary
}

func (g *frameGate) Read(p []byte) (int, error) {
	if err := g.findBoundary(); err != nil {
		return 0, err
	}
	if err := g.need(1); err != nil {
		return 0, err
	}
	n := copy(p[:min(len(p), g.allowed)], g.input.Bytes())
	g.input.Discard(n)
	g.allowed -= n
	return n, nil
}

func (g *frameGate) findBoundary() (err error) {
	switch {
	case g.allowed > 0:
	case !g.upgraded:
		g.upgraded = true
		g.allowed, err = g.handshakeSize()
	default:
		var head, payload int
		head, payload, err = g.frameSize()
		g.allowed = head + payload
	}
	return err
}

// handshakeSize measures the HTTP response. A refusal has no frames after it.
func (g *frameGate) handshakeSize() (int, error) {
	for {
		held := g.input.Bytes()
		if end := bytes.Index(held, []byte("\r\n\r\n")); end >= 0 {
			if _, status, _ := bytes.Cut(held, []byte(" ")); !bytes.HasPrefix(status, []byte("101")) {
				return math.MaxInt, nil
			}
			return end + len("\r\n\r\n"), nil
		}
		if len(held) > maxHeadSize {
			return 0, errors.New("the handshake response is too large")
		}
		if err := g.need(len(held) + 1); err != nil {
			return 0, err
		}
	}
}

// frameSize measures the next frame. A masked one comes out short, which is
// harmless because gorilla refuses it.
func (g *frameGate) frameSize() (head, payload int, err error) {
	const short, medium, long = 2, 4, 10
	if err := g.need(short); err != nil {
		return 0, 0, err
	}
	switch size := int(g.input.Bytes()[1] & 0x7F); size {
	case 126:
		if err := g.need(medium); err != nil {
			return 0, 0, err
		}
		return medium, int(binary.BigEndian.Uint16(g.input.Bytes()[short:])), nil
	case 127:
		if err := g.need(long); err != nil {
			return 0, 0, err
		}
		return long, int(min(binary.BigEndian.Uint64(g.input.Bytes()[short:]), math.MaxInt-long)), nil
	default:
		return short, size, nil
	}
}

// wholeMessage takes the next frame if it is a plain message within the limit.
// If not, or on an error, it leaves the input for gorilla to meet.
func (g *frameGate) wholeMessage(limit int) (data []byte, isBinary, ok bool) {
	head, payload, err := g.frameSize()
	if err != nil || payload > limit {
		return nil, false, false
	}
	kind, masked := g.input.Bytes()[0], g.input.Bytes()[1]&0x80 != 0
	if masked || kind != wholeText && kind != wholeBinary || g.need(head+payload) != nil {
		return nil, false, false
	}
	data = g.input.Bytes()[head : head+payload]
	g.input.Discard(head + payload)
	return data, kind == wholeBinary, true
}

func (g *frameGate) need(n int) error {
	for len(g.input.Bytes()) < n {
		if err := g.input.Fill(g.link); err != nil {
			return err
		}
	}
	return nil
}
