package remote

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/internal/transport/sse"
)

func upgrading(script func(*websocket.Conn)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		upgrader := websocket.Upgrader{Subprotocols: []string{"b"}}
		if conn, err := upgrader.Upgrade(w, r, nil); err == nil {
			defer conn.Close()
			script(conn)
		}
	}
}

func dialSocket(t *testing.T, options Options) *WebSocket {
	socket, err := newClient(t, options).WebSocket(t.Context(), Request{}, "a", "b")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

func TestWebSocketMessagesOfEveryShape(t *testing.T) {
	want := []string{"hello", "", strings.Repeat("m", 300), strings.Repeat("l", 70000), "after a ping", "fragments", "last"}
	ponged := make(chan string, 2)
	socket := dialSocket(t, serveTLS(t, upgrading(func(conn *websocket.Conn) {
		conn.SetPongHandler(func(data string) error { ponged <- data; return nil })
		_, hello, _ := conn.ReadMessage()
		for _, message := range []string{string(hello), want[1], want[2], want[3]} {
			_ = conn.WriteMessage(websocket.TextMessage, []byte(message))
		}
		_, _ = io.WriteString(conn.NetConn(), "\x89\x01a\x81\x0Cafter a ping\x01\x04frag\x89\x01b\x80\x05ments\x81\x04last\x88\x02\x03\xE8")
		_, _, _ = conn.ReadMessage()
	})))
	if err := socket.WriteText([]byte("hello")); err != nil || socket.Subprotocol() != "b" {
		t.Fatalf("subprotocol %q, %v", socket.Subprotocol(), err)
	}
	if got, err := drain(socket); !slices.Equal(got, want) || !errors.Is(err, io.EOF) {
		t.Fatalf("got %.20q, %v", got, err)
	}
	if got := <-ponged + <-ponged; got != "ab" {
		t.Errorf("pongs: %q", got)
	}
}

func TestWebSocketFailures(t *testing.T) {
	for _, c := range []struct {
		frames, message string
		code            int
	}{
		{"\x81\x7E\x01\x00", (&sse.TooLargeError{Limit: 100}).Error(), websocket.CloseMessageTooBig},
		{"\x82\x01a", "binary", websocket.CloseUnsupportedData},
		{"\x81\x81\x00\x00\x00\x00a", "MASK", websocket.CloseProtocolError},
		{"\x88\x06\x03\xF3oops", "1011 (internal server error): oops", websocket.CloseInternalServerErr},
		{"\x81\x05ab", "was cut", 0},
	} {
		answer := make(chan error, 1)
		socket := dialSocket(t, Options{EventSize: 100, URL: serve(t, upgrading(func(conn *websocket.Conn) {
			if _, _ = io.WriteString(conn.NetConn(), c.frames); c.code != 0 {
				_, _, err := conn.ReadMessage()
				answer <- err
			}
		}))})
		if got, err := drain(socket); len(got) > 0 || errors.Is(err, io.EOF) || !strings.Contains(err.Error(), c.message) {
			t.Errorf("%q: got %q, %v", c.frames, got, err)
		}
		if c.code != 0 && !websocket.IsCloseError(<-answer, c.code) {
			t.Errorf("%q was not answered with %d", c.frames, c.code)
		}
	}
}

func TestWebSocketRefused(t *testing.T) {
	client := newClient(t, Options{URL: serve(t, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "who are you", http.StatusUnauthorized) })})
	if _, err := client.WebSocket(t.Context(), Request{}); StatusOf(err) != http.StatusUnauthorized || !strings.Contains(err.Error(), "who are you") {
		t.Errorf("got %v", err)
	}
}

func TestWebSocketDoesNotAllocate(t *testing.T) {
	socket := dialSocket(t, Options{URL: serve(t, upgrading(func(conn *websocket.Conn) {
		flood(conn.NetConn(), append([]byte{wholeText, byte(len(delta))}, delta...))
	}))})
	reads := 0
	socket.BeforeRead(func() { reads++ })
	if expectNoAllocation(t, socket); reads == 0 {
		t.Error("the hook was never called")
	}
}
