package remote

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/framing"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

const (
	streamHead  = "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream; charset=utf-8\r\n"
	chunkedHead = streamHead + "Transfer-Encoding: chunked\r\n\r\n"
)

func chunk(data string) string { return fmt.Sprintf("%x\r\n%s\r\n", len(data), data) }

func TestStreamEndings(t *testing.T) {
	const one = "data: a\n\n"
	for response, want := range map[string]error{
		chunkedHead + chunk("dat") + "6;x=y\r\na: a\n\n\r\n0\r\n":   io.EOF,
		streamHead + "\r\n" + one:                                   io.EOF,
		streamHead + "Content-Length: 9\r\n\r\n" + one + one:        io.EOF,
		"HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\n" + one: io.EOF,
		chunkedHead + chunk(one):                                    ErrCut,
		streamHead + "Content-Length: 99\r\n\r\n" + one:             ErrCut,
		streamHead + "\r\n" + one + `data: {"b`:                     sse.ErrCut,
		chunkedHead + chunk(one) + "nonsense\r\n":                   errBadChunk,
		chunkedHead + chunk(one) + "ffffffffffffffff\r\n":           errBadChunk,
	} {
		got, err := drain(openStream(t, answering(t, response)))
		if !slices.Equal(got, []string{"a"}) || !errors.Is(err, want) || errors.Is(want, io.EOF) != errors.Is(err, io.EOF) {
			t.Errorf("%q: got %q, %v", response, got, err)
		}
	}
}

func TestNotAStream(t *testing.T) {
	for response, want := range map[string]string{
		"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n\r\n{\"error\":\"no model\"}": "application/json: no model",
		"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<html>":                          "text/html",
		"HTTP/1.1 204 No Content\r\n\r\n":                                                   "204",
		streamHead + "Content-Encoding: br\r\n\r\n":                                         "compressed with br",
	} {
		if _, err := answering(t, response).StreamAs(t.Context(), Request{}, framing.Options{Kind: framing.SSE}); !errors.Is(err, ErrNotStream) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// Each burst is sent only once the hook asks for it, so a reader that held an
// event back, or read without calling the hook, would hang.
func TestEventsAreNeverHeldBack(t *testing.T) {
	var zipped bytes.Buffer
	writer := gzip.NewWriter(&zipped)
	compress := func(text string, end func() error) string {
		_, _ = writer.Write([]byte(text))
		_ = end()
		return string(zipped.Next(zipped.Len()))
	}
	flushed, member := compress("data: a\n\ndata: b\n\n", writer.Flush), compress("data: c\n\n", writer.Close)
	for name, script := range map[string][]string{
		"chunks without their CRLF": {chunkedHead, "12\r\ndata: a\n\ndata: b\n\n", "\r\nFF\r\ndata: c\n\n"},
		"gzip":                      {streamHead + "Content-Encoding: gzip\r\n\r\n", flushed, member},
	} {
		t.Run(name, func(t *testing.T) {
			asked := make(chan struct{}, len(script))
			defer close(asked)
			stream := openStream(t, newClient(t, Options{URL: serveRaw(t, func(conn net.Conn) {
				for _, burst := range script {
					_, _ = io.WriteString(conn, burst)
					<-asked
				}
			})}))
			reads := 0
			stream.BeforeRead(func() {
				reads++
				asked <- struct{}{}
			})
			for i, want := range []string{"a", "b", "c"} {
				if expectFrame(t, stream, want); reads != 1+i/2 {
					t.Errorf("%d reads by frame %q", reads, want)
				}
			}
		})
	}
}

func TestCloseAndCancelInterruptARead(t *testing.T) {
	client := newClient(t, serveTLS(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", r.Header.Get("Accept"))
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}))
	for _, want := range []error{net.ErrClosed, context.Canceled} {
		ctx, cancel := context.WithCancel(t.Context())
		stream, err := client.Stream(ctx, Request{})
		if err != nil {
			t.Fatal(err)
		}
		stream.BeforeRead(func() { go stream.Close() })
		if errors.Is(want, context.Canceled) {
			stream.BeforeRead(cancel)
		}
		if _, err := drain(stream); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		cancel()
	}
}

// The server waits for each frame to arrive, so every read finds the socket empty after it.
func TestWhileReadyGoesOnAfterEachWait(t *testing.T) {
	const frames = 200
	text := func(i int) string { return strings.Repeat("x", 1+i*i) }
	for _, way := range []string{"plain", "TLS", "gzip"} {
		t.Run(way, func(t *testing.T) {
			arrived := make(chan struct{}, frames)
			handler := func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Type", "text/event-stream")
				out, flush := io.Writer(w), func() error { return nil }
				if way == "gzip" {
					w.Header().Set("Content-Encoding", "gzip")
					zipper := gzip.NewWriter(w)
					defer zipper.Close()
					out, flush = zipper, zipper.Flush
				}
				for i := range frames {
					for _, piece := range []string{"data: ", text(i), "\n\n"} {
						_, _ = io.WriteString(out, piece)
						_ = flush()
						w.(http.Flusher).Flush()
					}
					<-arrived
				}
			}
			options := Options{URL: serve(t, handler)}
			if way == "TLS" {
				options = serveTLS(t, handler)
			}
			stream, count := openStream(t, newClient(t, options)), 0
			var frame event.Frame
			stream.WhileReady(func() bool {
				if err := stream.Next(&frame); err != nil || string(frame.Data) != text(count) {
					t.Errorf("frame %d has %d bytes, %v", count, len(frame.Data), err)
				}
				count++
				arrived <- struct{}{}
				return true
			})
			if err := stream.Next(&frame); count != frames || !errors.Is(err, io.EOF) {
				t.Errorf("%d frames, then %v", count, err)
			}
		})
	}
}

