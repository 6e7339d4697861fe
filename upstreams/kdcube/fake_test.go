package kdcube_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/google/uuid"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/internal/transport/socketio"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
	"github.com/dragoman/dragoman/upstreams/kdcube"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var table = mapping.BuiltIn("kdcube")

// submission is one POST to /sse/chat.
type submission struct {
	json  []byte
	files map[string]string
	// number counts the submissions from 0.
	number int
}

func (s submission) get(path string) string {
	return jsonscan.Text(jsonscan.Get(s.json, strings.Split(path, ".")...))
}

// ingress is a KDCube server that, like the real one, sends events before its ack and replays nothing.
type ingress struct {
	*httptest.Server
	// chat returns the status and the body of the ack, and state the conversation's.
	chat  func(submission) (int, string)
	state func() string
	// closed gets the id of each stream that has ended.
	closed chan string

	mu       sync.Mutex
	session  string
	profiles int
	// open holds the streams by id. Events go to the one that last connected or sent.
	open    map[string]openStream
	current string
	streams []string
	got     []submission
}

type openStream struct {
	http.ResponseWriter
	hangUp func()
}

func newIngress(t *testing.T) *ingress {
	g := &ingress{session: "user-session", open: map[string]openStream{}, closed: make(chan string, 1000)}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /base/profile", func(w http.ResponseWriter, _ *http.Request) {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.profiles++
		fmt.Fprintf(w, `{"session_id":%q}`, g.session)
	})
	mux.HandleFunc("GET /base/sse/stream", g.serveStream)
	mux.HandleFunc("POST /base/sse/chat", g.serveChat)
	mux.HandleFunc("POST /base/sse/conv_status.get", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, `{"state":%q}`, g.state()) })
	g.Server = httptest.NewServer(mux)
	t.Cleanup(g.Close)
	return g
}

func (g *ingress) serveStream(w http.ResponseWriter, r *http.Request) {
	ctx, hangUp := context.WithCancel(r.Context())
	defer hangUp()
	id := r.FormValue("stream_id")
	g.mu.Lock()
	defer g.mu.Unlock()
	if r.FormValue("user_session_id") != g.session {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	g.open[id], g.current, g.streams = openStream{w, hangUp}, id, append(g.streams, id)
	g.mu.Unlock()
	g.frame("ready", `{"tenant":"acme","project":"main"}`)
	<-ctx.Done()
	g.mu.Lock()
	if g.open[id].ResponseWriter == w {
		delete(g.open, id)
	}
	g.closed <- id
}

func (g *ingress) serveChat(w http.ResponseWriter, r *http.Request) {
	s := submission{files: map[string]string{}}
	if r.ParseMultipartForm(1<<20) == nil {
		s.json = []byte(r.FormValue("event_submission"))
		for _, header := range r.MultipartForm.File["files"] {
			file, _ := header.Open()
			content, _ := io.ReadAll(file)
			s.files[header.Filename] = string(content)
		}
	} else {
		s.json, _ = io.ReadAll(r.Body)
	}
	g.mu.Lock()
	s.number, g.got, g.current = len(g.got), append(g.got, s), r.URL.Query().Get("stream_id")
	g.mu.Unlock()
	status, body := g.chat(s)
	w.WriteHeader(status)
	fmt.Fprint(w, body)
}

func (g *ingress) seen() (got []submission, streams []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.got, g.streams
}

func (g *ingress) frame(name, data string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if stream, open := g.open[g.current]; open {
		fmt.Fprintf(stream, "event: %s\ndata: %s\n\n", name, data)
		stream.ResponseWriter.(http.Flusher).Flush()
	}
}

func (g *ingress) cut() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.open[g.current].hangUp()
}

func envelope(turn, typ, rest string) json.RawMessage {
	return fmt.Appendf(nil, `{"type":%q,"conversation":{"conversation_id":"c","turn_id":%q},%s}`, typ, turn, rest)
}

func (g *ingress) emit(route, turn, typ, rest string) {
	g.frame(route, string(envelope(turn, typ, rest)))
}

func (g *ingress) start(turn string) { g.emit("chat_start", turn, "chat.start", `"data":{}`) }

func (g *ingress) say(turn, text string, index int) {
	g.emit("chat_delta", turn, "chat.delta", fmt.Sprintf(`"delta":{"text":%q,"marker":"answer","index":%d}`, text, index))
}

func (g *ingress) complete(turn, final string) {
	g.emit("chat_complete", turn, "chat.complete", fmt.Sprintf(`"data":{"final_answer":%q}`, final))
	g.emit("conv_status", turn, "conv.status", `"data":{"state":"idle","completion":"success"}`)
}

func (g *ingress) play(turn, text string) {
	g.start(turn)
	g.say(turn, text, 0)
	g.complete(turn, text)
}

