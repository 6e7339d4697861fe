package framing

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/transport/rawio"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// drain joins the frames with "|", or the pieces of text with nothing.
func drain(r *Reader) (string, error) {
	var all []string
	for frame := new(event.Frame); ; {
		switch err := r.Next(frame); {
		case rawio.IsLater(err):
		case err != nil && r.Kind() == Text:
			return "text " + strings.Join(all, ""), err
		case err != nil:
			return strings.Join(all, "|"), err
		case r.Kind() == Text:
			all = append(all, jsonscan.Text(frame.Data))
		case len(frame.Name) > 0:
			all = append(all, string(frame.Name)+"="+string(frame.Data))
		default:
			all = append(all, string(frame.Data))
		}
	}
}

// halting gives one byte at a time, with a wait before each.
type halting struct {
	io.Reader
	waited bool
}

func (h *halting) Read(p []byte) (int, error) {
	if h.waited = !h.waited; h.waited {
		return 0, rawio.ErrLater
	}
	return h.Reader.Read(p[:1])
}

func TestReplies(t *testing.T) {
	for _, c := range []struct {
		mediaType  string
		options    Options
		body, want string
		end        error
	}{
		{"application/json", Options{}, "\uFEFF\ndata: 1\n\n", "1", io.EOF},
		{"text/event-stream", Options{}, "message:\ndata:1\n\n", "1", io.EOF},
		{"text/event-stream", Options{}, "{\"a\":\"}\\\"\"}\r\n\r\n{\"b\":2}", `{"a":"}\""}|{"b":2}`, io.EOF},
		{"application/json", Options{}, "\uFEFF{\n \"a\": [1]\n}\n", "{\n \"a\": [1]\n}", io.EOF},
		{"application/json", Options{}, `{"a":1}{"a":2}`, `{"a":1}|{"a":2}`, io.EOF},
		{"application/json", Options{}, "{\"a\":1}\n{\"a\":\n{\"a\":3}\n", `{"a":1}|{"a":|{"a":3}`, io.EOF},
		{"application/json", Options{}, "[{\"a\":1},\n {\"a\":\n2}, \"x,]\",3]", "{\"a\":1}|{\"a\":\n2}|\"x,]\"|3", io.EOF},
		{"application/json", Options{}, `[{"a":1},`, `{"a":1}`, sse.ErrCut},
		{"application/json", Options{WholeLists: true}, `[{"a":1},2]`, `[{"a":1},2]`, io.EOF},
		{"application/x-ndjson", Options{}, "{\"a\n0:\"x\"\n[DONE]\n{\"b\":", `{"a|0:"x"|[DONE]`, sse.ErrCut},
		{"text/plain", Options{}, "{ \"a\":1}\n", `{ "a":1}`, io.EOF},
		{"text/plain", Options{}, "\uFEFF [1] says 東京\xE6", "text  [1] says 東京\uFFFD", io.EOF},
		{"text/plain", Options{}, "error: none", "text error: none", io.EOF},
		{"text/plain", Options{}, "dat", "text dat", io.EOF},
		{"text/event-stream", Options{Kind: Text}, "data: 1\n\n", "text data: 1\n\n", io.EOF},
		{"text/plain", Options{Kind: JSON}, "[1,\n2]\n", "[1,\n2]", io.EOF},
		{"text/plain", Options{Kind: NDJSON}, "[1]\n\"a\"", `[1]|"a"`, io.EOF},
		{"application/json", Options{}, "", "", io.EOF},
	} {
		for _, body := range []io.Reader{strings.NewReader(c.body), &halting{Reader: strings.NewReader(c.body)}} {
			if got, err := drain(NewReader(body, c.mediaType, c.options, 0)); got != c.want || !errors.Is(err, c.end) {
				t.Errorf("%s %q from a %T: got %q, %v", c.mediaType, c.body, body, got, err)
			}
		}
	}
}

func TestAFramePastTheLimit(t *testing.T) {
	for _, kind := range []Kind{NDJSON, JSON} {
		_, err := drain(NewReader(io.MultiReader(strings.NewReader("[ "), &endless{text: "1,"}), "", Options{Kind: kind}, 1000))
		if _, ok := errors.AsType[*sse.TooLargeError](err); !ok {
			t.Errorf("%s: got %v", kind, err)
		}
	}
}

func TestRecordings(t *testing.T) {
	const head = "HTTP/1.1 100 Continue\r\n\r\nHTTP/2 200\r\nContent-Type: text/plain; charset=utf-8\r\n\r\n"
	for _, c := range []struct {
		options    Options
		file, want string
		lastLine   int
	}{
		{Options{}, "[\n {\n\"event\": \"a\", \"data\": {\"n\":1}},\n {\"n\":\"\xE9\"}\n]\n", `a={"n":1}|{"n":"é"}`, 4},
		{Options{NoWrappers: true}, `{"event":"a","data":1}`, `{"event":"a","data":1}`, 1},
		{Options{Kind: SSE}, `{"event":"a","data":"b"}`, "a=b", 1},
		{Options{Kind: NDJSON}, `[{"n":1},{"n":2}]`, `{"n":1}|{"n":2}`, 1},
		{Options{}, head + "Hello", "text Hello", 6},
		{Options{}, head + "\nevent: a\ndata: 1\n\n", "a=1", 7},
		{Options{BareText: true}, "Hello", "text Hello", 1},
	} {
		r := NewRecording(iotest.OneByteReader(strings.NewReader(c.file)), c.options)
		if got, err := drain(r); got != c.want || !errors.Is(err, io.EOF) || r.Line() != c.lastLine {
			t.Errorf("%q: got %q, %v at line %d", c.file, got, err, r.Line())
		}
	}
	if _, err := drain(NewRecording(strings.NewReader("Hello"), Options{})); !errors.Is(err, sse.ErrNotRecording) {
		t.Errorf("a letter gave %v", err)
	}
}

type endless struct {
	text string
	at   int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.at:])
	e.at = (e.at + n) % len(e.text)
	return n, nil
}

func TestNoAllocationPerFrame(t *testing.T) {
	for _, text := range []string{"data: {\"s\":\"a\"}\n\n", "{\"s\":\"a\"}\n", "words\n"} {
		r, frame := NewReader(&endless{text: text}, "", Options{}, 0), new(event.Frame)
		if allocs := testing.AllocsPerRun(1000, func() {
			if err := r.Next(frame); err != nil {
				t.Fatal(err)
			}
		}); allocs != 0 {
			t.Errorf("%q: %v allocations per frame", text, allocs)
		}
	}
}

// FuzzReader checks that frames do not depend on how the bytes arrive.
func FuzzReader(f *testing.F) {
	f.Add("[{\"a\":\"\\\"\"},\n2]\n{}", uint8(0))
	f.Add("{\"a\":1}\nx\n\uFEFF{", uint8(1))
	f.Add(" da東", uint8(2))
	mediaTypes := []string{"application/json", "application/x-ndjson", "text/plain", "text/event-stream"}
	f.Fuzz(func(t *testing.T, body string, choice uint8) {
		var got []string
		for _, source := range []io.Reader{strings.NewReader(body), &halting{Reader: strings.NewReader(body)}} {
			frames, err := drain(NewReader(source, mediaTypes[choice%4], Options{}, 0))
			got = append(got, frames+" "+err.Error())
		}
		if len(body) < sniffSize && len(slices.Compact(slices.Clone(got))) > 1 {
			t.Errorf("whole: %q; byte by byte: %q", got[0], got[1])
		}
	})
}
