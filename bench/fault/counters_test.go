//go:build unix

package main

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestCompare(t *testing.T) {
	for _, c := range []struct {
		words          string
		prefix         bool
		lost, repeated int
	}{
		{"p.0 p.1 p.2", false, 0, 0},
		{"", false, 3, 0},
		{"p.0 p.1", false, 1, 0},
		{"p.0 p.1", true, 0, 0},
		{"p.1 p.2", true, 1, 0},
		{"p.0 p.0 p.1", true, 0, 1},
		{"p.0 p.2 p.1", false, 1, 1},
		{"p.0 q.1 p.2", false, 1, 1},
		{"p.0 p.1p.2", false, 2, 1},
		{"p.0 p.1 p.2 p.3", false, 0, 1},
	} {
		if lost, repeated := compare(strings.Fields(c.words), "p", 3, c.prefix); lost != c.lost || repeated != c.repeated {
			t.Errorf("%q, prefix %v: %d lost and %d repeated, want %d and %d", c.words, c.prefix, lost, repeated, c.lost, c.repeated)
		}
	}
}

// defect is what a bad proxy does wrong.
type defect struct {
	// pattern is replaced in every stream.
	pattern, replacement string
	startsTwice, busy    bool
}

func (d defect) inFrontOf(a *agent) http.HandlerFunc {
	pattern := regexp.MustCompile(d.pattern)
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		pass := func() []byte {
			reply := httptest.NewRecorder()
			r.Body = io.NopCloser(bytes.NewReader(body))
			a.server.Config.Handler.ServeHTTP(reply, r)
			return reply.Body.Bytes()
		}
		if d.busy {
			http.Error(w, "{}", http.StatusConflict)
			return
		}
		if d.startsTwice && r.Method == http.MethodPost {
			pass()
		}
		_, _ = w.Write(pattern.ReplaceAll(pass(), []byte(d.replacement)))
	}
}

func TestEachDefectOfAProxyIsCounted(t *testing.T) {
	type counts struct{ lost, repeated, doubleStarts, stuck, interrupted int }
	const (
		secondWord = `"text":"(s2a\d+\.1 )"`
		fromSecond = `(?s)"type":"text.delta"[^\n]*` + secondWord + `.*`
		failure    = `"type":"run.lifecycle","payload":{"state":"error","reason":`
	)
	o := options{seed: 1, words: 5, pace: time.Nanosecond}
	length := (&agent{words: o.words}).length("s2a1")
	for name, c := range map[string]struct {
		defect
		want  counts
		fails bool
	}{
		"none":          {},
		"drops a word":  {defect{pattern: secondWord, replacement: `"text":""`}, counts{lost: 1}, true},
		"repeats one":   {defect{pattern: secondWord, replacement: `"text":"$1$1"`}, counts{repeated: 1}, true},
		"starts twice":  {defect{startsTwice: true}, counts{doubleStarts: 1}, true},
		"stays busy":    {defect{busy: true}, counts{stuck: 1}, true},
		"fails the run": {defect{pattern: fromSecond, replacement: failure + `"oops"}}` + "\n\n"}, counts{lost: length - 1}, true},
		"interrupts it": {defect{pattern: fromSecond, replacement: failure + `"turn_interrupted"}}` + "\n\n"}, counts{interrupted: 1}, false},
	} {
		t.Run(name, func(t *testing.T) {
			if o.patience = time.Minute; c.busy {
				o.patience = time.Millisecond
			}
			found := newReport(t.Output())
			agent := newAgent(o, found)
			defer agent.close()
			proxy := httptest.NewServer(c.inFrontOf(agent))
			defer proxy.Close()
			healed := make(chan struct{})
			close(healed)
			newUser(2, o, []string{proxy.URL + "/replica"}, agent, found, func() {}).chat(t.Context(), healed)
			found.doubleStarts = agent.doubleStarts()
			if !c.busy && agent.turns["s2a1"].reader != "replica" {
				t.Errorf("the agent takes %q for its reader", agent.turns["s2a1"].reader)
			}
			got := counts{found.lost, found.repeated, found.doubleStarts, found.stuckOnes, found.interrupted}
			if err := found.verdict(); got != c.want || (err != nil) != c.fails {
				t.Errorf("got %+v and the verdict %v, want %+v and failure %v", got, err, c.want, c.fails)
			}
		})
	}
}

func TestAnExitThatNobodyAskedForIsCounted(t *testing.T) {
	found := newReport(t.Output())
	found.words = 1
	p := &process{name: "quitter", command: program([]string{"true"}), log: t.TempDir() + "/log", report: found}
	if err := p.start(); err != nil {
		t.Fatal(err)
	}
	if <-p.life.exited; found.verdict() == nil {
		t.Error("the verdict is a pass")
	}
}

func TestAScheduleIsSeededAndKeepsAQuorum(t *testing.T) {
	for seed := range uint64(50) {
		o := options{seed: seed, replicaFaults: int(seed), natsFaults: 20, pause: time.Second}
		plan, faults := newSchedule(o), 0
		if !reflect.DeepEqual(plan, newSchedule(o)) {
			t.Fatalf("seed %d gives two schedules", seed)
		}
		for most, steps := range map[int][]step{1: plan.nodes, 2: plan.replicas} {
			for _, s := range steps {
				if faults += len(s.victims); len(s.victims) > most {
					t.Fatalf("seed %d strikes %v at once", seed, s.victims)
				}
			}
		}
		if want := o.replicaFaults + o.natsFaults; faults != want {
			t.Fatalf("seed %d has %d faults, want %d", seed, faults, want)
		}
	}
}
