//go:build unix

package main

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/sim/wireagent"
)

// agent answers a prompt P with the words P.0, P.1
// and so on at a steady pace, whether or not anyone reads, and replays them from any cursor.
type agent struct {
	server *httptest.Server
	words  int
	pace   time.Duration
	report *report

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

// replicaKey holds, in a request's context, the replica whose name leads the path.
type replicaKey struct{}

func newAgent(o options, found *report) *agent {
	a := &agent{words: o.words, pace: o.pace, report: found, turns: map[string]*turn{}}
	dialects := wireagent.New(a.answer)
	a.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		replica, _, _ := strings.Cut(r.URL.Path[1:], "/")
		http.StripPrefix("/"+replica, dialects).ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), replicaKey{}, replica)))
	}))
	return a
}

func (a *agent) close() {
	a.server.CloseClientConnections()
	a.server.Close()
}

// length is the number of words in the answer to a prompt.
func (a *agent) length(prompt string) int {
	return (a.words+1)/2 + int(crc32.ChecksumIEEE([]byte(prompt)))%(a.words|1)
}

func (a *agent) due(t *turn, word int) time.Time { return t.began.Add(time.Duration(word) * a.pace) }

func (a *agent) answer(request []byte) wireagent.Answer {
	prompt := cmp.Or(string(client.Member(request, `"message"`)), string(client.Member(request, `"prompt"`)))
	a.mu.Lock()
	defer a.mu.Unlock()
	t := cmp.Or(a.turns[prompt], &turn{began: time.Now()})
	a.turns[prompt] = t
	t.starts++
	return wireagent.Answer{Run: prompt, Replays: true, Play: func(ctx context.Context, resumed bool, say wireagent.Say) []byte {
		a.mu.Lock()
		if t.reader = ctx.Value(replicaKey{}).(string); !resumed {
			t.fromStart++
		}
		a.mu.Unlock()
		for i := range a.length(prompt) {
			if !clock.Sleep(ctx, time.Until(a.due(t, i))) || !say(fmt.Appendf(nil, "%s.%d ", prompt, i), time.Now()) {
				return nil
			}
		}
		clock.Sleep(ctx, time.Until(a.due(t, a.length(prompt))))
		return nil // a final text could make up for lost words
	}}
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
