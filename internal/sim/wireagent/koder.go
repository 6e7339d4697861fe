package wireagent

import (
	"net/http"
	"strconv"
	"time"

	"github.com/gorilla/websocket"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/dragoman/dragoman/translators/koder/agentpb"
)

func (a *Agent) koderRoutes(mux *http.ServeMux) {
	mux.HandleFunc("POST /v1/agent/runs", func(w http.ResponseWriter, r *http.Request) {
		t := a.newTurn(readBody(r), "run_", `"session_id"`)
		a.turns.Store(t.Run, t)
		reply(w, http.StatusCreated, `{"run_id":"%s","session_id":"%s"}`, t.Run, t.session)
	})
	mux.HandleFunc("GET /v1/agent/runs/{id}/stream", func(w http.ResponseWriter, r *http.Request) {
		switch t, found := a.claim(r.PathValue("id")); {
		case !found:
			reply(w, http.StatusNotFound, `{"error":{"code":"not_found","message":"no such run"}}`)
		case websocket.IsWebSocketUpgrade(r):
			a.koderSocket(w, r, t)
		default:
			a.koderTurn(openSSE(w, r).resume(r.Header.Get("Last-Event-ID")), t)
		}
	})
}

func (a *Agent) koderTurn(o *output, t turn) {
	emit := func(now time.Time, kind, key string, value []byte) {
		if !o.next() {
			return
		}
		o.emit(strconv.Itoa(o.seq), "", `{"id":"evt_01HZ7K4P%018d","ts":"%s","type":"%s","run_id":"%s","child_id":null,"seq":%d,"payload":{"%s":"%s"}}`,
			o.seq, timestamp(now), kind, t.Run, o.seq, key, value)
	}
	emit(time.Now(), "run.lifecycle", "state", []byte("running"))
	o.play(t.Answer, func(_ int, text []byte, now time.Time) { emit(now, "text.delta", "text", text) })
	emit(time.Now(), "run.lifecycle", "state", []byte("done"))
}

func (a *Agent) koderSocket(w http.ResponseWriter, r *http.Request, t turn) {
	conn, err := upgrader.Upgrade(w, r, nil)
	if err != nil {
		return // Upgrade has replied
	}
	defer conn.Close()
	send := func(_, _ string, data []byte) error { return conn.WriteMessage(websocket.TextMessage, data) }
	a.koderTurn(&output{ctx: r.Context(), send: send}, t)
	if conn.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(websocket.CloseNormalClosure, "")) == nil {
		_, _, _ = conn.ReadMessage() // closing with a ping unread would reset the connection
	}
}

type koderService struct {
	agentpb.UnimplementedAgentRunServer
	agent *Agent
}

func (s koderService) Stream(request *agentpb.StreamRequest, stream agentpb.AgentRun_StreamServer) error {
	t, found := s.agent.claim(request.GetRunId())
	if !found {
		return status.Error(codes.NotFound, "no such run")
	}
	o := &output{ctx: stream.Context(), send: func(_, _ string, data []byte) error { return stream.Send(agentpb.FromJSON(data)) }}
	s.agent.koderTurn(o, t)
	return o.err
}
