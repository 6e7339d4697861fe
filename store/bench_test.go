//go:build linux

package store

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/jetstream"
)

var largestStore = flag.Int("runs", 100_000, "the runs in the larger store of BenchmarkScale")

func init() { childRoles["measured"] = startAndList }

var alice = core.Principal{Tenant: "acme", User: "alice"}

// scale is what a new process needs to serve a store.
type scale struct {
	Start, FirstPage, Search, Miss time.Duration
	PeakKB                         int
}

// BenchmarkScale compares a store with one a tenth of its size. One user has all sessions, each of 4 runs.
func BenchmarkScale(b *testing.B) {
	for _, runs := range []int{*largestStore / 10, *largestStore} {
		b.Run(strconv.Itoa(runs), func(b *testing.B) {
			dir := b.TempDir()
			must(b, folder{&Options{Dir: dir}}.fill(b.Context(), func(target backend.Engine) error { return fillWithRuns(b.Context(), target, runs) }))
			var all []scale
			for b.Loop() {
				output, err := child(b, "measured", dir).Output()
				all = append(all, scale{})
				must(b, errors.Join(err, json.Unmarshal(output, &all[len(all)-1])))
			}
			for unit, of := range map[string]func(scale) float64{
				"start-ms":       func(s scale) float64 { return s.Start.Seconds() * 1e3 },
				"first-page-ms":  func(s scale) float64 { return s.FirstPage.Seconds() * 1e3 },
				"search-ms":      func(s scale) float64 { return s.Search.Seconds() * 1e3 },
				"search-miss-ms": func(s scale) float64 { return s.Miss.Seconds() * 1e3 },
				"peak-MB":        func(s scale) float64 { return float64(s.PeakKB) / 1024 },
			} {
				slices.SortFunc(all, func(a, b scale) int { return cmp.Compare(of(a), of(b)) })
				b.ReportMetric(of(all[len(all)/2]), unit)
			}
			size, err := treeSize(dir)
			must(b, err)
			b.ReportMetric(float64(size)/float64(runs), "bytes/run")
		})
	}
}

// fillWithRuns imports what the core stores for turns with a question of 40 bytes and an answer of 200.
func fillWithRuns(ctx context.Context, target backend.Engine, runs int) (err error) {
	question, answer, began := strings.Repeat("Why? ", 8), strings.Repeat("Because it is so. ", 11), time.Now().Add(-time.Hour)
	var entries []backend.Entry
	for i := 0; i < runs && err == nil; i++ {
		run, session, turn := fmt.Sprintf("run_%026d", i), fmt.Sprintf("ses_%026d", i/4), i%4
		at := began.Add(time.Duration(i) * time.Millisecond).UTC()
		expires := at.AddDate(0, 3, 0)
		times := fmt.Sprintf(`"created":%q,"updated":%[1]q,"finished":%[1]q,"expires":%q`, at.Format(time.RFC3339Nano), expires.Format(time.RFC3339))
		entries = append(entries,
			backend.Entry{Key: keyOf("run", run), Value: fmt.Appendf(nil, `{"id":%q,"session":%q,"upstream":"main","state":"done",%s}`, run, session, times)},
			backend.Entry{Key: append(core.Key{"expiry", expires.Format("2006-01-02T15")}, keyOf("run", run)...), Value: []byte("{}")},
			backend.Entry{Key: keyOf("log", run), Value: []byte(question + answer), Position: 1},
			backend.Entry{Key: keyOf("transcript", session), Position: uint64(turn + 1), Value: fmt.Appendf(nil,
				`{"run":%q,"keep":%d,"own":2,"messages":[{"role":"user","text":%q},{"role":"assistant","text":%q}]}`, run, 2*turn, question, answer)})
		if turn == 3 {
			entries = append(entries, backend.Entry{Key: keyOf("session", session), Value: fmt.Appendf(nil, `{"title":%q,"messages":8,"transcript":4,%s}`, question, times)})
		}
		if len(entries) >= importEntries || i == runs-1 {
			err, entries = target.Import(ctx, entries), entries[:0]
		}
	}
	return err
}

// startAndList measures the process's CPU time, which a busy machine disturbs less than the clock.
func startAndList(ctx context.Context, dir string) error {
	var measured scale
	s, err := Open(ctx, Options{Dir: dir})
	if err != nil {
		return err
	}
	defer s.Close()
	engine, err := core.New(core.Options{Journal: s, Cluster: s})
	if err != nil {
		return err
	}
	defer engine.Close()
	measured.Start = processTime()
	for _, list := range []struct {
		took *time.Duration
		text string
		want int
	}{{&measured.FirstPage, "", 50}, {&measured.Search, "because", 50}, {&measured.Miss, "nowhere", 0}} {
		before := processTime()
		page, err := s.(core.SessionIndex).FindSessions(ctx, alice, core.SessionFilter{Text: list.text}, core.SessionPlace{}, 50)
		if *list.took = processTime() - before; err != nil || len(page) != list.want {
			return fmt.Errorf("%d sessions match %q: %w", len(page), list.text, err)
		}
	}
	status, err := os.ReadFile("/proc/self/status")
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	_, scanErr := fmt.Sscan(peak, &measured.PeakKB)
	return errors.Join(err, scanErr, json.NewEncoder(os.Stdout).Encode(measured))
}

func processTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only for a wrong argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkTurn takes short turns through the core, in new sessions. JetStream is embedded, as in format 1.
func BenchmarkTurn(b *testing.B) {
	for name, open := range map[string]func(*testing.B) Store{
		"SQLite": func(b *testing.B) Store { return open(b, Options{Dir: b.TempDir(), SyncInterval: 5 * time.Second}) },
		"JetStream": func(b *testing.B) Store {
			s, err := jetstream.Open(b.Context(), jetstream.Options{Dir: b.TempDir(), Prefix: "bench", Mode: backend.Fill})
			must(b, err)
			b.Cleanup(func() { must(b, s.Close()) })
			return s
		},
	} {
		for _, atOnce := range []int{1, 50} {
			b.Run(fmt.Sprint(name, "/", atOnce), func(b *testing.B) { takeTurns(b, open(b), atOnce) })
		}
	}
}

func takeTurns(b *testing.B, s Store, atOnce int) {
	agent := scripted.New(func(stage *scripted.Stage) {
		stage.Text(strings.Repeat("Because it is so. ", 50))
		stage.Done()
	})
	slots := make(chan struct{}, atOnce)
	engine, err := core.New(core.Options{
		Journal: s, Cluster: s, Settings: core.Settings{Routes: []core.Route{agent.Route("main")}},
		Observe: func(core.RunInfo, *core.Caller) func(core.Report) {
			return func(report core.Report) {
				if <-slots; report.State != core.StateDone {
					b.Errorf("a turn ended as %s", report.State)
				}
			}
		},
	})
	must(b, err)
	defer engine.Close()
	var starts sync.WaitGroup
	before := processTime()
	for b.Loop() {
		slots <- struct{}{}
		starts.Go(func() {
			if _, err := engine.Start(b.Context(), core.Request{Principal: alice, Session: fmt.Sprint(rand.Uint64()), Prompt: "Why?"}); err != nil {
				b.Error(err)
				<-slots
			}
		})
	}
	starts.Wait()
	engine.Drain(b.Context())
	b.ReportMetric(float64(processTime()-before)/1e3/float64(b.N), "cpu-µs/turn")
}
