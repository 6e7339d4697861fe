package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/dragoman/dragoman/bench/internal/load"
	"github.com/dragoman/dragoman/bench/internal/report"
	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
)

// The targets for memory.
const (
	idleStreamKB = 24
	liveRunKB    = 64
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
