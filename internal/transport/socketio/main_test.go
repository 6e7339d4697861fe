package socketio

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/transport/web"
)

func TestMain(m *testing.M) { leaks.Main(m) }

const (
	overPolling   = "?EIO=4&transport=polling"
	overWebSocket = "?EIO=4&transport=websocket"
	longTime      = 30 * time.Second
)

var httpClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: longTime}

// fixture is a server that greets with "auth" and echoes events and acks.
type fixture struct {
	*testing.T
	server       *Server
	url          string
	sockets      chan *Socket
	disconnected chan string
	resume       chan struct{} // ends the handling of "block"
}

func start(t *testing.T, options Options, middleware ...fiber.Handler) *fixture {
	f := &fixture{T: t, sockets: make(chan *Socket, 16), disconnected: make(chan string, 16), resume: make(chan struct{})}
	options.Accept = f.accept
	f.server = NewServer(options)
	app := web.NewApp(web.Options{})
	app.All("/socket.io/", append(middleware, f.server.Handle)...)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	f.url = "http://" + listener.Addr().String()
	httpServer := web.NewServer(app, web.Options{})
	go func() { _ = httpServer.Serve(listener) }()
	t.Cleanup(func() {
		f.server.Close(t.Context()) // Already cancelled, so nothing waits for clients.
		httpServer.Close()
	})
	return f
}

func (f *fixture) accept(c *fiber.Ctx) (ConnectFunc, error) {
	user := c.Get("X-User")
	if user == "stranger" {
		return nil, fiber.ErrForbidden
	}
	return func(socket *Socket, auth []byte) (Listener, error) {
		if jsonscan.Get(auth, "bad") != nil {
			return Listener{}, errors.New(`no "entry"`)
		}
		_ = socket.Emit("auth"+user, json.RawMessage(auth))
		f.sockets <- socket
		return Listener{
			Event:      func(event *Event) { f.echo(socket, event) },
			Disconnect: func() { f.disconnected <- socket.SID() },
		}, nil
	}, nil
}

func (f *fixture) echo(socket *Socket, event *Event) {
	var args []any
	for _, arg := range event.Args {
		if jsonscan.Get(arg, "_placeholder") == nil {
			args = append(args, json.RawMessage(arg))
		}
	}
	for _, attachment := range event.Attachments {
		args = append(args, Binary(attachment))
	}
	switch event.Name {
	case "panic":
		panic("asked for")
	case "block":
		<-f.resume
	}
	_ = socket.Emit(event.Name+"-back", args...)
	_ = event.Ack(args...)
}

func (f *fixture) do(ctx context.Context, method, query, body string) (int, string) {
	request, _ := http.NewRequestWithContext(ctx, method, f.url+"/socket.io/"+query, strings.NewReader(body))
	response, err := httpClient.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	answer, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(answer)
}

func (f *fixture) expectStatus(method, query, body string, want int) string {
	f.Helper()
	status, answer := f.do(f.Context(), method, query, body)
	if status != want {
		f.Fatalf("%s %s: got %d %s, want %d", method, query, status, answer, want)
	}
	return answer
}

func (f *fixture) dialWebSocket(query string) (*websocket.Conn, error) {
	conn, response, err := new(websocket.Dialer).Dial("ws"+strings.TrimPrefix(f.url, "http")+"/socket.io/"+query, nil)
	if response != nil {
		_ = response.Body.Close()
	}
	if err == nil {
		_ = conn.SetReadDeadline(time.Now().Add(longTime))
		f.Cleanup(func() { _ = conn.Close() })
	}
	return conn, err
}

// until waits for a state that no packet announces.
func (f *fixture) until(sid string, reached func(*session) bool) {
	f.server.mu.Lock()
	s := f.server.sessions[sid]
	f.server.mu.Unlock()
	for tick := time.Tick(time.Millisecond); ; <-tick {
		s.mu.Lock()
		done := reached(s)
		s.mu.Unlock()
		if done {
			return
		}
	}
}

// peer speaks raw Engine.IO on either transport, and writes binary packets as polling does.
type peer struct {
	*fixture
	open   handshake
	ws     *websocket.Conn
	unread []string
	ending error
}

const ended = "(ended)"

func (f *fixture) open(query string) *peer {
	p := &peer{fixture: f}
	if query == overWebSocket {
		p.useWebSocket(query)
	} else {
		p.unread = strings.Split(f.expectStatus(http.MethodGet, query, "", http.StatusOK), "\x1e")
	}
	if first := p.next(); first[0] != engineOpen || json.Unmarshal([]byte(first[1:]), &p.open) != nil {
		f.Fatalf("the first packet is %q", first)
	}
	return p
}

func (f *fixture) connect(query string) (*peer, *Socket) {
	p := f.open(query)
	p.send("40")
	socket := <-f.sockets
	p.expect(`42["auth",{}]`, `40{"sid":"`+socket.SID()+`"}`)
	return p, socket
}

func (p *peer) useWebSocket(query string) {
	var err error
	if p.ws, err = p.dialWebSocket(query); err != nil {
		p.Fatal(err)
	}
}

func (p *peer) query(transport string) string { return transport + "&sid=" + p.open.SID }

func (p *peer) send(packets ...string) {
	if p.ws == nil {
		p.do(p.Context(), http.MethodPost, p.query(overPolling), strings.Join(packets, "\x1e"))
		return
	}
	for _, text := range packets {
		if data, binary, _ := fromPolling([]byte(text)); binary {
			_ = p.ws.WriteMessage(websocket.BinaryMessage, data)
		} else {
			_ = p.ws.WriteMessage(websocket.TextMessage, []byte(text))
		}
	}
}

func (p *peer) next() string {
	if p.ws != nil {
		kind, data, err := p.ws.ReadMessage()
		if p.ending = err; err != nil {
			if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
				p.Fatal("nothing arrived")
			}
			return ended
		}
		if kind == websocket.BinaryMessage {
			data = appendBase64(nil, data)
		}
		return string(data)
	}
	if len(p.unread) == 0 {
		status, body := p.do(p.Context(), http.MethodGet, p.query(overPolling), "")
		if status == http.StatusBadRequest || body == "1" {
			return ended
		}
		p.unread = strings.Split(body, "\x1e")
	}
	first := p.unread[0]
	p.unread = p.unread[1:]
	return first
}

func (p *peer) expect(packets ...string) {
	p.Helper()
	for _, want := range packets {
		if got := p.next(); got != want {
			p.Fatalf("got %.100q, want %.100q", got, want)
		}
	}
}

func onBothTransports(t *testing.T, test func(t *testing.T, transport string)) {
	t.Run("polling", func(t *testing.T) { test(t, overPolling) })
	t.Run("websocket", func(t *testing.T) { test(t, overWebSocket) })
}
