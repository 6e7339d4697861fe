package remote

import (
	"errors"
	"io"
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
)

func awaitWaiting(t *testing.T, want int) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); budget.Process.Stats().Waiting != want; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%+v, want %d waiting", budget.Process.Stats(), want)
		}
	}
}

func TestALargeFrameWaitsForMemoryAndSmallOnesPass(t *testing.T) {
	large := strings.Repeat("x", 1<<20)
	for name, reply := range map[string]struct{ contentType, body string }{
		"one line":   {"text/event-stream", "data: a\n\ndata: " + large + "\n\n"},
		"many lines": {"text/event-stream", "data: a\n\n" + strings.Repeat("data: "+large[:1<<10]+"\n", 1<<10) + "\n"},
		"NDJSON":     {"application/x-ndjson", "{}\n{\"a\":\"" + large + "\"}\n"},
	} {
		t.Run(name, func(t *testing.T) {
			budget.Process.SetLimit(1)
			defer budget.Process.SetLimit(math.MaxInt64)
			other := budget.Process.Hold(budget.Frames, "")
			other.TrySet(2)
			defer other.Close()
			client := newClient(t, Options{URL: serve(t, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Type", reply.contentType)
				_, _ = io.WriteString(w, reply.body)
			})})
			patient, closed := openStream(t, client), openStream(t, client)
			frames, failure := make(chan []string, 1), make(chan error, 1)
			go func() { data, _ := drain(patient); frames <- data }()
			go func() { _, err := drain(closed); failure <- err }()
			awaitWaiting(t, 2)

			small := openStream(t, answering(t, "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\ndata: hi\n\n"))
			expectFrame(t, small, "hi")
			_ = closed.Close()
			if err := <-failure; !errors.Is(err, ErrCut) {
				t.Errorf("a stream that was closed while it waited ended with %v", err)
			}
			other.Close()
			if data := <-frames; len(data) != 2 || len(data[1]) < len(large) {
				t.Errorf("got %d frames, want a small and a large one", len(data))
			}
			if used := budget.Process.Stats().Used; used != 0 {
				t.Errorf("%d bytes are still held", used)
			}
		})
	}
}

func TestALargeFrameCountsUntilItsStreamIsClosed(t *testing.T) {
	stream := openStream(t, answering(t, "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\ndata: "+strings.Repeat("x", 3<<19)+"\n\n"))
	err := stream.Next(new(event.Frame))
	held := budget.Process.Stats().Used
	if _ = stream.Close(); err != nil || held != 4<<20 || budget.Process.Stats().Used != 0 {
		t.Errorf("%d bytes were held (%v), and %+v after Close", held, err, budget.Process.Stats())
	}
}