const delta = `{"type":"TEXT_MESSAGE_CONTENT","messageId":"m1","delta":"a few words"}`

func flood(conn net.Conn, burst []byte) {
	for burst = bytes.Repeat(burst, 500); ; {
		if _, err := conn.Write(burst); err != nil {
			return
		}
	}
}

func floodedStream(t testing.TB) *Stream {
	return openStream(t, newClient(t, Options{URL: serveRaw(t, func(conn net.Conn) {
		_, _ = io.WriteString(conn, chunkedHead)
		flood(conn, []byte(chunk("data: "+delta+"\n\n")))
	})}))
}

func TestStreamDoesNotAllocate(t *testing.T) { expectNoAllocation(t, floodedStream(t)) }

func expectNoAllocation(t *testing.T, source frameSource) {
	var frame event.Frame
	if allocs := testing.AllocsPerRun(20000, func() {
		if err := source.Next(&frame); err != nil || string(frame.Data) != delta {
			t.Fatalf("got %q, %v", frame.Data, err)
		}
	}); allocs != 0 {
		t.Errorf("%v allocations per event", allocs)
	}
}

func BenchmarkStream(b *testing.B) {
	stream := floodedStream(b)
	reads := 0
	stream.BeforeRead(func() { reads++ })
	var frame event.Frame
	b.ReportAllocs()
	for b.Loop() {
		if err := stream.Next(&frame); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(b.N)/float64(reads), "events/read")
}

// Whatever the standard library accepts must decode alike, however it is split.
func FuzzDechunker(f *testing.F) {
	f.Add([]byte(chunk("hello")+"A;ext\r\n0123456789\r\n0\r\n\r\n"), uint8(3))
	f.Fuzz(func(t *testing.T, input []byte, step uint8) {
		want, refused := io.ReadAll(httputil.NewChunkedReader(bytes.NewReader(input)))
		var (
			chunks dechunker
			got    []byte
			err    error
		)
		for piece := range slices.Chunk(input, int(step)+1) {
			var n int
			piece = bytes.Clone(piece)
			n, err = chunks.decode(piece)
			if got = append(got, piece[:n]...); err != nil {
				break
			}
		}
		if refused == nil && (!errors.Is(err, io.EOF) || !bytes.Equal(got, want)) {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	})
}
