package wire

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http/httputil"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/slow"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func frame(s string) *event.Frame { return &event.Frame{Data: []byte(s)} }

// socket takes room() bytes per TryWrite. Its Write takes everything, or if
// slow, nothing until the deadline.
type socket struct {
	got      bytes.Buffer
	room     func() int
	tries    int
	slow     bool
	deadline time.Time
}

func (s *socket) TryWrite(p []byte) (int, error) {
	s.tries++
	return s.got.Write(p[:min(len(p), s.room())])
}

func (s *socket) Write(p []byte) (int, error) {
	if s.slow {
		time.Sleep(time.Until(s.deadline))
		return 0, os.ErrDeadlineExceeded
	}
	return s.got.Write(p)
}

func (s *socket) SetWriteDeadline(t time.Time) error {
	s.deadline = t
	return nil
}

func roomFor(n int) func() int { return func() int { return n } }

func TestBurstIsOneChunkInOneWrite(t *testing.T) {
	link := &socket{room: roomFor(100)}
	o := NewOutbox(Options{Link: link, Chunked: true})
	o.Send(frame("0123456789"))
	o.Append([]byte("abc"), []byte("defg"))
	if o.Buffered() != 17 || !o.TryFlush() || !o.TryFlush() || link.tries != 1 {
		t.Fatalf("%d bytes left after %d writes", o.Buffered(), link.tries)
	}
	if got := link.got.String(); got != "11\r\n0123456789abcdefg\r\n" {
		t.Fatalf("wrote %q", got)
	}
	if o.queue.filling != nil || o.queue.sending != nil {
		t.Fatal("an idle outbox holds a buffer")
	}
}

func TestBytesArriveInOrderHoweverWritesAreCut(t *testing.T) {
	for seed := range slow.Size[uint64](40, 200) {
		random := rand.New(rand.NewPCG(seed, 0))
		link := &socket{room: func() int { return random.IntN(400) }}
		o := NewOutbox(Options{Link: link, Chunked: true})
		var want []byte
		for step := range 60 {
			switch random.IntN(8) {
			case 0:
				_ = o.Flush()
			case 1, 2, 3:
				if flushed := o.TryFlush(); flushed != (o.Buffered() == 0) {
					t.Fatalf("seed %d: TryFlush = %v with %d bytes left", seed, flushed, o.Buffered())
				}
			default:
				payload := bytes.Repeat([]byte{byte(step)}, random.IntN(3)*random.IntN(300))
				o.Send(&event.Frame{Data: payload})
				want = append(want, payload...)
			}
		}
		o.Close()
		o.Send(frame("too late"))
		if err := o.Wait(); err != nil {
			t.Fatal(err)
		}
		ended := bytes.HasSuffix(link.got.Bytes(), []byte(lastChunk))
		if got, err := io.ReadAll(httputil.NewChunkedReader(&link.got)); !ended || err != nil || !bytes.Equal(got, want) {
			t.Fatalf("seed %d: got %d of %d bytes, %v", seed, len(got), len(want), err)
		}
	}
}

func TestStallLimitSparesASlowClient(t *testing.T) {
	for room, want := range map[int]error{1: nil, 0: ErrStalled} {
		synctest.Test(t, func(t *testing.T) {
			o := NewOutbox(Options{Link: &socket{room: roomFor(room), slow: true}, Stall: time.Second})
			o.Send(frame("one byte per stall limit"))
			o.Close()
			if err := o.Wait(); !errors.Is(err, want) {
				t.Fatalf("room %d: %v", room, err)
			}
		})
	}
}

func TestKeepaliveFillsOnlySilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := &socket{room: roomFor(100)}
		o := NewOutbox(Options{Link: link, Keepalive: 10 * time.Second, Filler: []byte(".")})
		for _, pause := range []time.Duration{9, 9, 11, 9, 25} {
			time.Sleep(pause * time.Second)
			o.Send(frame("x"))
			o.TryFlush()
		}
		o.Close()
		time.Sleep(time.Minute)
		if err := o.Wait(); err != nil || link.got.String() != "xx.xx..x" {
			t.Fatalf("wrote %q, %v", link.got.String(), err)
		}
	})
}

func TestAbortFreesABlockedFlush(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, _ := net.Pipe()
		ends := 0
		o := NewOutbox(Options{Link: near, OnEnd: func(error) { ends++; near.Close() }})
		o.Send(frame("first"))
		if o.TryFlush() {
			t.Fatal("TryFlush claims to have written to a link that may block")
		}
		flushed := make(chan error)
		go func() { flushed <- o.Flush() }()
		synctest.Wait()
		if o.Send(frame("second")); o.Buffered() != len("firstsecond") {
			t.Fatalf("%d bytes wait", o.Buffered())
		}
		o.Abort()
		o.Abort()
		o.Close()
		if err := <-flushed; !errors.Is(err, ErrAborted) || ends != 1 || o.Buffered() != 0 {
			t.Fatalf("Flush: %v, after %d ends", err, ends)
		}
	})
}

func TestBacklogIsBounded(t *testing.T) {
	o := NewOutbox(Options{Link: &socket{room: roomFor(0)}, Backlog: 4})
	if o.Send(frame("one large frame")); o.Context().Err() != nil {
		t.Fatal("a single frame ended the stream")
	}
	if o.Send(frame("x")); !errors.Is(context.Cause(o.Context()), ErrBacklog) {
		t.Fatal(context.Cause(o.Context()))
	}
}
