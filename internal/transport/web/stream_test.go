package web_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/sse"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

const getStream = "GET / HTTP/1.1\r\nHost: x\r\n\r\n"

func TestSSEStreamsAndEndsCleanly(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		streams := newStreams()
		site := p.start(t, web.Options{}, streams.handle)
		for range 3 {
			response := site.get("/")
			for name, want := range map[string]string{
				"Content-Type": "text/event-stream", "Cache-Control": "no-cache", "X-Accel-Buffering": "no", "Run-Id": "r1",
			} {
				equal(t, response.Header.Get(name), want)
			}
			conn := receive(t, streams.opened)
			conn.Send(&event.Frame{ID: []byte("7"), Name: []byte("token"), Data: []byte("{}")})
			equal(t, conn.Flush(), nil)
			expect(t, response.Body, "id: 7\nevent: token\ndata: {}\n\n")
			equal(t, len(streams.ends), 0)

			conn.Send(data("last"))
			conn.Close()
			conn.Send(data("too late"))
			equal(t, text(t, response.Body), "data: last\n\n")
			streams.awaitEnd(t)
		}
		site.server.Close()
		equal(t, len(streams.ends), 0)
	})
}

func TestAbortLooksLikeABrokenLink(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		streams := newStreams()
		site := p.start(t, web.Options{}, streams.handle)
		response := site.get("/")
		receive(t, streams.opened).Abort()
		if _, err := io.ReadAll(response.Body); err == nil || errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("the body ended with %v", err)
		}
		streams.awaitEnd(t)
		equal(t, text(t, site.get("/ping").Body), "pong")
	})
}

func TestIdleDisconnectIsNoticed(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		streams := newStreams()
		streams.options.Keepalive = -1
		p.start(t, web.Options{}, streams.handle).get("/").Body.Close()
		streams.awaitEnd(t)
		conn := receive(t, streams.opened)
		conn.Send(data("unheard"))
		if conn.Context().Err() == nil || conn.TryFlush() || conn.Flush() == nil {
			t.Fatal("the stream has not ended")
		}
	})
}

func TestKeepalivesOutlastTheReadTimeouts(t *testing.T) {
	const timeout = time.Second
	for _, p := range []protocol{plain, h2c} {
		t.Run(p.name, func(t *testing.T) {
			t.Parallel()
			streams := newStreams()
			streams.options = web.SSEOptions{Keepalive: timeout / 4, Comment: "still\nhere"}
			site := p.start(t, web.Options{HeaderTimeout: timeout, BodyTimeout: timeout, IdleTimeout: timeout}, streams.handle)
			response := site.do(http.MethodPost, "/", strings.NewReader("{}"))
			expect(t, response.Body, strings.Repeat(": still here\n\n", 6))
		})
	}
}

func TestStalledClientIsCut(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		streams := newStreams()
		p.start(t, web.Options{Stall: 200 * time.Millisecond}, streams.handle).get("/")
		conn, frame := receive(t, streams.opened), data(strings.Repeat("x", 1<<20))
		for conn.Flush() == nil {
			conn.Send(frame)
		}
		streams.awaitEnd(t)
		if !p.http2 && !errors.Is(context.Cause(conn.Context()), wire.ErrStalled) {
			t.Fatal(context.Cause(conn.Context()))
		}
	})
}

func TestLinesMayBeWrittenInsideOpen(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		long := strings.Repeat("x", 1<<20)
		response := p.start(t, web.Options{}, func(c *fiber.Ctx) error {
			return web.Lines(c, "application/jsonl", func(conn wire.Conn) func() {
				conn.Send(data(long))
				_ = conn.Flush()
				conn.Send(data("{\n" + c.Query("q") + "}"))
				conn.Close()
				return nil
			})
		}).get("/?q=1")
		equal(t, response.Header.Get("Content-Type"), "application/jsonl")
		equal(t, text(t, response.Body) == long+"\n{ 1}\n", true)
	})
}

func TestPanicInOpenBreaksOnlyItsStream(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		done, seen := make(chan bool, 1), make(chan struct{})
		response := p.start(t, web.Options{}, func(c *fiber.Ctx) error {
			web.OnDone(c, func() { done <- true })
			return web.SSE(c, web.SSEOptions{}, func(wire.Conn) func() { <-seen; panic("boom") })
		}).get("/")
		close(seen)
		if _, err := io.ReadAll(response.Body); err == nil {
			t.Fatal("the stream ended cleanly")
		}
		receive(t, done)
	})
}

func TestHeadOpensNoStream(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		streams := newStreams()
		response := p.start(t, web.Options{}, streams.handle).do(http.MethodHead, "/", nil)
		equal(t, response.Header.Get("Content-Type"), "text/event-stream")
		equal(t, receive(t, streams.ends), "done")
		equal(t, len(streams.opened), 0)
	})
}

