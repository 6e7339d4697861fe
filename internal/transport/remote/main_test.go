package remote

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func serve(t testing.TB, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// serveRaw hands each connection to script once its request has been read.
func serveRaw(t testing.TB, script func(net.Conn)) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if request, err := http.ReadRequest(bufio.NewReader(conn)); err == nil {
				_, _ = io.Copy(io.Discard, request.Body)
				script(conn)
			}
			_ = conn.Close()
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	return "http://" + listener.Addr().String()
}

func answering(t testing.TB, response string) *Client {
	return newClient(t, Options{URL: serveRaw(t, func(conn net.Conn) { _, _ = io.WriteString(conn, response) })})
}

func newClient(t testing.TB, options Options) *Client {
	client, err := New(options)
	if err != nil {
		t.Fatal(err)
	}
	return client
}

func openStream(t testing.TB, client *Client) *Stream {
	stream, err := client.Stream(t.Context(), Request{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = stream.Close() })
	return stream
}

type frameSource interface{ Next(*event.Frame) error }

// drain reads as a pump does.
func drain(source frameSource) (data []string, err error) {
	var frame event.Frame
	step := func() bool {
		if err = source.Next(&frame); err == nil {
			data = append(data, string(frame.Data))
		}
		return err == nil
	}
	for again := true; again; again = step() {
		if stream, ok := source.(*Stream); ok {
			stream.WhileReady(step)
		}
	}
	return data, err
}

func expectFrame(t testing.TB, source frameSource, want string) {
	var frame event.Frame
	if err := source.Next(&frame); err != nil || string(frame.Data) != want {
		t.Fatalf("got %q, %v; want %q", frame.Data, err, want)
	}
}
