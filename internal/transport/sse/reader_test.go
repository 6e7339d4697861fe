package sse

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/defaults"
	"github.com/dragoman/dragoman/internal/testkit/slow"
	"github.com/dragoman/dragoman/internal/transport/rawio"
)

// drain returns every frame as "name|id|data", and the error that ended them.
func drain(r *Reader) (frames []string, err error) {
	var frame event.Frame
	for {
		if err := r.Next(&frame); rawio.IsLater(err) {
			continue
		} else if err != nil {
			return frames, err
		}
		frames = append(frames, fmt.Sprintf("%s|%s|%s", frame.Name, frame.ID, frame.Data))
	}
}

// chopped delivers its input in reads of random size, and at times has none yet.
type chopped struct {
	rest   []byte
	random *rand.Rand
	most   int
}

func (c *chopped) Read(p []byte) (int, error) {
	if c.random.IntN(3) == 0 {
		return 0, rawio.ErrLater
	}
	if len(c.rest) == 0 {
		return 0, io.EOF
	}
	n := copy(p[:min(len(p), 1+c.random.IntN(c.most))], c.rest)
	c.rest = c.rest[n:]
	return n, nil
}

func TestReader(t *testing.T) {
	for _, c := range []struct {
		name, input string
		want        []string
		end         error
	}{
		{"fields", "id: 1\nevent: a\ndata: x\n\ndata:y\n\n", []string{"a|1|x", "||y"}, io.EOF},
		{"fields after the data", "data: x\nevent: a\nid: 1\n\n", []string{"a|1|x"}, io.EOF},
		{"mixed line ends", "data: a\r\n\r\ndata: b\r\rdata: c\n\r", []string{"||a", "||b", "||c"}, io.EOF},
		{"mark", "\uFEFFdata: a\n\n\uFEFFdata: b\n\n", []string{"||a"}, io.EOF},
		{"data lines", "data: a\n: c\ndata\ndata:  b\n\n", []string{"||a\n\n b"}, io.EOF},
		{"empty data", "event: end\ndata:\n\n", []string{"end||"}, io.EOF},
		{"no data", "event: a\nid: 1\n\n: c\nretry: 5\nx: y\ndata: z\n\n", []string{"||z"}, io.EOF},
		{"NUL in the id", "id: a\x00\ndata: x\n\n", []string{"||x"}, io.EOF},
		{"no blank line", "data: {}\n", []string{"||{}"}, io.EOF},
		{"no line end", "data: {}", []string{"||{}"}, io.EOF},
		{"no line end after text", "data: [DONE]", []string{"||[DONE]"}, io.EOF},
		{"ends in a comment", "data: a\n\n: keep", []string{"||a"}, io.EOF},
		{"cut in the data", "data: a\n\ndata: {\"b\":", []string{"||a"}, ErrCut},
		{"cut before the data", "event: a\ndata: ", nil, ErrCut},
		{"cut in a field", "data: a\n\neve", []string{"||a"}, ErrCut},
	} {
		for _, source := range []io.Reader{strings.NewReader(c.input), iotest.DataErrReader(iotest.OneByteReader(strings.NewReader(c.input)))} {
			reader := NewReader(source, 0)
			got, err := drain(reader)
			if !slices.Equal(got, c.want) || !errors.Is(err, c.end) || !errors.Is(reader.Next(&event.Frame{}), c.end) {
				t.Errorf("%s: got %q, %v; want %q, %v", c.name, got, err, c.want, c.end)
			}
		}
	}
}

// endless repeats its text for ever and counts what it has delivered.
type endless struct {
	text string
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	for n := 0; n < len(p); {
		n += copy(p[n:], e.text[(e.read+n)%len(e.text):])
	}
	e.read += len(p)
	return len(p), nil
}

func TestLimit(t *testing.T) {
	if got, err := drain(NewReader(strings.NewReader("event: long-name\ndata: 12\ndata: 45\n\ndata: 123456\n\n"), 5)); len(got) != 1 || !strings.Contains(err.Error(), "5 bytes") {
		t.Errorf("at the limit: %q, %v", got, err)
	}
	const limit = 1 << 20
	for _, c := range []struct{ start, filler string }{{"data: ", "x"}, {"", "data: 0123456789abcdef\n"}, {": ", "x"}} {
		filler := &endless{text: c.filler}
		_, err := drain(NewReader(io.MultiReader(strings.NewReader(c.start), filler), limit))
		if large, ok := errors.AsType[*TooLargeError](err); !ok || large.Limit != limit || filler.read > 2*limit {
			t.Errorf("%q: %v after %d bytes", c, err, filler.read)
		}
	}
}

