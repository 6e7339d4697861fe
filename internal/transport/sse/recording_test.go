package sse

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/dragoman/dragoman/core/event"
)

func gzipped(text string) string {
	var out bytes.Buffer
	writer := gzip.NewWriter(&out)
	_, _ = writer.Write([]byte(text))
	_ = writer.Close()
	return out.String()
}

func TestRecordingsAsPeopleSaveThem(t *testing.T) {
	frames := []event.Frame{{Name: []byte("token"), ID: []byte(`"1"`), Data: []byte(`{"text":"Zoë"}`)}, {Data: []byte(`{"type":"b"}`)}, {Name: []byte("end"), Data: []byte("bye")}}
	want := []string{`token|"1"|{"text":"Zoë"}`, `||{"type":"b"}`, "end||bye"}
	for format, write := range map[string]func([]byte, *event.Frame) []byte{"SSE": AppendFrame, "JSONL": AppendJSONL} {
		var text string
		for _, frame := range frames {
			text += string(write(nil, &frame))
		}
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		legacy, _ := charmap.Windows1252.NewEncoder().String(text)
		for name, saved := range map[string]string{
			"clean": text, "marked": "\uFEFF" + text, "CRLF": strings.ReplaceAll(text, "\n", "\r\n"),
			"UTF-16": wide, "Windows-1252": legacy, "gzip": gzipped(wide), "no last line end": strings.TrimSpace(text),
			"blank lines": "\n \n" + text + "\n\t\n ", "indented": strings.ReplaceAll(text, "\n", "\n  "),
			"after HTTP headers": "HTTP/1.1 200 OK\r\nServer: x\r\n\r\n" + text,
		} {
			if got, err := drain(NewRecordingReader(strings.NewReader(saved), 0)); !slices.Equal(got, want) || !errors.Is(err, io.EOF) {
				t.Errorf("%s, %s: got %q, %v", format, name, got, err)
			}
		}
	}
}

func TestWrapperOrPayload(t *testing.T) {
	for line, want := range map[string]string{
		`{ "data": {"a":1}, "id": 7, "event": "\u0061" }`: `a|7|{"a":1}`,
		`{"event":null,"data":{}}`:                        `||{}`,
		`{"event":"a","data":{},"type":"b"}`:              "",
		`{"event":{"step":"a"},"data":{}}`:                "",
		`{"id":"1","data":{}}`:                            "",
		`{"event":"a"}`:                                   "",
		`{"event":"a","data":{}} x`:                       "",
	} {
		if want == "" {
			want = "||" + line
		}
		if got, _ := drain(NewRecordingReader(strings.NewReader(line+"\n"), 0)); !slices.Equal(got, []string{want}) {
			t.Errorf("%s: got %q", line, got)
		}
	}
}

func TestLineNumbersAndEndings(t *testing.T) {
	for _, c := range []struct {
		input string
		lines []int // of each frame, then of the error
		end   error
	}{
		{": hi\r\n\r\nevent: a\r\ndata: 1\r\n\r\n\r\ndata: {", []int{3, 7}, ErrCut},
		{"{}\n\noops\n{\"a\"", []int{1, 3, 4}, ErrCut},
		{"\nDear reader,\nhello\n", []int{2}, ErrNotRecording},
		{"hello", []int{1}, ErrNotRecording},
		{"", []int{0}, io.EOF},
		{gzipped("data: 1\n\n")[:12], []int{1}, io.ErrUnexpectedEOF},
	} {
		reader := NewRecordingReader(strings.NewReader(c.input), 0)
		var lines []int
		var err error
		for err == nil {
			err = reader.Next(&event.Frame{})
			lines = append(lines, reader.Line())
		}
		if !slices.Equal(lines, c.lines) || !errors.Is(err, c.end) {
			t.Errorf("%q: lines %v, %v", c.input, lines, err)
		}
	}
}
