package wireagent

import (
	"fmt"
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
		a.turns.Store(t.Run, t)
		reply(w, http.StatusOK, `{"stream_id":"%s","session_id":"%s"}`, t.Run, t.session)
	})
	mux.HandleFunc("GET /api/chat/stream", a.hermesStream)
}

func (a *Agent) hermesStream(w http.ResponseWriter, r *http.Request) {
	t, found := a.claim(r.FormValue("stream_id"))
	if !found {
		reply(w, http.StatusNotFound, `{"error":"stream not found"}`)
		return
	}
	o := openSSE(w, r).resume(r.FormValue("after_seq"))
	id := func() string { return t.Run + ":" + strconv.Itoa(o.seq) }
	final, count := o.play(t.Answer, func(_ int, text []byte, _ time.Time) {
		if o.next() {
			o.emit(id(), "token", `{"text": "%s"}`, text)
		}
	})
	var messages []byte
	if final != nil {
		messages = fmt.Appendf(nil, `{"role": "user", "content": "%s"}, {"role": "assistant", "content": "%s"}`, t.Prompt, final)
	}
	if o.next() {
		o.emit(id(), "done", `{"session": {"session_id": "%s", "messages": [%s]}, "usage": {"input_tokens": 12, "output_tokens": %d}}`, t.session, messages, count)
	}
	o.next()
	o.emit(id(), "stream_end", `{"session_id": "%s"}`, t.session)
}
