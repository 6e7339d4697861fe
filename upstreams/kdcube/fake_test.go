package kdcube_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
	"github.com/dragoman/dragoman/upstreams/kdcube"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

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

	mu      sync.Mutex
	stream  http.ResponseWriter
	hangUp  func()
	streams []string
	got     []submission
}

func newIngress(t *testing.T) *ingress {
	g := new(ingress)
	mux := http.NewServeMux()
	mux.HandleFunc("GET /base/profile", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"session_id":"user-session"}`) })
	mux.HandleFunc("GET /base/sse/stream", g.serveStream)
	mux.HandleFunc("POST /base/sse/chat", g.serveChat)
	mux.HandleFunc("POST /base/sse/conv_status.get", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, `{"state":%q}`, g.state()) })
	g.Server = httptest.NewServer(mux)
	t.Cleanup(g.Close)
	return g
}

func (g *ingress) serveStream(w http.ResponseWriter, r *http.Request) {
	if r.FormValue("user_session_id") != "user-session" {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	ctx, hangUp := context.WithCancel(r.Context())
	defer hangUp()
	w.Header().Set("Content-Type", "text/event-stream")
	g.mu.Lock()
	g.stream, g.hangUp, g.streams = w, hangUp, append(g.streams, r.FormValue("stream_id"))
	g.mu.Unlock()
	g.frame("ready", `{"tenant":"acme","project":"main"}`)
	<-ctx.Done()
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.stream == w {
		g.stream = nil
	}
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
	s.number, g.got = len(g.got), append(g.got, s)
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
	if g.stream != nil {
		fmt.Fprintf(g.stream, "event: %s\ndata: %s\n\n", name, data)
		g.stream.(http.Flusher).Flush()
	}
}

func (g *ingress) cut() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.hangUp()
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

func connect(t *testing.T, newUpstream upstreams.Factory, url string) core.Upstream {
	t.Helper()
	client, err := remote.New(remote.Options{URL: url})
	if err != nil {
		t.Fatal(err)
	}
	agent, err := newUpstream(upstreams.Options{
		Client: client, Table: table, Reconnect: time.Minute, Config: config.Upstream{KDCube: config.KDCube{Bundle: "usual"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	return agent
}

// run is a link that is being read.
type run struct {
	core.Link
	events chan *event.Event
	err    error
}

func (r *run) Event(e *event.Event) { r.events <- e.Clone() }
func (*run) Flush()                 {}
func (*run) Session(string)         {}
func (*run) Malformed(err error)    { panic(err) }
func (*run) Reconnecting(error)     {}

func begin(t *testing.T, agent core.Upstream, turn core.Turn) *run {
	t.Helper()
	link, err := agent.Start(t.Context(), &turn)
	if err != nil {
		t.Fatal(err)
	}
	r := &run{Link: link, events: make(chan *event.Event, 100)}
	go func() {
		r.err = link.Read(t.Context(), r)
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
