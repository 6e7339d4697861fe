package main

import (
	"context"
	"errors"
	"time"

	"github.com/dragoman/dragoman/bench/internal/load"
	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
)

// keptUp is the share of the offered events that must arrive within a window for it to pass without a note.
const keptUp = 0.9

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

// cost divides what the rig's processes use during work by the events that work counts.
func (r *rig) cost(ctx context.Context, work func() (events int64, err error)) (sample, error) {
	mallocsBefore, scrapeErr := r.mallocs(ctx) // outside the window, because a scrape costs CPU
	cpuBefore, clockErr := r.cpu()
	if err := errors.Join(scrapeErr, clockErr); err != nil {
		return nil, err
	}
	began := time.Now()
	events, err := work()
	if err != nil {
		return nil, err
	} else if events == 0 {
		return nil, errors.New("no event came in the window")
	}
	n := float64(events)
	s := sample{perSecond: n / time.Since(began).Seconds()}
	cpuAfter, clockErr := r.cpu()
	mallocsAfter, scrapeErr := r.mallocs(ctx)
	if r.front != nil {
		s[cpuPerEvent] = micros(cpuAfter-cpuBefore) / n
	}
	if r.subject.kind == dragoman {
		s[allocations] = (mallocsAfter - mallocsBefore) / n
	}
	return s, errors.Join(scrapeErr, clockErr)
}

func (r *rig) mallocs(ctx context.Context) (float64, error) {
	if r.subject.kind != dragoman {
		return 0, nil
	}
	values, err := r.front.Metrics(ctx, "go_memstats_mallocs_total")
	if err != nil {
		return 0, err
	}
	return values[0], nil
}

// held is a load whose runs wait at a barrier after their lead, so that connecting is not measured.
type held struct {
	*load.Load
	prompt  string
	release func()
}

func (b *bench) hold(ctx context.Context, plan word.Plan) *held {
	h := &held{}
	plan.Barrier, h.release = b.speaker.Barrier()
	h.Load, h.prompt = load.New(ctx, plan), plan.Prompt()
	return h
}

func (h *held) close() {
	h.Close()
	h.release()
}

// finish lets the runs go to their end, where the last words are checked.
func (h *held) finish() error {
	h.release()
	return h.Wait()
}

// addRuns opens n streams, each with a run of its own.
func (h *held) addRuns(r *rig, n int) error {
	return h.Add(n, func(ctx context.Context) (*client.Stream, error) { return r.open(ctx, h.prompt) })
}

// addRun opens one stream, and returns a way to open more on its run.
func (h *held) addRun(r *rig) (watch load.Opener, err error) {
	var run client.Run
	err = h.Add(1, func(ctx context.Context) (*client.Stream, error) {
		stream, err := r.open(ctx, h.prompt)
		if err == nil {
			run = stream.Run
		}
		return stream, err
	})
	return func(ctx context.Context) (*client.Stream, error) { return r.client.Watch(ctx, run, "") }, err
}

// addWatchers opens n streams on one run.
func (h *held) addWatchers(r *rig, n int) error {
	watch, err := h.addRun(r)
	if err != nil {
		return err
	}
	return h.Add(n-1, watch)
}

// pacedPlan lasts a little longer than d, so that no stream ends inside a window.
func (b *bench) pacedPlan(d time.Duration) word.Plan {
	every := time.Second / time.Duration(b.rate)
	return word.Plan{Words: int((d+200*time.Millisecond)/every) + 2, Lead: 1, Every: every}
}

// steady measures a window in the middle of n paced streams, which add opens.
func (b *bench) steady(add func(*held, *rig, int) error, n int, warmup, window time.Duration) method {
	return func(ctx context.Context, r *rig) (sample, error) {
		h := b.hold(ctx, b.pacedPlan(warmup+window))
		defer h.close()
		if err := add(h, r, n); err != nil {
			return nil, err
		}
		h.release()
		if err := h.Sleep(warmup); err != nil {
			return nil, err
		}
		h.Latency.Start()
		b.lateness.Start()
		s, err := r.cost(ctx, func() (int64, error) {
			before := h.Words.Load()
			defer h.Latency.Stop()
			defer b.lateness.Stop()
			err := h.Sleep(window)
			return h.Words.Load() - before, err
		})
		if err != nil {
			return nil, err
		}
		s[latencyP50], s[latencyP99], s[latenessP99] = h.Latency.Micros(50), h.Latency.Micros(99), b.lateness.Micros(99)
		if s[perSecond] < keptUp*float64(n*b.rate) {
			b.note("%v fell behind the load in a round of %s.", r.subject, b.scenario)
		}
		if r.subject.kind == copilotKit {
			return s, nil // its backlog can take minutes
		}
		return s, h.Wait()
	}
}

// pacedRuns is the standard paced load.
func (b *bench) pacedRuns() method { return b.steady((*held).addRuns, b.streams, b.warmup, b.duration) }

// flatOut measures unpaced runs to their endings, after short ones that warm the process up.
func (b *bench) flatOut(streams, words int) method {
	burst := func(ctx context.Context, r *rig, words int) (sample, error) {
		h := b.hold(ctx, word.Plan{Words: words + 1, Lead: 1})
		defer h.close()
		if err := h.addRuns(r, streams); err != nil {
			return nil, err
		}
		if err := h.Sleep(b.warmup / 5); err != nil { // for what the starts left to store
			return nil, err
		}
		return r.cost(ctx, func() (int64, error) { return int64(streams) * int64(words), h.finish() })
	}
	return func(ctx context.Context, r *rig) (sample, error) {
		if _, err := burst(ctx, r, min(words, 200)); err != nil {
			return nil, err
		}
		return burst(ctx, r, words)
	}
}

// churn repeats a turn on each of n workers for d, and counts the turns.
func churn(ctx context.Context, n int, d time.Duration, turn func(context.Context) error) (total int64, err error) {
	counts, end := make([]int64, n), time.Now().Add(d)
	err = load.Parallel(ctx, n, func(ctx context.Context, worker int) error {
		for ; counts[worker] == 0 || time.Now().Before(end); counts[worker]++ {
			if err := turn(ctx); err != nil {
				return err
			}
		}
		return nil
	})
	for _, count := range counts {
		total += count
	}
	return total, err
}
