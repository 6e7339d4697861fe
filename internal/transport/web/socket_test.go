package web_test

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/internal/transport/web"
)

const upgradeRequest = "GET / HTTP/1.1\r\nHost: x\r\nConnection: keep-alive, Upgrade\r\nUpgrade: websocket\r\n" +
	"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: MDEyMzQ1Njc4OWFiY2RlZg==\r\n\r\n"

func echo(s *web.Socket) error {
	for {
		binary, message, err := s.Read()
		switch {
		case err != nil:
			return err
		case binary:
			s.Binary(message)
		default:
			s.Text([]byte(s.Subprotocol()), []byte(":"), message)
		}
		_ = s.Flush()
	}
}

// sockets is an echo server that shows the test each socket and how it ended.
type sockets struct {
	*site
	opened chan *web.Socket
	ended  chan error
	done   chan bool
}

func (p protocol) startSockets(t *testing.T, options web.WebSocketOptions) *sockets {
	s := &sockets{opened: make(chan *web.Socket, 1), ended: make(chan error, 1), done: make(chan bool, 1)}
	s.site = p.start(t, web.Options{}, func(c *fiber.Ctx) error {
		web.OnDone(c, func() { s.done <- true })
		c.Set("Run-Id", "r1")
		return web.WebSocket(c, options, func(socket *web.Socket) {
			s.opened <- socket
			s.ended <- echo(socket)
		})
	})
	return s
}

func (s *site) dial(subprotocols ...string) (*websocket.Conn, http.Header) {
	s.t.Helper()
	dialer := websocket.Dialer{TLSClientConfig: trust(), Subprotocols: subprotocols}
	conn, response, err := dialer.Dial("ws"+strings.TrimPrefix(s.url, "http"), http.Header{"Origin": {"https://app.example"}})
	equal(s.t, err, nil)
	response.Body.Close()
	_ = conn.SetReadDeadline(time.Now().Add(patience))
	s.t.Cleanup(func() { conn.Close() })
	return conn, response.Header
}

func expectMessage(t *testing.T, conn *websocket.Conn, kind int, want string) {
	t.Helper()
	gotKind, got, err := conn.ReadMessage()
	equal(t, err, nil)
	equal(t, gotKind, kind)
	equal(t, string(got), want)
}

func expectClose(t *testing.T, conn *websocket.Conn, code int) (reason string) {
	t.Helper()
	_, _, err := conn.ReadMessage()
	closed, ok := errors.AsType[*websocket.CloseError](err)
	if !ok || closed.Code != code {
		t.Fatalf("got %v, want close %d", err, code)
	}
	return closed.Text
}

func TestWebSocketConversation(t *testing.T) {
	for _, p := range []protocol{plain, secure} {
		server := p.startSockets(t, web.WebSocketOptions{Subprotocols: []string{"v1"}})
		conn, header := server.dial("v0", "v1")
		equal(t, conn.Subprotocol(), "v1")
		equal(t, header.Get("Run-Id"), "r1")
		long := strings.Repeat("x", 100_000)
		equal(t, conn.WriteMessage(websocket.TextMessage, []byte(long)), nil)
		expectMessage(t, conn, websocket.TextMessage, "v1:"+long)
		equal(t, conn.WriteMessage(websocket.BinaryMessage, []byte{0xff}), nil)
		expectMessage(t, conn, websocket.BinaryMessage, "\xff")
		equal(t, len(server.done), 0)

		socket := receive(t, server.opened)
		socket.Send(data("last"))
		socket.CloseWith(4001, strings.Repeat("é", 100))
		socket.Close()
		socket.Send(data("too late"))
		expectMessage(t, conn, websocket.TextMessage, "last")
		equal(t, expectClose(t, conn, 4001), strings.Repeat("é", 61))
		receive(t, server.done)
	}
}