func TestConnectionIsReusedAfterAStream(t *testing.T) {
	const ping = "GET /ping HTTP/1.1\r\nHost: x\r\n\r\n"
	for name, requests := range map[string][3]string{
		"pipelined": {getStream + ping, "", ""},
		"during":    {getStream, ping, ""},
		"after":     {getStream, "", ping},
		"split":     {getStream + ping[:5], ping[5:9], ping[9:]},
	} {
		t.Run(name, func(t *testing.T) {
			streams := newStreams()
			socket, r := plain.start(t, web.Options{}, streams.handle).raw(requests[0])
			contains(t, readHeader(r), "Transfer-Encoding: chunked")
			must(io.WriteString(socket, requests[1]))
			conn := receive(t, streams.opened)
			conn.Send(data("one"))
			conn.Send(data("two"))
			conn.Close()
			expect(t, r, "16\r\ndata: one\n\ndata: two\n\n\r\n0\r\n\r\n")
			must(io.WriteString(socket, requests[2]))
			contains(t, readHeader(r), "200 OK")
			expect(t, r, "pong")
		})
	}
}

func TestHTTP10GetsNoChunks(t *testing.T) {
	streams := newStreams()
	_, r := plain.start(t, web.Options{}, streams.handle).raw("GET / HTTP/1.0\r\n\r\n")
	if header := readHeader(r); strings.Contains(header, "Transfer-Encoding") || strings.Contains(header, "Content-Length") {
		t.Fatal(header)
	}
	conn := receive(t, streams.opened)
	conn.Send(data("one"))
	conn.Close()
	equal(t, text(t, r), "data: one\n\n")
}

// assertFreeBurst checks the path of a delta, from Send to the socket.
func assertFreeBurst(t *testing.T, conn wire.Conn, send func()) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("TryFlush writes only on Linux")
	}
	equal(t, conn.Flush(), nil)
	equal(t, testing.AllocsPerRun(100, func() {
		send()
		send()
		if !conn.TryFlush() {
			t.Error("TryFlush left bytes behind")
		}
	}), 0)
}

func TestSSEBurstAllocatesNothing(t *testing.T) {
	streams := newStreams()
	plain.start(t, web.Options{}, streams.handle).raw(getStream)
	conn := receive(t, streams.opened)
	frame := &event.Frame{ID: []byte("7"), Name: []byte("token"), Data: []byte(`{"text":"hello"}`)}
	assertFreeBurst(t, conn, func() { conn.Send(frame) })
}

// FuzzSSEFraming reads the output as a browser would: one event, with the same data.
func FuzzSSEFraming(f *testing.F) {
	f.Add("", "", "")
	f.Add("1\n\ndata: x", "a\rid: 2", "one\r\ntwo\r\rthree\n")
	lineBreak := regexp.MustCompile("\r\n|\r|\n")
	flatten := strings.NewReplacer("\r", " ", "\n", " ")
	f.Fuzz(func(t *testing.T, id, name, payload string) {
		out := sse.AppendFrame(nil, &event.Frame{ID: []byte(id), Name: []byte(name), Data: []byte(payload)})
		body, ended := strings.CutSuffix(string(out), "\n\n")
		equal(t, ended, true)
		fields := map[string][]string{}
		for _, line := range lineBreak.Split(body, -1) {
			field, value, found := strings.Cut(line, ": ")
			equal(t, found, true)
			fields[field] = append(fields[field], value)
		}
		equal(t, strings.Join(fields["id"], "\n"), flatten.Replace(id))
		equal(t, strings.Join(fields["event"], "\n"), flatten.Replace(name))
		equal(t, strings.Join(fields["data"], "\n"), lineBreak.ReplaceAllString(payload, "\n"))
	})
}

// BenchmarkIdleStream reports the heap and stack that an idle stream holds.
// The figure includes the client's socket.
func BenchmarkIdleStream(b *testing.B) {
	const count = 1000
	for name, request := range map[string]string{"sse": getStream, "websocket": upgradeRequest} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				site := plain.start(b, web.Options{}, idle)
				before, goroutines := liveMemory(), runtime.NumGoroutine()
				for range count {
					_, r := site.raw(request)
					readHeader(r)
				}
				b.ReportMetric((liveMemory()-before)/count, "B/stream")
				b.ReportMetric(float64(runtime.NumGoroutine()-goroutines)/count, "goroutines/stream")
				site.server.Close()
			}
		})
	}
}

func idle(c *fiber.Ctx) error {
	if web.IsWebSocket(c) {
		return web.WebSocket(c, web.WebSocketOptions{}, func(s *web.Socket) { _ = echo(s) })
	}
	return web.SSE(c, web.SSEOptions{}, func(conn wire.Conn) func() {
		conn.Send(data("hello"))
		conn.TryFlush()
		return nil
	})
}

func liveMemory() float64 {
	runtime.GC()
	runtime.GC() // The second empties the pools.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapInuse + stats.StackInuse)
}

func BenchmarkSendAndFlush(b *testing.B) {
	for _, p := range []protocol{plain, secure, h2c} {
		b.Run(p.name, func(b *testing.B) {
			streams := newStreams()
			body := p.start(b, web.Options{}, streams.handle).get("/").Body
			go func() { _, _ = io.Copy(io.Discard, body) }()
			conn, frame := receive(b, streams.opened), data(fmt.Sprintf("%100d", 0))
			b.ReportAllocs()
			for b.Loop() {
				if conn.Send(frame); !conn.TryFlush() {
					equal(b, conn.Flush(), nil)
				}
			}
		})
	}
}
