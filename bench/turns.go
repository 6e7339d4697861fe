package main

import (
	"context"
	"fmt"
	"time"

	"github.com/dragoman/dragoman/bench/internal/load"
	"github.com/dragoman/dragoman/bench/internal/report"
	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
)

const starters = 16

// shortTurns has each worker run one-word turns in new sessions, one after the other. Its latency is that of the word.
func (b *bench) shortTurns(workers int) method {
	return func(ctx context.Context, r *rig) (sample, error) {
		var waits load.Histogram
		turn := func(ctx context.Context) error {
			_, first, err := load.Turn(ctx, r.client, "", word.Plan{Words: 1})
			waits.Record(first)
			return err
		}
		if _, err := churn(ctx, workers, b.warmup/2, turn); err != nil {
			return nil, err
		}
		waits.Start()
		s, err := r.cost(ctx, func() (int64, error) { return churn(ctx, workers, b.duration/2, turn) })
		if err != nil {
			return nil, err
		}
		s[latencyP50], s[latencyP99] = waits.Micros(50), waits.Micros(99)
		return s, nil
	}
}

func (b *bench) starts(ctx context.Context) error {
	ours := through(b.main)
	all, err := b.alternate(ctx, b.fewRounds(), each(b.shortTurns(starters), ours))
	measure := fmt.Sprintf("Runs started and finished, %d at once", starters)
	b.report.Add(report.Figure{Measure: measure, Unit: "a second", Subject: all.series(ours, perSecond)})
	b.report.Add(report.Figure{Measure: "CPU per run of one event", Unit: "µs", Subject: all.series(ours, cpuPerEvent)})
	return err
}

func (b *bench) firstToken(ctx context.Context) error {
	ours, theirs := through(b.main), untranslated(nginx, b.main)
	all, err := b.alternate(ctx, b.fewRounds(), each(b.shortTurns(1), ours, theirs))
	for i, k := range []key{latencyP50, latencyP99} {
		measure := "Time to first token, " + []string{"p50", "p99"}[i]
		b.report.Add(report.Figure{Measure: measure, Unit: "µs", Subject: all.series(ours, k), Baseline: all.series(theirs, k)})
	}
	return err
}

func (b *bench) replay(ctx context.Context) error {
	// A KDCube client can attach only to a live turn.
	ours, plan := through(b.main), word.Plan{Words: 5 * b.words}
	if ours.pair.client == client.KDCube {
		ours.pair.client = client.Koder
	}
	all, err := b.alternate(ctx, b.fewRounds(), each(func(ctx context.Context, r *rig) (sample, error) {
		return b.replayAfterRestart(ctx, r, plan)
	}, ours))
	measure := fmt.Sprintf("Replay of %d events after a restart", plan.Words)
	b.report.Add(report.Figure{Measure: measure, Unit: "ms", Subject: all.series(ours, milliseconds)})
	return err
}

func (b *bench) replayAfterRestart(ctx context.Context, r *rig, plan word.Plan) (sample, error) {
	run, _, err := load.Turn(ctx, r.client, "", plan)
	if err != nil {
		return nil, err
	}
	r.client.Close()
	r.front.Stop()
	if err := b.addProxy(ctx, r, ""); err != nil {
		return nil, err
	}
	began := time.Now()
	stream, err := r.client.Watch(ctx, run, "")
	if err != nil {
		return nil, err
	}
	err = load.Check(stream, plan, func(time.Duration) {})
	return sample{milliseconds: micros(time.Since(began)) / 1000}, err
}
