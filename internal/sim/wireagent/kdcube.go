package wireagent

import (
	"bytes"
	"fmt"
	"net/http"
	"time"

	"github.com/google/uuid"
	"github.com/gorilla/websocket"
)

const (
	userSession = "7c1e5b52-93d4-4f0a-8a66-2f41c0de9b17"
	envelope    = `{"type":"%s","timestamp":"%s","ts":%d,` +
		`"service":{"request_id":"5b0e7a1c","tenant":"demo","project":"demo","user":"user_1"},` +
		`"conversation":{"session_id":"` + userSession + `","conversation_id":"%s","turn_id":"%s"},` +
		`"event":{"agent":"assistant","step":"%s","status":"%s"},%s}`
	kdcubeAck = `{"ok":true,"status":"processing_started","session_id":"` + userSession + `","conversation_id":"%s","turn_id":"%s"}`
)

func (a *Agent) kdcubeRoutes(mux *http.ServeMux) {
	mux.HandleFunc("GET /profile", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, `{"session_id":"%s","user_type":"REGISTERED","user_id":"user_1"}`, userSession)
	})
	mux.HandleFunc("GET /sse/stream", a.kdcubeStream)
	mux.HandleFunc("POST /sse/chat", a.kdcubeChat)
	mux.HandleFunc("GET /socket.io/", a.kdcubeSocket)
}

func (a *Agent) kdcubeStream(w http.ResponseWriter, r *http.Request) {
	id, turns := r.FormValue("stream_id"), make(chan turn, 1)
	a.peers.Store(id, turns)
	defer a.peers.CompareAndDelete(id, turns)
	o := openSSE(w, r)
	o.emit("", "ready", `{"session_id":"%s","user_type":"registered","stream_id":%q}`, userSession, id)
	for o.err == nil {
		select {
		case t := <-turns:
			a.kdcubeTurn(o, t)
		case <-o.ctx.Done():
			return
		}
	}
}

func (a *Agent) kdcubeChat(w http.ResponseWriter, r *http.Request) {
	t := a.newTurn(readBody(r), "turn_", `"conversation_id"`)
	peer, _ := a.peers.Load(r.URL.Query().Get("stream_id"))
	turns, _ := peer.(chan turn)
	select {
	case turns <- t:
		reply(w, http.StatusOK, kdcubeAck, t.session, t.Run)
	default:
		reply(w, http.StatusConflict, `{"detail":"that stream is not open, or is busy"}`)
	}
}

func (a *Agent) kdcubeTurn(o *output, t turn) {
	var rest []byte
	emit := func(now time.Time, route, kind, step, status, format string, args ...any) {
		rest = fmt.Appendf(rest[:0], format, args...)
		o.emit(uuid.NewString(), route, envelope, kind, timestamp(now), now.UnixMilli(), t.session, t.Run, step, status, rest)
	}
	emit(time.Now(), "chat_start", "chat.start", "turn", "started", `"data":{"message":"%s"}`, t.Prompt)
	answer, _ := o.play(t.Answer, func(index int, text []byte, now time.Time) {
		emit(now, "chat_delta", "chat.delta", "stream", "running",
			`"data":{},"delta":{"text":"%s","marker":"answer","index":%d,"completed":false}`, text, index)
	})
	emit(time.Now(), "chat_complete", "chat.complete", "stream", "completed", `"data":{"final_answer":"%s"}`, answer)
	emit(time.Now(), "conv_status", "conv.status", "conv.state", "idle", `"data":{"state":"idle","completion":"success"}`)
}

// kdcubeSocket speaks as much Socket.IO as one client on a WebSocket needs. It announces pings too rare to ever be due.
func (a *Agent) kdcubeSocket(w http.ResponseWriter, r *http.Request) {
	conn, err := upgrader.Upgrade(w, r, nil)
	if err != nil {
		return // Upgrade has replied
	}
	defer conn.Close()
	var packet []byte
	write := func(format string, args ...any) error {
		packet = fmt.Appendf(packet[:0], format, args...)
		return conn.WriteMessage(websocket.TextMessage, packet)
	}
	o := &output{ctx: r.Context(), send: func(_, name string, data []byte) error { return write(`42["%s",%s]`, name, data) }}
	o.err = write(`0{"sid":"%s","upgrades":[],"pingInterval":3600000,"pingTimeout":20000,"maxPayload":1000000}`, a.newID(""))
	for o.err == nil {
		_, message, err := conn.ReadMessage()
		if err != nil {
			return
		}
		if bytes.HasPrefix(message, []byte("40")) {
			o.err = write(`40{"sid":"%s"}`, a.newID(""))
		} else if head, body, isChat := bytes.Cut(message, []byte(`["chat_message"`)); isChat {
			t := a.newTurn(body, "turn_", `"conversation_id"`)
			o.err = write("43%s["+kdcubeAck+"]", bytes.TrimPrefix(head, []byte("42")), t.session, t.Run)
			a.kdcubeTurn(o, t)
		}
	}
}