func TestWebSocketCloseCodes(t *testing.T) {
	for code, message := range map[int]struct {
		kind    int
		payload string
	}{
		websocket.CloseMessageTooBig:           {websocket.TextMessage, strings.Repeat("x", 1<<20)},
		websocket.CloseInvalidFramePayloadData: {websocket.TextMessage, "\xff"},
		websocket.CloseProtocolError:           {websocket.CloseMessage, "\x00\x01"},
		websocket.CloseGoingAway:               {websocket.CloseMessage, "\x03\xe9"},
	} {
		server := plain.startSockets(t, web.WebSocketOptions{ReadLimit: 100})
		conn, _ := server.dial()
		equal(t, conn.WriteMessage(message.kind, []byte(message.payload)), nil)
		expectClose(t, conn, code)
		receive(t, server.done)
	}
}

func TestEndOfServeClosesTheSocket(t *testing.T) {
	for code, serve := range map[int]func(*web.Socket){
		websocket.CloseNormalClosure:     func(*web.Socket) {},
		websocket.CloseInternalServerErr: func(*web.Socket) { panic("boom") },
	} {
		conn, _ := plain.start(t, web.Options{}, func(c *fiber.Ctx) error {
			return web.WebSocket(c, web.WebSocketOptions{}, serve)
		}).dial()
		expectClose(t, conn, code)
	}
}

func TestWebSocketAbortSendsNoCloseFrame(t *testing.T) {
	server := plain.startSockets(t, web.WebSocketOptions{})
	conn, _ := server.dial()
	receive(t, server.opened).Abort()
	expectClose(t, conn, websocket.CloseAbnormalClosure)
	receive(t, server.done)
}

func TestDeadPeerIsNoticed(t *testing.T) {
	t.Parallel()
	server := plain.startSockets(t, web.WebSocketOptions{Ping: 20 * time.Millisecond})
	server.dial() // Never reads, so it answers no ping.
	if err := receive(t, server.ended); !os.IsTimeout(errors.Unwrap(err)) {
		t.Fatal(err)
	}
	receive(t, receive(t, server.opened).Context().Done())
	receive(t, server.done)
}

func TestPeerThatAnswersPingsStays(t *testing.T) {
	t.Parallel()
	server := plain.startSockets(t, web.WebSocketOptions{Ping: 500 * time.Millisecond})
	conn, _ := server.dial()
	pong, pings := conn.PingHandler(), 0
	conn.SetPingHandler(func(payload string) error {
		if pings++; pings == 3 {
			return conn.WriteMessage(websocket.TextMessage, []byte("alive"))
		}
		return pong(payload)
	})
	expectMessage(t, conn, websocket.TextMessage, ":alive")
}

func TestFramesSentWithTheHandshakeAreKept(t *testing.T) {
	const ping, hi = "\x89\x81\x00\x00\x00\x00p", "\x81\x82\x00\x00\x00\x00hi"
	_, r := plain.startSockets(t, web.WebSocketOptions{}).raw(upgradeRequest + ping + hi)
	contains(t, readHeader(r), "101 Switching Protocols")
	expect(t, r, "\x8a\x01p\x81\x03:hi")
}

func TestBadHandshakeIsExplained(t *testing.T) {
	for p, want := range map[protocol]string{plain: "'upgrade' token not found", h2c: "needs HTTP/1.1"} {
		server := p.startSockets(t, web.WebSocketOptions{})
		response := server.get("/")
		equal(t, response.StatusCode, http.StatusBadRequest)
		contains(t, string(must(io.ReadAll(response.Body))), want)
		receive(t, server.done)
	}
}

func TestConcurrentSendersKeepMessagesWhole(t *testing.T) {
	server := plain.startSockets(t, web.WebSocketOptions{})
	conn, _ := server.dial()
	socket, message := receive(t, server.opened), strings.Repeat("x", 9000)
	var senders sync.WaitGroup
	for range 4 {
		senders.Go(func() {
			for range 50 {
				if socket.Send(data(message)); !socket.TryFlush() {
					_ = socket.Flush()
				}
			}
		})
	}
	for range 4 * 50 {
		expectMessage(t, conn, websocket.TextMessage, message)
	}
	senders.Wait()
}

func TestWebSocketBurstAllocatesNothing(t *testing.T) {
	server := plain.startSockets(t, web.WebSocketOptions{})
	server.dial()
	socket, frame := receive(t, server.opened), data(`{"text":"hello"}`)
	assertFreeBurst(t, socket, func() {
		socket.Send(frame)
		socket.Text([]byte(`42["chat",`), frame.Data, []byte("]"))
	})
}
