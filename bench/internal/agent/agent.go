// Package agent is a light agent of four dialects on one port. It answers with the words that a prompt's plan orders,
// in frames of the real size, with one write for each. It shares no code with the translators.
package agent

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorilla/websocket"
	"google.golang.org/grpc"

	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/translators/koder/agentpb"
)

const maxBody = 64 << 20

// Agent is a running agent.
type Agent struct {
	Address string

	server *http.Server
	late   func(time.Duration)
	serial atomic.Int64
	gates  sync.Map // number to channel
	turns  sync.Map // id to a turn whose stream nobody has opened yet
	peers  sync.Map // KDCube stream id to its channel of turns
}

type turn struct {
	id, session string
	plan        word.Plan
}

// Start serves at address. It tells late how far behind its schedule each paced word is written.
func Start(address string, late func(time.Duration)) (*Agent, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("starting the agent: %w", err)
	}
	a := &Agent{Address: listener.Addr().String(), late: late}
	a.serial.Store(time.Now().UnixMicro())
	rpc := grpc.NewServer()
	agentpb.RegisterAgentRunServer(rpc, koderService{agent: a})
	mux := http.NewServeMux()
	mux.HandleFunc("POST "+client.AGUIPath, a.agui)
	mux.Handle("POST /agent.v1.AgentRun/", rpc)
	a.hermesRoutes(mux)
	a.kdcubeRoutes(mux)
	a.koderRoutes(mux)
	a.server = &http.Server{Handler: mux, ReadHeaderTimeout: time.Minute, Protocols: new(http.Protocols)}
	a.server.Protocols.SetHTTP1(true)
	a.server.Protocols.SetUnencryptedHTTP2(true)
	go func() { _ = a.server.Serve(listener) }() // clients report its end
	return a, nil
}

// Close stops the agent.
func (a *Agent) Close() error { return a.server.Close() }

// Gate returns a number for a plan, and the function that lets the plan's streams go on.
func (a *Agent) Gate() (number int, open func()) {
	number, gate := int(a.serial.Add(1)), make(chan struct{})
	a.gates.Store(number, gate)
	return number, sync.OnceFunc(func() { a.gates.Delete(number); close(gate) })
}

func (a *Agent) newID(prefix string) string { return fmt.Sprintf("%s%026d", prefix, a.serial.Add(1)) }

// newTurn keeps the session that the request names under sessionKey, or makes one.
func (a *Agent) newTurn(body []byte, prefix, sessionKey string) turn {
	t := turn{a.newID(prefix), string(client.Member(body, sessionKey)), word.FindPlan(body)}
	if t.session == "" {
		t.session = a.newID("ses_")
	}
	return t
}

// claim hands a turn out once: the agent does not replay, so a cut stream shows as a failure.
func (a *Agent) claim(id string) (turn, bool) {
	stored, _ := a.turns.LoadAndDelete(id)
	t, found := stored.(turn)
	return t, found
}

// play says the plan's words and returns them joined. A word that is late does not move the ones after it.
func (a *Agent) play(o *output, plan word.Plan, say func(index int, text []byte, now time.Time)) (answer []byte) {
	var due time.Time
	for i := 0; i < plan.Words && o.err == nil; i++ {
		if i == plan.Lead {
			a.await(o.ctx, plan.Gate)
			due = time.Now().Add(rand.N(plan.Every + 1))
		}
		if i >= plan.Lead && plan.Every > 0 {
			time.Sleep(time.Until(due))
			a.late(time.Since(due))
			due = due.Add(plan.Every)
		}
		now, start := time.Now(), len(answer)
		answer = word.Append(answer, i, now)
		say(i, answer[start:], now)
	}
	return answer
}

func (a *Agent) await(ctx context.Context, number int) {
	if gate, shut := a.gates.Load(number); shut {
		select {
		case <-gate.(chan struct{}):
		case <-ctx.Done():
		}
	}
}

// output is one stream on any transport. After a failed write it writes no more.
type output struct {
	ctx  context.Context
	send func(id, name string, data []byte) error
	data []byte
	err  error
}

func (o *output) emit(id, name, format string, args ...any) {
	if o.err == nil {
		o.data = fmt.Appendf(o.data[:0], format, args...)
		o.err = o.send(id, name, o.data)
	}
}

func openSSE(w http.ResponseWriter, r *http.Request) *output {
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-cache")
	control := http.NewResponseController(w)
	var frame []byte
	return &output{ctx: r.Context(), send: func(id, name string, data []byte) error {
		frame = appendField(appendField(frame[:0], "id: ", id), "event: ", name)
		frame = append(append(append(frame, "data: "...), data...), "\n\n"...)
		if _, err := w.Write(frame); err != nil {
			return err
		}
		return control.Flush()
	}}
}

func appendField(frame []byte, label, value string) []byte {
	if value == "" {
		return frame
	}
	return append(append(append(frame, label...), value...), '\n')
}

var upgrader = websocket.Upgrader{Subprotocols: []string{"koder-agent-stream-v1"}}

// readBody leaves a failure to show as a missing plan.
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
