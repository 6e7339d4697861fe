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

// frameReader sits between the connection and gorilla, and never lets gorilla
// read past the end of a frame. Between messages the input thus stays here,
// where the common frame, a whole message, can be used in place: gorilla's
// reader costs an allocation and a copy for each. Everything else (control
// frames, fragments, violations) is gorilla's business.
type frameReader struct {
	*link
	input    readbuf.Buffer
	upgraded bool
	allowed  int // bytes that gorilla may read before the next boundary
}

func (f *frameReader) Read(p []byte) (int, error) {
	if err := f.findBoundary(); err != nil {
		return 0, err
	}
	if err := f.need(1); err != nil {
		return 0, err
	}
	n := copy(p[:min(len(p), f.allowed)], f.input.Bytes())
	f.input.Discard(n)
	f.allowed -= n
	return n, nil
}

func (f *frameReader) findBoundary() (err error) {
	switch {
	case f.allowed > 0:
	case !f.upgraded:
		f.upgraded = true
		f.allowed, err = f.handshakeSize()
	default:
		var head, payload int
		head, payload, err = f.frameSize()
		f.allowed = head + payload
	}
	return err
}

// handshakeSize measures the HTTP response. A refusal has no frames after it.
func (f *frameReader) handshakeSize() (int, error) {
	for {
		held := f.input.Bytes()
		if end := bytes.Index(held, []byte("\r\n\r\n")); end >= 0 {
			if _, status, _ := bytes.Cut(held, []byte(" ")); !bytes.HasPrefix(status, []byte("101")) {
				return math.MaxInt, nil
			}
			return end + len("\r\n\r\n"), nil
		}
		if len(held) > maxHeadSize {
			return 0, errors.New("the handshake response is too large")
		}
		if err := f.need(len(held) + 1); err != nil {
			return 0, err
		}
	}
}

// frameSize measures the next frame. A masked one comes out short, which is
// harmless because gorilla refuses it.
func (f *frameReader) frameSize() (head, payload int, err error) {
	const short, medium, long = 2, 4, 10
	if err := f.need(short); err != nil {
		return 0, 0, err
	}
	switch size := int(f.input.Bytes()[1] & 0x7F); size {
	case 126:
		if err := f.need(medium); err != nil {
			return 0, 0, err
		}
		return medium, int(binary.BigEndian.Uint16(f.input.Bytes()[short:])), nil
	case 127:
		if err := f.need(long); err != nil {
			return 0, 0, err
		}
		return long, int(min(binary.BigEndian.Uint64(f.input.Bytes()[short:]), math.MaxInt-long)), nil
	default:
		return short, size, nil
	}
}

// wholeMessage takes the next frame if it is a plain message within the limit.
// If not, or on an error, it leaves the input for gorilla to meet.
func (f *frameReader) wholeMessage(limit int) (data []byte, isBinary, ok bool) {
	head, payload, err := f.frameSize()
	if err != nil || payload > limit {
		return nil, false, false
	}
	kind, masked := f.input.Bytes()[0], f.input.Bytes()[1]&0x80 != 0
	if masked || kind != wholeText && kind != wholeBinary || f.need(head+payload) != nil {
		return nil, false, false
	}
	data = f.input.Bytes()[head : head+payload]
	f.input.Discard(head + payload)
	return data, kind == wholeBinary, true
}

func (f *frameReader) need(n int) error {
	for len(f.input.Bytes()) < n {
		if err := f.input.Fill(&f.meter); err != nil {
			return err
		}
	}
	return nil
}
