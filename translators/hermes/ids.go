package hermes

import (
	"bytes"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// keptScratch is the largest buffer that a stream keeps between frames.
const keptScratch = 64 << 10

// Frames that pass through whole name the agent's session and stream. The
// decoder blanks those ids, and the encoder fills in the ones that its client knows.
// A traceback in such a frame is left out.
var (
	blankID      = []byte(`""`)
	sessionKey   = []byte(`session_id"`)
	streamKey    = []byte(`stream_id"`)
	tracebackKey = []byte(`"traceback"`)
)

func hasPrivate(value []byte) bool {
	return bytes.Contains(value, sessionKey) || bytes.Contains(value, streamKey) || bytes.Contains(value, tracebackKey)
}

// replaceIDs rewrites an event's value into scratch, which it returns.
func replaceIDs(scratch []byte, e *event.Event, session, stream []byte) []byte {
	if value := e.Get(event.FieldValue); hasPrivate(value) {
		scratch = appendWithIDs(scratch[:0], value, session, stream)
		e.Set(event.FieldValue, scratch)
	}
	if cap(scratch) > keptScratch {
		return nil
	}
	return scratch
}

func appendWithIDs(dst, value, session, stream []byte) []byte {
	if !translators.IsObject(value) {
		return append(dst, value...)
	}
	dst = append(dst, '{')
	for members := translators.Walk(value); members.Next(); {
		if bytes.Equal(members.Key, tracebackKey) {
			continue
		}
		dst = translators.AppendKey(dst, members.Key)
		switch isText := translators.IsString(members.Value); {
		case isText && bytes.HasSuffix(members.Key, sessionKey):
			dst = append(dst, session...)
		case isText && bytes.HasSuffix(members.Key, streamKey):
			dst = append(dst, stream...)
		default:
			dst = appendWithIDs(dst, members.Value, session, stream)
		}
	}
	return append(dst, '}')
}
