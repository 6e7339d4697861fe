package sse

import (
	"bytes"
	"encoding/json"

	"github.com/dragoman/dragoman/core/event"
)

// AppendFrame appends frame as one event. No content can break the framing:
// line breaks in the data start another data line, and those in the name or
// the id become spaces.
func AppendFrame(dst []byte, frame *event.Frame) []byte {
	dst = appendField(dst, "id: ", frame.ID)
	dst = appendField(dst, "event: ", frame.Name)
	data, lf, cr := frame.Data, 0, 0
	for start := 0; ; {
		lf, cr = seek(data, max(lf, start), '\n'), seek(data, max(cr, start), '\r')
		end := min(lf, cr)
		dst = append(append(dst, "data: "...), data[start:end]...)
		if end == len(data) {
			return append(dst, '\n', '\n')
		}
		dst = append(dst, '\n')
		start = end + 1
		if end == cr && lf == start && lf < len(data) {
			start++ // CRLF is one break
		}
	}
}

func appendField(dst []byte, prefix string, value []byte) []byte {
	if len(value) == 0 {
		return dst
	}
	return AppendLine(append(dst, prefix...), value)
}

// AppendLine appends text and a line feed, with spaces for its own line breaks.
func AppendLine(dst, text []byte) []byte {
	return append(appendOnOneLine(dst, text), '\n')
}

func appendOnOneLine(dst, text []byte) []byte {
	start := len(dst)
	dst = append(dst, text...)
	if bytes.IndexByte(text, '\n') >= 0 || bytes.IndexByte(text, '\r') >= 0 {
		for i := start; i < len(dst); i++ {
			if dst[i] == '\n' || dst[i] == '\r' {
				dst[i] = ' '
			}
		}
	}
	return dst
}

// AppendJSONL appends frame as one line: its bare data or, if it has a name,
// the wrapper that NewRecordingReader reads. In a wrapper, data that is not a
// JSON object or array travels as a string.
func AppendJSONL(dst []byte, frame *event.Frame) []byte {
	if len(frame.Name) == 0 {
		return append(appendOnOneLine(dst, frame.Data), '\n')
	}
	dst = appendQuoted(append(dst, `{"event":`...), frame.Name)
	if len(frame.ID) > 0 {
		dst = appendQuoted(append(dst, `,"id":`...), frame.ID)
	}
	dst = append(dst, `,"data":`...)
	if data := frame.Data; len(data) > 0 && (data[0] == '{' || data[0] == '[') && json.Valid(data) {
		dst = appendOnOneLine(dst, data)
	} else {
		dst = appendQuoted(dst, data)
	}
	return append(dst, '}', '\n')
}

func appendQuoted(dst, text []byte) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	for _, c := range text {
		switch {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c < ' ':
			dst = append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&0xF])
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
