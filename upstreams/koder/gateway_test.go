package koder_test

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators/koder/agentpb"
	"github.com/dragoman/dragoman/upstreams"
	"github.com/dragoman/dragoman/upstreams/koder"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var transports = map[string]upstreams.Factory{"sse": koder.New, "ws": koder.NewWebSocket, "grpc": koder.NewGRPC}

// Lines of a connection that are not events.
const (
	hang   = "hang"
	refuse = "refuse"
)

// gateway is a Koder server on all three transports. Each connection to the
// stream gets the next of its scripts, and then the last again. It refuses, cuts
// and replays on each transport as a real gateway may, so no shared agent can stand in.
type gateway struct {
	// reach, if set, turns the server's URL into the one that the client is given.
	reach func(url string) string
	// reply, if set, is the body of every control call.
	reply string
	agentpb.UnimplementedAgentRunServer
	scripts [][]string
	// control, if set, may give a call another status than 200.
	control func(call string) int

	mu      sync.Mutex
	calls   []string
	cursors []string
}

func (g *gateway) connect(after int64, detail, token string) []string {
	g.mu.Lock()
	defer g.mu.Unlock()
	if detail != "full" || token != "Bearer secret" {
		return []string{refuse}
	}
	g.cursors = append(g.cursors, strconv.FormatInt(after, 10))
	return g.scripts[min(len(g.cursors), len(g.scripts))-1]
}

func play(ctx context.Context, script []string, send func(string)) {
	for _, line := range script {
		if line == hang {
			<-ctx.Done()
			return
		}
		send(line)
	}
}

func (g *gateway) serveControl(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	call := strings.TrimSpace(r.Method + " " + r.URL.EscapedPath() + " " + string(body))
	g.mu.Lock()
	g.calls = append(g.calls, call)
	g.mu.Unlock()
	if g.control != nil {
		w.WriteHeader(g.control(call))
	}
	fmt.Fprint(w, cmp.Or(g.reply, `{"run_id":"r/1","session_id":"s1","state":"aborted"}`))
}

func (g *gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !strings.HasSuffix(r.URL.Path, "/stream") {
		g.serveControl(w, r)
		return
	}
	after, _ := strconv.ParseInt(r.Header.Get("Last-Event-ID"), 10, 64)
	if websocket.IsWebSocketUpgrade(r) {
		serveSocket(w, r, g.connect(after, r.Header.Get("Detail"), r.Header.Get("Authorization")))
		return
	}
	script := g.connect(after, r.URL.Query().Get("detail"), r.Header.Get("Authorization"))
	if len(script) > 0 && script[0] == refuse {
		http.Error(w, `{"error":{"code":"KAI-STREAM-CONN-0002","message":"too old"}}`, http.StatusGone)
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.(http.Flusher).Flush()
	play(r.Context(), script, func(line string) {
		fmt.Fprintf(w, ": keepalive\n\ndata: %s\n\n", line)
		w.(http.Flusher).Flush()
	})
}

func serveSocket(w http.ResponseWriter, r *http.Request, script []string) {
	socket, err := (&websocket.Upgrader{Subprotocols: []string{"koder-agent-stream-v1"}}).Upgrade(w, r, nil)
	if err != nil {
		return
	}
	defer socket.Close()
	ctx, left := context.WithCancel(context.Background())
	go func() {
		_, _, _ = socket.ReadMessage()
		left()
	}()
	goodbye := websocket.FormatCloseMessage(websocket.CloseNormalClosure, "")
	if socket.Subprotocol() == "" || len(script) > 0 && script[0] == refuse {
		script, goodbye = nil, websocket.FormatCloseMessage(websocket.ClosePolicyViolation, "too old")
	}
	play(ctx, script, func(line string) { _ = socket.WriteMessage(websocket.TextMessage, []byte(line)) })
	_ = socket.WriteMessage(websocket.CloseMessage, goodbye)
	<-ctx.Done()
}

func (g *gateway) Stream(request *agentpb.StreamRequest, stream grpc.ServerStreamingServer[agentpb.Event]) error {
	token := strings.Join(metadata.ValueFromIncomingContext(stream.Context(), "authorization"), "")
	script := g.connect(request.GetLastSeq(), request.GetDetail(), token)
	if len(script) > 0 && script[0] == refuse {
		return status.Error(codes.NotFound, "too old")
	}
	play(stream.Context(), script, func(line string) { _ = stream.Send(agentpb.FromJSON([]byte(line))) })
	return nil
}

func (g *gateway) upstream(t *testing.T, newUpstream upstreams.Factory, cfg config.Upstream) core.Upstream {
	rpc := grpc.NewServer()
	agentpb.RegisterAgentRunServer(rpc, g)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ProtoMajor == 2 {
			rpc.ServeHTTP(w, r)
			return
		}
		g.ServeHTTP(w, r)
	}))
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	t.Cleanup(server.Close)
	url := server.URL
	if g.reach != nil {
		url = g.reach(url)
	}
	client, err := remote.New(remote.Options{URL: url + "/base", Headers: map[string]string{"Authorization": "Bearer secret"}, EventSize: 1024})
	must(t, err)
	upstream, err := newUpstream(upstreams.Options{Config: cfg, Client: client, Table: mapping.BuiltIn("koder"), Reconnect: time.Minute})
	must(t, err)
	return upstream
}

func (g *gateway) seen() (calls, cursors string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return strings.Join(g.calls, "\n"), strings.Join(g.cursors, " ")
}

// sink writes down text as itself, and anything else as <kind>.
type sink struct {
	strings.Builder
	onPrompt func()
}

func (s *sink) Event(e *event.Event) {
	if e.Kind == event.Text {
		s.WriteString(e.Text(event.FieldText))
	} else {
		fmt.Fprintf(s, "<%v>", e.Kind)
	}
	if e.Kind == event.Prompt {
		s.onPrompt()
	}
}

func (s *sink) Malformed(error)  { s.WriteString("<malformed>") }
func (*sink) Flush()             {}
func (*sink) Session(string)     {}
func (*sink) Reconnecting(error) {}

func must(t *testing.T, err error) {
	if t.Helper(); err != nil {
		t.Fatal(err)
	}
}
