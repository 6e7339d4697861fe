package check

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dragoman/dragoman/internal/sim/client"
)

// fake is a small server of one dialect, correct but for one fault. A slow
// prompt's run stays open until it is cancelled.
type fake struct {
	dialect, fault string

	mu      sync.Mutex
	changed *sync.Cond
	runs    map[string]*fakeRun
	latest  map[string]*fakeRun // by session
	peers   map[string]*fakeRun // KDCube streams, which never end
}

type fakeRun struct {
	id, session string
	frames      []string
	log         *fakeRun // where its frames go
	over        bool
}

var fakeScripts = map[string]struct{ begin, finish, cancel []string }{
	"agui":   {[]string{runStarted, textStart, textContent}, []string{textContent, textEnd, runFinished}, nil},
	"hermes": {[]string{token}, []string{token, doneFrame, "stream_end"}, []string{"cancel"}},
	"koder":  {[]string{stateRunning, textDelta}, []string{textDelta, stateDone}, []string{`run.lifecycle "state":"aborted"`}},
	"kdcube": {
		[]string{chatStart, chatDelta}, []string{chatComplete, chatIdle},
		[]string{"chat_service timeline.external.steer.interrupted", chatComplete, chatIdle},
	},
}

func startFake(t *testing.T, dialect, fault string) string {
	if dialect == client.A2A {
		return startFakeA2A(t, fault)
	}
	f := &fake{dialect: dialect, fault: fault, runs: map[string]*fakeRun{}, latest: map[string]*fakeRun{}, peers: map[string]*fakeRun{}}
	f.changed = sync.NewCond(&f.mu)
	server := httptest.NewServer(f)
	t.Cleanup(server.Close)
	return server.URL
}

type fakeBody struct {
	Thread       string `json:"threadId"`
	Session      string `json:"session_id"`
	Conversation string `json:"conversation_id"`
	Target       string `json:"target_turn_id"`
	Password     string `json:"password"`
}

func (f *fake) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	raw, _ := io.ReadAll(r.Body)
	var body fakeBody
	_ = json.Unmarshal(raw, &body)
	f.mu.Lock()
	defer f.mu.Unlock()
	id := cmp.Or(r.URL.Query().Get("stream_id"), strings.Split(strings.TrimPrefix(r.URL.Path, client.KoderRuns+"/"), "/")[0])
	switch path := r.URL.Path; {
	case path == "/api/auth/login" && body.Password == "sesame":
		w.Header().Set("Set-Cookie", "pass=yes; Path=/; HttpOnly")
	case f.fault == "locked" && r.Header.Get("Cookie") != "pass=yes" && r.Header.Get("Authorization") != "Bearer sesame":
		w.WriteHeader(http.StatusUnauthorized)
	case path == "/profile":
		fmt.Fprint(w, `{"session_id":"s"}`)
	case path == "/api/session/new":
		fmt.Fprintf(w, `{"session":{"session_id":"s%d"}}`, len(f.runs))
	case path == "/sse/stream":
		f.peers[id] = &fakeRun{frames: []string{"event: ready\ndata: {}\n\n"}}
		f.stream(w, r, f.peers[id])
	case body.Target != "":
		f.cancel(w, f.runs[body.Target])
	case strings.HasSuffix(path, "/cancel"):
		f.cancel(w, f.runs[id])
	case r.Method == http.MethodPost && path != "/":
		f.begin(w, r, cmp.Or(body.Thread, body.Session, body.Conversation), strings.Contains(string(raw), "slow"))
	case f.runs[id] != nil:
		f.stream(w, r, f.runs[id])
	case f.fault != "streams anything":
		w.WriteHeader(http.StatusNotFound)
	default:
		f.stream(w, r, &fakeRun{over: true})
	}
}

