package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dragoman/dragoman/bench/internal/load"
	"github.com/dragoman/dragoman/bench/internal/report"
	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
)

// The targets for memory.
const (
	idleStreamKB = 24
	liveRunKB    = 64
	soakGrowth   = 1.1
)

// liveWords is how much of its answer a live run has streamed when it is weighed.
const liveWords = 100

// growth is the resident memory that each of n things adds. No collection is forced.
func (b *bench) growth(r *rig, h *held, n int, add func() error) (sample, error) {
	before, err := r.front.RSS()
	if err != nil {
		return nil, err
	}
	if err := add(); err != nil {
		return nil, err
	}
	if err := h.Sleep(b.warmup); err != nil {
		return nil, err
	}
	after, err := r.front.RSS()
	return sample{kilobytes: (after - before) / 1000 / float64(n)}, err
}

// weigh measures the first of the chosen pairs for each dialect of one side, and reports each.
func (b *bench) weigh(ctx context.Context, measure string, side func(pair) string, m method, target float64) error {
	var subjects []subject
	for _, p := range b.pairs {
		if !slices.ContainsFunc(subjects, func(s subject) bool { return side(s.pair) == side(p) }) {
			subjects = append(subjects, through(p))
		}
	}
	all, err := b.alternate(ctx, (b.fewRounds()+1)/2, each(m, subjects...))
	for _, s := range subjects {
		b.report.Add(report.Figure{Measure: measure, Unit: "KB", Subject: all.series(s, kilobytes), MaxValue: target})
	}
	return err
}

func (b *bench) idleStreams(ctx context.Context) error {
	measure := fmt.Sprintf("Memory per idle stream, at %d", b.idle)
	return b.weigh(ctx, measure, func(p pair) string { return p.client }, b.weighIdle, idleStreamKB)
}

// weighIdle opens watchers of one silent run, or for KDCube streams with no run, as its clients keep them.
func (b *bench) weighIdle(ctx context.Context, r *rig) (sample, error) {
	h := b.hold(ctx, word.Plan{Words: 2, Lead: 1})
	defer h.close()
	watch, err := h.addRun(r)
	if err != nil {
		return nil, err
	}
	add := func() error { return h.Add(b.idle, watch) }
	listeners := load.New(ctx, word.Plan{})
	defer listeners.Close()
	if r.subject.pair.client == client.KDCube {
		add = func() error { return listeners.Add(b.idle, r.client.Listen) }
	}
	s, err := b.growth(r, h, b.idle, add)
	if err = cmp.Or(err, listeners.Err()); err != nil {
		return nil, err
	}
	listeners.Close()
	return s, h.finish()
}

func (b *bench) liveRuns(ctx context.Context) error {
	measure := fmt.Sprintf("Memory per live run of %d events, at %d", liveWords, b.live)
	return b.weigh(ctx, measure, func(p pair) string { return p.agent }, b.weighLive, liveRunKB)
}

func (b *bench) weighLive(ctx context.Context, r *rig) (sample, error) {
	h := b.hold(ctx, word.Plan{Words: liveWords + 1, Lead: liveWords})
	defer h.close()
	if err := h.addRuns(r, 1); err != nil { // what the first run sets up is not a cost of each
		return nil, err
	}
	s, err := b.growth(r, h, b.live, func() error { return h.addRuns(r, b.live) })
	if err != nil {
		return nil, err
	}
	return s, h.finish()
}

var gauges = []struct {
	name, unit, metric string
	scale              float64
}{
	{"resident memory", "MB", "process_resident_memory_bytes", 1e6},
	{"heap", "MB", "go_memstats_heap_inuse_bytes", 1e6},
	{"goroutines", "", "go_goroutines", 1},
}

const soakSamples = 60

// soakTest sets the last third of the samples against the middle one. In the first, the caches fill.
func (b *bench) soakTest(ctx context.Context) error {
	history, soaked := make([][]float64, len(gauges)), through(b.main)
	if b.soakCluster {
		soaked.kind = owner
	}
	_, err := b.alternate(ctx, 1, each(func(ctx context.Context, r *rig) (sample, error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		var sampler sync.WaitGroup
		var sampleErr error
		sampler.Go(func() { sampleErr = b.watchGauges(ctx, r, history) })
		runs, err := b.churnAllDialects(ctx, r)
		if err != nil {
			cancel()
			sampler.Wait()
			return nil, err
		}
		sampler.Wait()
		b.note("The soak had %d runs in %v, from clients of all four dialects to a %s agent.", runs, b.soak, b.main.agent)
		return sample{perSecond: float64(runs) / b.soak.Seconds()}, sampleErr
	}, soaked))
	if err != nil {
		return err
	}
	for i, g := range gauges {
		b.report.Add(report.Figure{
			Measure: "Soak, " + g.name, Unit: g.unit, MaxRatio: soakGrowth,
			Subject:  report.NewSeries("last third", history[i][2*soakSamples/3:]),
			Baseline: report.NewSeries("middle third", history[i][soakSamples/3:2*soakSamples/3]),
		})
	}
	return nil
}

// churnAllDialects keeps --streams paced runs of about two seconds going, each in a new session.
func (b *bench) churnAllDialects(ctx context.Context, r *rig) (total int64, err error) {
	runs, plan := make([]int64, len(dialects)), b.pacedPlan(2*time.Second)
	err = load.Parallel(ctx, len(dialects), func(ctx context.Context, i int) (err error) {
		c := client.New(client.Options{URL: r.front.URL(), Dialect: dialects[i]})
		defer c.Close()
		runs[i], err = churn(ctx, max(b.streams/len(dialects), 1), b.soak, func(ctx context.Context) error {
			_, _, err := load.Turn(ctx, c, "", plan)
			return err
		})
		return err
	})
	for _, n := range runs {
		total += n
	}
	return total, err
}

func (b *bench) watchGauges(ctx context.Context, r *rig, history [][]float64) error {
	var names []string
	for _, g := range gauges {
		names = append(names, g.metric)
	}
	began := time.Now()
	for n := range soakSamples {
		select {
		case <-time.After(time.Until(began.Add(b.soak / soakSamples * time.Duration(n)))):
		case <-ctx.Done():
			return errors.New("the soak was cut short")
		}
		values, err := r.front.Metrics(ctx, names...)
		if err != nil {
			return err
		}
		line := ""
		for i, g := range gauges {
			history[i] = append(history[i], values[i]/g.scale)
			line += fmt.Sprintf("  %s %s %s", g.name, report.Number(values[i]/g.scale), g.unit)
		}
		b.progress("soak %d/%d%s", n+1, soakSamples, line)
	}
	return nil
}