func startedAck() (int, string) {
	return http.StatusOK, `{"status":"processing_started","conversation_id":"c","turn_id":"t"}`
}

// socketIngress echoes over Socket.IO, and like the later servers takes only external_events.
type socketIngress struct {
	url               string
	sockets, refusals atomic.Int32
}

// newSocketIngress drops the socket halfway through a turn that has a file. A
// silent one is as the real one for a socket that names no tenant.
func newSocketIngress(t *testing.T, silent bool) *socketIngress {
	g := new(socketIngress)
	onEvent := func(socket *socketio.Socket, e *socketio.Event) {
		if jsonscan.Get(e.Args[0], "message") != nil {
			g.refusals.Add(1)
			_ = e.Ack(json.RawMessage(`{"ok":false,"status":"400","error_type":"invalid_chat_message_payload"}`))
			return
		}
		turn, text := uuid.NewString(), submission{json: e.Args[0]}.get("external_events.0.payload.event.text")
		if len(e.Attachments) > 0 {
			text = string(e.Attachments[0])
			defer socket.Close()
		}
		if !silent {
			_ = socket.Emit("chat_delta", envelope(turn, "chat.delta", `"delta":{"marker":"answer","index":0,"text":"`+text+`"}`))
		}
		_ = e.Ack(json.RawMessage(`{"ok":true,"status":"processing_started","conversation_id":"c","turn_id":"` + turn + `"}`))
		if !silent && len(e.Attachments) == 0 {
			_ = socket.Emit("chat_complete", envelope(turn, "chat.complete", `"data":{}`))
			_ = socket.Emit("conv_status", envelope(turn, "conv.status", `"data":{"state":"idle"}`))
		}
	}
	sockets := socketio.NewServer(socketio.Options{Accept: func(*fiber.Ctx) (socketio.ConnectFunc, error) {
		return func(socket *socketio.Socket, _ []byte) (socketio.Listener, error) {
			g.sockets.Add(1)
			_ = socket.Emit("session_info", json.RawMessage(`{}`))
			return socketio.Listener{Event: func(e *socketio.Event) { onEvent(socket, e) }}, nil
		}, nil
	}})
	app := web.NewApp(web.Options{})
	app.All("/socket.io/", sockets.Handle)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := web.NewServer(app, web.Options{})
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() {
		sockets.Close(context.Background())
		server.Close()
	})
	g.url = "http://" + listener.Addr().String()
	return g
}

func connect(t *testing.T, newUpstream upstreams.Factory, url string) core.Upstream {
	return connectWithLog(t, newUpstream, url, io.Discard)
}

func connectWithLog(t *testing.T, newUpstream upstreams.Factory, url string, log io.Writer) core.Upstream {
	t.Helper()
	client, err := remote.New(remote.Options{URL: url})
	if err != nil {
		t.Fatal(err)
	}
	agent, err := newUpstream(upstreams.Options{
		Log: zerolog.New(log), Client: client, Table: table, Reconnect: time.Minute, Config: config.Upstream{KDCube: config.KDCube{Bundle: "usual"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = agent.(io.Closer).Close() })
	return agent
}

// run is a link that is being read.
type run struct {
	core.Link
	events chan *event.Event
	err    error
	hangUp func()
}

func (r *run) Event(e *event.Event) { r.events <- e.Clone() }
func (*run) Flush()                 {}
func (*run) Session(string)         {}
func (*run) Malformed(err error)    { panic(err) }
func (*run) Reconnecting(error)     {}

func begin(t *testing.T, agent core.Upstream, turn core.Turn) *run {
	t.Helper()
	ctx, hangUp := context.WithCancel(t.Context())
	t.Cleanup(hangUp)
	link, err := agent.Start(ctx, &turn)
	if err != nil {
		t.Fatal(err)
	}
	r := &run{Link: link, hangUp: hangUp, events: make(chan *event.Event, 100)}
	go func() {
		r.err = link.Read(ctx, r)
		close(r.events)
	}()
	return r
}

func (g *ingress) begin(t *testing.T, turn core.Turn) *run {
	t.Helper()
	return begin(t, connect(t, kdcube.New, g.URL+"/base"), turn)
}

// until returns the text up to the first event of a kind.
func (r *run) until(t *testing.T, kind event.Kind) (text string) {
	t.Helper()
	for e := range r.events {
		if e.Kind == event.Text {
			text += e.Text(event.FieldText)
		}
		if e.Kind == kind {
			return text
		}
	}
	t.Fatalf("no %v after %q: %v", kind, text, r.err)
	return ""
}

// failure waits for Read to give up.
func (r *run) failure(t *testing.T) string {
	t.Helper()
	for e := range r.events {
		if e.Kind.Ends() {
			t.Errorf("unexpected %v", e)
		}
	}
	return fmt.Sprint(r.err)
}