func (f *fake) begin(w http.ResponseWriter, r *http.Request, session string, slow bool) {
	if active := f.latest[session]; active != nil && !active.over && f.fault != "never busy" {
		f.refuse(w, active)
		return
	}
	run := &fakeRun{id: fmt.Sprint("r", len(f.runs)), session: cmp.Or(session, fmt.Sprint("s", len(f.runs)))}
	run.log = cmp.Or(f.peers[r.URL.Query().Get("stream_id")], run)
	f.runs[run.id], f.latest[run.session] = run, run
	if !strings.HasPrefix(f.fault, "agent ") {
		f.emit(run, fakeScripts[f.dialect].begin, false)
	}
	if f.fault == "agent fails" {
		f.emit(run, []string{`apperror "message":"no"`}, true)
	} else if f.fault == "agent asks" {
		f.emit(run, []string{`approval "command":"rm"`}, false)
	} else if f.fault == "hasty" || !slow && f.fault != "hangs" {
		f.emit(run, fakeScripts[f.dialect].finish, true)
	}
	if f.dialect == "agui" {
		f.stream(w, r, run)
		run.over = run.over || f.fault != "stays busy"
		return
	}
	fmt.Fprintf(w, `{"status":"processing_started","stream_id":%[1]q,"run_id":%[1]q,"turn_id":%[1]q,"session_id":%[2]q,"conversation_id":%[2]q}`, run.id, run.session)
}

func (f *fake) refuse(w http.ResponseWriter, active *fakeRun) {
	if f.dialect != "kdcube" {
		w.WriteHeader(http.StatusConflict)
	}
	id := active.id
	if f.fault == "names another" {
		id = "other"
	}
	fmt.Fprintf(w, `{"status":"followup_accepted","active_stream_id":%[1]q,"active_run_id":%[1]q,"active_turn_id":%[1]q}`, id)
}

func (f *fake) cancel(w http.ResponseWriter, run *fakeRun) {
	fmt.Fprintf(w, `{"cancelled":%v}`, !run.over)
	switch {
	case run.over || f.fault == "deaf":
	case f.fault == "finishes anyway":
		f.emit(run, fakeScripts[f.dialect].finish, true)
	case f.fault == "finishes late":
		f.later(func() { f.emit(run, fakeScripts[f.dialect].finish, true) })
	default:
		f.emit(run, fakeScripts[f.dialect].cancel, true)
		if f.fault == "stays busy" {
			f.latest[run.session] = &fakeRun{id: run.id}
		}
	}
}

func (f *fake) emit(run *fakeRun, frames []string, last bool) {
	for _, frame := range frames {
		seq := len(run.log.frames) + 1
		switch f.dialect {
		case "agui":
			frame = aguiSSE(frame)
		case "hermes":
			frame = hermesFrameAt(seq, frame)
		case "kdcube":
			frame = kdcubeFrameOf(run.session, run.id, frame)
		case "koder":
			frame = koderFrameAt(seq, frame)
		}
		run.log.frames = append(run.log.frames, frame)
	}
	run.over = last
	f.changed.Broadcast()
}

func (f *fake) stream(w http.ResponseWriter, r *http.Request, run *fakeRun) {
	for name, value := range map[string]string{"Content-Type": "text/event-stream", "Cache-Control": "no-cache", "X-Accel-Buffering": "no"} {
		if f.fault != "no "+name {
			w.Header().Set(name, value)
		}
	}
	next, _ := strconv.Atoi(cmp.Or(r.URL.Query().Get("after_seq"), r.Header.Get("Last-Event-ID")))
	resumed := next > 0
	if resumed && f.fault == "ignores the cursor" {
		next = 0
	}
	defer context.AfterFunc(r.Context(), func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.changed.Broadcast()
	})()
	for r.Context().Err() == nil {
		for _, frame := range run.frames[next:] {
			fmt.Fprint(w, f.spoil(frame, resumed))
		}
		next = len(run.frames)
		if w.(http.Flusher).Flush(); run.over && (f.fault != "stays open" || run.id != "r0") {
			return
		}
		f.changed.Wait()
	}
}

func (f *fake) spoil(frame string, resumed bool) string {
	switch {
	case f.fault == "CRLF":
		return strings.ReplaceAll(frame, "\n", "\r\n")
	case f.fault == "loses text" && resumed:
		return swap(frame, `"hi"`, `""`)
	}
	return frame
}

// later acts when a cancel has clearly had no effect.
func (f *fake) later(action func()) {
	time.AfterFunc(fakeTimeout/2, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		action()
	})
}
