// Package wireagent is a light agent of four dialects on one port, for load and fault runs. It writes text in frames
// of the real size, with one write for each. It has no core and shares no code with the translators, so it costs
// little beside the proxy and is a second opinion on it. For any other event than text, see package scripted.
package wireagent

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorilla/websocket"
	"google.golang.org/grpc"

	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/translators/koder/agentpb"
)

const maxBody = 64 << 20

// Script makes the answer to a request that starts a turn.
type Script func(request []byte) Answer

// Answer is what the agent says in one turn.
type Answer struct {
	// Run is the run's id in Hermes, KDCube and Koder. The agent makes one if it is empty.
	Run string
	// Prompt is the user's message, escaped for JSON, where a dialect repeats it.
	Prompt string
	// Replays lets a Hermes or Koder stream be opened again, at any cursor. Otherwise only the first is served.
	Replays bool
	// Play says all the words, for each stream: those before a resumed one's cursor are not sent.
	// It returns the text for the ending to repeat, if any.
	Play func(ctx context.Context, resumed bool, say Say) (final []byte)
}

// Say sends one delta, which is escaped for JSON, and reports whether the stream still stands.
type Say func(text []byte, now time.Time) bool

// Agent is the handler of all dialects' routes.
type Agent struct {
	http.Handler

	script Script
	serial atomic.Int64
	turns  sync.Map // id to a turn whose stream can be opened
	peers  sync.Map // KDCube stream id to its channel of turns
}

type turn struct {
	Answer
	session string
}

// New returns an agent that follows a script.
func New(script Script) *Agent {
	mux := http.NewServeMux()
	a := &Agent{Handler: mux, script: script}
	a.serial.Store(time.Now().UnixMicro())
	rpc := grpc.NewServer()
	agentpb.RegisterAgentRunServer(rpc, koderService{agent: a})
	mux.HandleFunc("POST "+client.AGUIPath, a.agui)
	mux.Handle("POST /agent.v1.AgentRun/", rpc)
	a.hermesRoutes(mux)
	a.kdcubeRoutes(mux)
	a.koderRoutes(mux)
	return a
}

// Serve speaks HTTP/1.1 and unencrypted HTTP/2 at an address, until the server is closed. Its Addr has the port.
func Serve(address string, handler http.Handler) (*http.Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("starting the agent: %w", err)
	}
	server := &http.Server{Addr: listener.Addr().String(), Handler: handler, ReadHeaderTimeout: time.Minute, Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	go func() { _ = server.Serve(listener) }() // clients report its end
	return server, nil
}

func (a *Agent) newID(prefix string) string { return fmt.Sprintf("%s%026d", prefix, a.serial.Add(1)) }

// newTurn keeps the session that the request names under sessionKey, or makes one.
func (a *Agent) newTurn(body []byte, prefix, sessionKey string) turn {
	t := turn{a.script(body), string(client.Member(body, sessionKey))}
	if t.Run == "" {
		t.Run = a.newID(prefix)
	}
	if t.session == "" {
		t.session = a.newID("ses_")
	}
	return t
}

// claim finds the turn of a stream that is being opened.
func (a *Agent) claim(id string) (turn, bool) {
	stored, _ := a.turns.Load(id)
	t, found := stored.(turn)
	if found && !t.Replays {
		_, found = a.turns.LoadAndDelete(id)
	}
	return t, found
}

var upgrader = websocket.Upgrader{Subprotocols: []string{"koder-agent-stream-v1"}}

// readBody leaves a failure to show in the answer.
func readBody(r *http.Request) []byte {
	body, _ := io.ReadAll(io.LimitReader(r.Body, maxBody))
	return body
}

func reply(w http.ResponseWriter, status int, format string, args ...any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	fmt.Fprintf(w, format, args...)
}

func timestamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