func TestReadsOnlyWithoutAFrameInHand(t *testing.T) {
	broken := errors.New("read too early")
	for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
		input := strings.ReplaceAll("data: a\n\n: c\ndata: b\n\ndata: c\n", "\n", lineEnd)
		got, err := drain(NewReader(io.MultiReader(strings.NewReader(input), iotest.ErrReader(broken)), 0))
		if !slices.Equal(got, []string{"||a", "||b"}) || !errors.Is(err, broken) {
			t.Errorf("%q: got %q, %v", lineEnd, got, err)
		}
	}
}

func TestAnyChunkingGivesTheSameFrames(t *testing.T) {
	for seed := range slow.Size[uint64](15, 60) {
		random := rand.New(rand.NewPCG(seed, 0))
		var wire []byte
		var want []string
		for range 30 {
			frame := event.Frame{Name: []byte("name"[:random.IntN(5)]), ID: []byte("42"[:random.IntN(3)])}
			for range random.IntN(4) {
				piece := []string{"é🌍", "\n", " ", "data:", ":"}[random.IntN(5)]
				frame.Data = append(frame.Data, strings.Repeat(piece, 1+random.IntN(1<<random.IntN(14)))...)
			}
			want = append(want, fmt.Sprintf("%s|%s|%s", frame.Name, frame.ID, frame.Data))
			wire = append(AppendFrame(wire, &frame), ": keepalive\n\n"...)
		}
		wire = bytes.ReplaceAll(wire, []byte("\n"), []byte([]string{"\n", "\r\n", "\r"}[seed%3]))
		got, err := drain(NewReader(&chopped{wire, random, 1 << (2 + random.IntN(16))}, 0))
		if !slices.Equal(got, want) || !errors.Is(err, io.EOF) {
			t.Fatalf("seed %d: %d frames of %d, %v", seed, len(got), len(want), err)
		}
	}
}

// A quadratic reader would not finish this within the test timeout.
func TestHugeEventInSmallReads(t *testing.T) {
	data := strings.Repeat("x", defaults.EventSize)
	reader := NewReader(&chopped{[]byte("data: " + data + "\n\n"), rand.New(rand.NewPCG(1, 1)), 128}, 0)
	if got, err := drain(reader); !errors.Is(err, io.EOF) || len(got) != 1 || got[0] != "||"+data {
		t.Errorf("got %d frames, %v", len(got), err)
	}
}

func TestContentCannotBreakTheFraming(t *testing.T) {
	wire := AppendFrame(nil, &event.Frame{Name: []byte("a\ndata: b"), ID: []byte("1\r\r2"), Data: []byte("x\r\n\nevent: y\rz")})
	if got, _ := drain(NewReader(bytes.NewReader(wire), 0)); !slices.Equal(got, []string{"a data: b|1  2|x\n\nevent: y\nz"}) {
		t.Errorf("got %q", got)
	}
}

const delta = "id: 17\nevent: token\ndata: {\"text\":\"a few words of an answer\",\"index\":12}\n\n"

func TestNoAllocationPerEvent(t *testing.T) {
	for name, reader := range map[string]*Reader{
		"one line":  NewReader(&endless{text: delta}, 0),
		"two lines": NewReader(&endless{text: "data: a\r\ndata: b\r\n\r\n"}, 0),
		"JSONL":     NewRecordingReader(&endless{text: `{"event":"a","id":"1","data":{"b":2}}` + "\n"}, 0),
	} {
		var frame event.Frame
		var out []byte
		if allocs := testing.AllocsPerRun(5000, func() {
			if err := reader.Next(&frame); err != nil {
				t.Fatal(err)
			}
			out = AppendFrame(out[:0], &frame)
		}); allocs != 0 {
			t.Errorf("%s: %v allocations per event", name, allocs)
		}
	}
}

func BenchmarkNext(b *testing.B) {
	reader := NewReader(&endless{text: strings.Repeat(delta, 100)}, 0)
	var frame event.Frame
	b.SetBytes(int64(len(delta)))
	b.ReportAllocs()
	for b.Loop() {
		if err := reader.Next(&frame); err != nil {
			b.Fatal(err)
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, seed := range []string{delta, "\uFEFFdata\r\rdata: {\r\n", "data: a\ndata: b\nid", `{"event":"a","data":"b\n"}` + "\n{"} {
		f.Add([]byte(seed), uint8(40))
	}
	f.Fuzz(func(t *testing.T, input []byte, limit uint8) {
		for _, open := range []func(io.Reader, int) *Reader{NewReader, NewRecordingReader} {
			whole, wholeErr := drain(open(bytes.NewReader(input), int(limit)))
			split, splitErr := drain(open(iotest.OneByteReader(bytes.NewReader(input)), int(limit)))
			if !slices.Equal(whole, split) || wholeErr.Error() != splitErr.Error() {
				t.Errorf("whole: %q, %v; byte by byte: %q, %v", whole, wholeErr, split, splitErr)
			}
		}
	})
}
