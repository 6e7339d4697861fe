//go:build unix

package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// agent speaks Hermes and Koder. It answers a prompt P with the words P.0, P.1
// and so on at a steady pace, whether or not anyone reads, and replays them from any cursor.
type agent struct {
	server   *httptest.Server
	words    int
	pace     time.Duration
	report   *report
	sessions atomic.Int64

	mu sync.Mutex
	// turns is keyed by the prompt, which is also the run's id.
	turns map[string]*turn
}

type turn struct {
	began  time.Time
	starts int
	// reader is the replica that opened the stream last, and fromStart counts who did so with no cursor.
	reader    string
	fromStart int
	// kills are those after which the client has had no new word yet.
	kills []killed
}

type killed struct {
	tier string
	at   time.Time
}

func newAgent(o options, found *report) *agent {
	a := &agent{words: o.words, pace: o.pace, report: found, turns: map[string]*turn{}}
	routes := http.NewServeMux()
	routes.HandleFunc("POST /{replica}/api/session/new", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"session":{"session_id":%q}}`, a.newSession())
	})
	routes.HandleFunc("POST /{replica}/api/chat/start", a.start)
	routes.HandleFunc("POST /{replica}/v1/agent/runs", a.start)
	routes.HandleFunc("GET /{replica}/api/chat/stream", func(w http.ResponseWriter, r *http.Request) {
		a.stream(w, r, r.FormValue("stream_id"), r.FormValue("after_seq"), hermesFrame)
	})
	routes.HandleFunc("GET /{replica}/v1/agent/runs/{id}/stream", func(w http.ResponseWriter, r *http.Request) {
		a.stream(w, r, r.PathValue("id"), r.Header.Get("Last-Event-ID"), koderFrame)
	})
	a.server = httptest.NewServer(routes)
	return a
}

func (a *agent) close() {
	a.server.CloseClientConnections()
	a.server.Close()
}

func (a *agent) newSession() string { return fmt.Sprintf("%012x", a.sessions.Add(1)) }

// length is the number of words in the answer to a prompt.
func (a *agent) length(prompt string) int {
	return (a.words+1)/2 + int(crc32.ChecksumIEEE([]byte(prompt)))%(a.words|1)
}

func (a *agent) due(t *turn, word int) time.Time { return t.began.Add(time.Duration(word) * a.pace) }

func (a *agent) start(w http.ResponseWriter, r *http.Request) {
	var body struct {
		Message string `json:"message"`
		Prompt  string `json:"prompt"`
		Session string `json:"session_id"`
	}
	if err := json.NewDecoder(r.Body).Decode(&body); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	prompt := cmp.Or(body.Message, body.Prompt)
	a.mu.Lock()
	if a.turns[prompt] == nil {
		a.turns[prompt] = &turn{began: time.Now()}
	}
	a.turns[prompt].starts++
	a.mu.Unlock()
	fmt.Fprintf(w, `{"stream_id":%q,"run_id":%[1]q,"session_id":%q}`, prompt, cmp.Or(body.Session, a.newSession()))
}

// frameFunc writes the frame seq of an answer: its words, and after them its ending.
type frameFunc func(w http.ResponseWriter, prompt string, seq, length int)

func word(prompt string, i int) string { return prompt + "." + strconv.Itoa(i) + " " }

func hermesFrame(w http.ResponseWriter, prompt string, seq, length int) {
	if seq <= length {
		fmt.Fprintf(w, "id: %s:%d\nevent: token\ndata: {\"text\":%q}\n\n", prompt, seq, word(prompt, seq-1))
		return
	}
	fmt.Fprintf(w, "id: %s:%d\nevent: done\ndata: {\"session\":{\"messages\":[]}}\n\n", prompt, seq)
	fmt.Fprintf(w, "id: %s:%d\nevent: stream_end\ndata: {}\n\n", prompt, seq+1)
}

func koderFrame(w http.ResponseWriter, prompt string, seq, length int) {
	kind, payload := "run.lifecycle", `{"state":"done","reason":null}`
	if seq <= length {
		kind, payload = "text.delta", fmt.Sprintf(`{"text":%q}`, word(prompt, seq-1))
	}
	const frame = `id: %d` + "\n" + `data: {"id":"evt_%026[1]d","ts":%[2]q,"type":%q,"run_id":%q,"child_id":null,"seq":%[1]d,"payload":%[5]s}` + "\n\n"
	fmt.Fprintf(w, frame, seq, time.Now().UTC().Format(time.RFC3339), kind, prompt, payload)
}

func (a *agent) stream(w http.ResponseWriter, r *http.Request, prompt, cursor string, frame frameFunc) {
	after, _ := strconv.Atoi(cursor) // none is 0
	a.mu.Lock()
	t := a.turns[prompt]
	if t != nil {
		if t.reader = r.PathValue("replica"); after == 0 {
			t.fromStart++
		}
	}
	a.mu.Unlock()
	if t == nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	for seq, length := after+1, a.length(prompt); seq <= length+1; seq++ {
		if wait := time.Until(a.due(t, seq-1)); wait > 0 {
			if http.NewResponseController(w).Flush() != nil || !sleep(r.Context(), wait) {
				return
			}
		}
		frame(w, prompt, seq, length)
	}
}

// noteKill starts the clock for the answers under way that depend on the victim.
func (a *agent) noteKill(tier, victim string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	for prompt, t := range a.turns {
		if a.due(t, a.length(prompt)-1).After(now) && (tier != replicaTier || t.reader == victim) {
			t.kills = append(t.kills, killed{tier, now})
		}
	}
}

// arrived stops the clock at the first word that was spoken a beat after the
// kill, and so cannot have been on its way.
func (a *agent) arrived(prompt string, word int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if t := a.turns[prompt]; t != nil {
		t.kills = slices.DeleteFunc(t.kills, func(k killed) bool {
			fresh := a.due(t, word-1).After(k.at)
			if fresh {
				a.report.recovered(k.tier, time.Since(k.at))
			}
			return fresh
		})
	}
}

func (a *agent) started(prompt string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.turns[prompt] != nil
}

func (a *agent) doubleStarts() int { return a.sum(func(t *turn) int { return t.starts - 1 }) }

// rereads counts how often a new owner read an answer again.
func (a *agent) rereads() int { return a.sum(func(t *turn) int { return max(t.fromStart-1, 0) }) }

func (a *agent) sum(count func(*turn) int) (total int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, t := range a.turns {
		total += count(t)
	}
	return total
}
