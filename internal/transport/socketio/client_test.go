package socketio

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/internal/transport/web"
)

// startOnly serves one transport: for polling, like a proxy that cannot upgrade.
func startOnly(t *testing.T, transport string, options Options) *fixture {
	return start(t, options, func(c *fiber.Ctx) error {
		if web.IsWebSocket(c) != (transport == overWebSocket) {
			return fiber.ErrForbidden
		}
		return c.Next()
	})
}

func dial(t *testing.T, url string, options DialOptions) (*Client, error) {
	agent, err := remote.New(remote.Options{URL: url})
	if err != nil {
		t.Fatal(err)
	}
	return Dial(t.Context(), agent, options)
}

func mustDial(t *testing.T, url string, options DialOptions) *Client {
	client, err := dial(t, url, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func expectEvent(t *testing.T, client *Client, name, data string) {
	t.Helper()
	var frame event.Frame
	if err := client.Next(&frame); err != nil || string(frame.Name) != name || string(frame.Data) != data {
		t.Fatalf("got %q %.80q, %v; want %q %.80q", frame.Name, frame.Data, err, name, data)
	}
}

func TestClientConversation(t *testing.T) {
	onBothTransports(t, func(t *testing.T, transport string) {
		f := startOnly(t, transport, Options{MaxPayload: 1 << 20, PingInterval: time.Millisecond, PingTimeout: time.Hour})
		client := mustDial(t, f.url, DialOptions{Auth: map[string]int{"k": 1}, Header: http.Header{"X-User": {"-ann"}}})
		socket := <-f.sockets
		if client.SID() != socket.SID() {
			t.Errorf("the client's id is %q", client.SID())
		}
		large := strings.Repeat("é", 100_000)
		if reply, err := client.Call(t.Context(), "ask", large, Binary{1}, Binary{}); err != nil || string(reply) != `"`+large+`"` {
			t.Fatalf("got %.80q, %v", reply, err)
		}
		expectEvent(t, client, "auth-ann", `{"k":1}`)
		expectEvent(t, client, "ask-back", `"`+large+`"`)
		if err := client.Emit("big", nil, make(Binary, 1<<20+1)); !errors.Is(err, errTooLarge) {
			t.Errorf("past maxPayload: %v", err)
		}

		// The server answers only once the hook says that the client is about to wait.
		client.BeforeRead(func() {
			client.BeforeRead(nil)
			_ = socket.Emit("last")
			socket.Close()
		})
		expectEvent(t, client, "last", "")
		if err := client.Next(&event.Frame{}); !errors.Is(err, io.EOF) {
			t.Errorf("after a goodbye: %v", err)
		}
	})
}

func TestClientEndings(t *testing.T) {
	onBothTransports(t, func(t *testing.T, transport string) {
		f := startOnly(t, transport, Options{})
		_, err := dial(t, f.url, DialOptions{Auth: map[string]int{"bad": 1}})
		if refused, ok := errors.AsType[*RefusedError](err); !ok || refused.Message != `no "entry"` {
			t.Errorf("a refused connect gave %v", err)
		}
		if _, err := dial(t, f.url, DialOptions{Header: http.Header{"X-User": {"stranger"}}}); remote.StatusOf(err) != http.StatusForbidden {
			t.Errorf("a refused handshake gave %v", err)
		}

		client := mustDial(t, f.url, DialOptions{})
		expectEvent(t, client, "auth", "{}")
		_ = client.Close()
		if err := client.Next(&event.Frame{}); !errors.Is(err, net.ErrClosed) || <-f.disconnected != client.SID() {
			t.Errorf("after Close: %v", err)
		}

		client = mustDial(t, f.url, DialOptions{})
		defer close(f.resume)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := client.Call(ctx, "block"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("an unanswered call gave %v", err)
		}
	})
}

// scripted is a WebSocket server that sends packets and reports what it gets.
func scripted(t *testing.T, packets ...string) (url string, received <-chan string) {
	got := make(chan string, 16)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, err := new(websocket.Upgrader).Upgrade(w, r, nil)
		if err != nil {
			return
		}
		defer conn.Close()
		for _, packet := range packets {
			_ = conn.WriteMessage(websocket.TextMessage, []byte(packet))
		}
		for {
			_, data, err := conn.ReadMessage()
			if err != nil {
				return
			}
			got <- string(data)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL, got
}

func TestClientTakesWhatServersSend(t *testing.T) {
	url, received := scripted(t, `0{"sid":"e"}`, `40{"sid":"s"}`, "2", "6", `42/other,["no"]`, `439[]`,
		`42[ "\u0061", {"b": 1} , 2]`, "42[\"c\",\"\u2028\"]", `42["d",{"e":]`, `427["f"]`, "41")
	client := mustDial(t, url, DialOptions{})
	expectEvent(t, client, "a", `{"b": 1}`)
	expectEvent(t, client, "c", `"\u2028"`)
	expectEvent(t, client, "d", `{"e":`)
	expectEvent(t, client, "f", "")
	if err := client.Next(&event.Frame{}); !errors.Is(err, io.EOF) {
		t.Errorf("got %v", err)
	}
	if got := <-received + " " + <-received; got != "40 3" {
		t.Errorf("the server got %q", got)
	}
}

func TestClientNoticesASilentServer(t *testing.T) {
	url, _ := scripted(t, `0{"sid":"e","pingInterval":5,"pingTimeout":5}`, `40{"sid":"s"}`)
	if err := mustDial(t, url, DialOptions{}).Next(&event.Frame{}); !errors.Is(err, errSilent) {
		t.Errorf("got %v", err)
	}
	url, _ = scripted(t, "hello")
	if _, err := dial(t, url, DialOptions{}); err == nil || !strings.Contains(err.Error(), "does not speak Engine.IO") {
		t.Errorf("got %v", err)
	}
}

func TestNoAllocationFromServerToClient(t *testing.T) {
	f := start(t, Options{})
	client := mustDial(t, f.url, DialOptions{})
	expectEvent(t, client, "auth", "{}")
	socket := <-f.sockets
	sent := event.Frame{Name: []byte("chat_delta"), Data: []byte(`{"delta":{"text":"a few words\n","index":3}}`)}
	var got event.Frame
	if allocs := testing.AllocsPerRun(2000, func() {
		socket.Send(&sent)
		if !socket.TryFlush() {
			_ = socket.Flush()
		}
		if err := client.Next(&got); err != nil || string(got.Data) != string(sent.Data) {
			t.Fatalf("got %q, %v", got.Data, err)
		}
	}); allocs != 0 {
		t.Errorf("%v allocations per event", allocs)
	}
}
