package agent

import (
	"net/http"
	"strconv"
	"time"
)

func (a *Agent) hermesRoutes(mux *http.ServeMux) {
	session := func(w http.ResponseWriter, id string) {
		reply(w, http.StatusOK, `{"session":{"session_id":%q,"title":"Untitled","messages":[]}}`, id)
	}
	mux.HandleFunc("POST /api/session/new", func(w http.ResponseWriter, _ *http.Request) { session(w, a.newID("")) })
	mux.HandleFunc("GET /api/session", func(w http.ResponseWriter, r *http.Request) { session(w, r.FormValue("session_id")) })
	mux.HandleFunc("POST /api/chat/start", func(w http.ResponseWriter, r *http.Request) {
		t := a.newTurn(readBody(r), "5f3a9c", `"session_id"`)
		a.turns.Store(t.id, t)
		reply(w, http.StatusOK, `{"stream_id":"%s","session_id":"%s"}`, t.id, t.session)
	})
	mux.HandleFunc("GET /api/chat/stream", a.hermesStream)
}

func (a *Agent) hermesStream(w http.ResponseWriter, r *http.Request) {
	t, found := a.claim(r.FormValue("stream_id"))
	if !found {
		reply(w, http.StatusNotFound, `{"error":"stream not found"}`)
		return
	}
	o, seq := openSSE(w, r), 0
	next := func() string { seq++; return t.id + ":" + strconv.Itoa(seq) }
	answer := a.play(o, t.plan, func(_ int, text []byte, _ time.Time) { o.emit(next(), "token", `{"text": "%s"}`, text) })
	o.emit(next(), "done", `{"session": {"session_id": "%s", "messages": [{"role": "user", "content": "%s"}, `+
		`{"role": "assistant", "content": "%s"}]}, "usage": {"input_tokens": 12, "output_tokens": %d}}`,
		t.session, t.plan.Prompt(), answer, t.plan.Words)
	o.emit(next(), "stream_end", `{"session_id": "%s"}`, t.session)
}
