package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/dragoman/dragoman/bench/internal/load"
	"github.com/dragoman/dragoman/bench/internal/report"
	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
)

// The targets for the cost of an event, as ratios.
const (
	pacedToNginx      = 1.5
	pacedToCopilotKit = 1.0 / 3
	flatToNginx       = 2
	addedP50ToNginx   = 1.2
	addedP99ToNginx   = 2
	watcherToLone     = 1
	tenfoldToBase     = 1.3
)

// compareCPU adds a figure of CPU per event. A maxRatio of 0 is no target.
func (b *bench) compareCPU(measure string, all results, s, baseline subject, maxRatio float64) {
	b.report.Add(report.Figure{
		Measure: measure, Unit: "µs", Subject: all.series(s, cpuPerEvent), Baseline: all.series(baseline, cpuPerEvent), MaxRatio: maxRatio,
	})
}

// targets holds the most that a ratio to a kind of subject may be.
type targets map[string]float64

// compareWith adds a figure in µs against each kind of subject that took part. A target against nginx always has its row.
func (b *bench) compareWith(measure string, series func(subject, key) *report.Series, ours subject, k key, most targets, kinds ...string) {
	for _, kind := range kinds {
		if theirs := series(ours.as(kind), k); theirs != nil || most[kind] > 0 && kind == nginx {
			b.report.Add(report.Figure{Measure: measure, Unit: "µs", Subject: series(ours, k), Baseline: theirs, MaxRatio: most[kind]})
		}
	}
}

func (b *bench) paced(ctx context.Context) error {
	pairs, err := b.survey(ctx, b.steady((*held).addRuns, b.streams, b.warmup/2, b.duration/2))
	if err != nil {
		return err
	}
	var subjects []subject
	for _, p := range pairs {
		subjects = append(subjects, through(p), through(p).as(other), untranslated(nginx, p), untranslated(relay, p), untranslated(direct, p),
			untranslated(caddy, p), untranslated(haproxy, p))
	}
	trials := each(b.pacedRuns(), subjects...)
	// Its JIT compiler needs a longer warm-up.
	runtime := untranslated(copilotKit, pair{agent: client.AGUI})
	trials = append(trials, trial{runtime, b.steady((*held).addRuns, b.streams, 2*b.warmup, b.duration)})
	all, err := b.alternate(ctx, b.rounds, trials)
	if err != nil {
		return err
	}
	measure := fmt.Sprintf("CPU per event, %d streams at %d/s", b.streams, b.rate)
	b.main = pairs[0]
	for _, p := range pairs {
		b.compareCPU(measure, all, through(p), untranslated(nginx, p), pacedToNginx)
		b.compareWith(measure, all.series, through(p), cpuPerEvent, nil, caddy, haproxy, other)
		b.compareCPU(measure, all, untranslated(relay, p), untranslated(nginx, p), 0)
		if all.series(through(p), cpuPerEvent).Median > all.series(through(b.main), cpuPerEvent).Median {
			b.main = p
		}
	}
	b.compareCPU(measure, all, through(b.main), runtime, pacedToCopilotKit)
	for _, p := range pairs {
		b.reportLatency(all, p)
	}
	return nil
}

func (b *bench) reportLatency(all results, p pair) {
	ours, theirs, floor := through(p), untranslated(nginx, p), untranslated(relay, p)
	added := func(measure string, k key, maxRatio float64) {
		b.report.Add(report.Figure{Measure: measure, Unit: "µs", Subject: all.added(ours, k), Baseline: all.added(theirs, k), MaxRatio: maxRatio})
		b.compareWith(measure, all.added, ours, k, nil, other)
		b.report.Add(report.Figure{Measure: measure, Unit: "µs", Subject: all.added(floor, k), Baseline: all.added(theirs, k)})
	}
	added("Added latency, p50", latencyP50, addedP50ToNginx)
	added("Added latency, p99", latencyP99, addedP99ToNginx)
	b.report.Add(report.Figure{
		Measure: "Lateness of the generator, p99", Unit: "µs", Subject: all.series(ours, latenessP99), Baseline: all.series(theirs, latenessP99),
	})
	b.report.Add(report.Figure{Measure: "Allocations per paced event, journal included", Subject: all.series(ours, allocations)})
}

func (b *bench) flat(ctx context.Context) error {
	pairs, err := b.survey(ctx, b.flatOut(b.streams, max(b.words/4, 1)))
	if err != nil {
		return err
	}
	var subjects []subject
	for _, p := range pairs {
		subjects = append(subjects, through(p), through(p).as(other), untranslated(nginx, p))
	}
	all, err := b.alternate(ctx, b.rounds, each(b.flatOut(b.streams, b.words), subjects...))
	for _, p := range pairs {
		measure := fmt.Sprintf("CPU per event, %d streams flat out", b.streams)
		b.compareWith(measure, all.series, through(p), cpuPerEvent, targets{nginx: flatToNginx}, nginx, other)
	}
	return err
}

func (b *bench) fanout(ctx context.Context) error {
	shared, lone := through(b.main).with("%d watchers", b.watchers), through(b.main).with("%d runs", b.streams)
	all, err := b.alternate(ctx, b.fewRounds(), []trial{
		{shared, b.steady((*held).addWatchers, b.watchers, b.warmup, b.duration)}, {lone, b.pacedRuns()},
	})
	b.compareCPU("CPU per delivered event, one run with many watchers", all, shared, lone, watcherToLone)
	return err
}

func (b *bench) scale(ctx context.Context) error {
	few := max(b.streams/10, 1)
	for _, axis := range []struct {
		name, unit string
		base       int
		method     func(size int) method
	}{
		{"streams", "streams", max(b.streams/4, 1), func(n int) method { return b.steady((*held).addRuns, n, b.warmup, b.duration) }},
		{"run length", "events", b.words, func(n int) method { return b.flatOut(few, n) }},
		{"session history", "turns", b.history, func(n int) method { return afterHistory(few, n, b.words) }},
	} {
		base, tenfold := through(b.main).with("%d %s", axis.base, axis.unit), through(b.main).with("%d %s", 10*axis.base, axis.unit)
		all, err := b.alternate(ctx, b.fewRounds(), []trial{{tenfold, axis.method(10 * axis.base)}, {base, axis.method(axis.base)}})
		if err != nil {
			return err
		}
		b.compareCPU("CPU per event, ten times the "+axis.name, all, tenfold, base, tenfoldToBase)
	}
	return nil
}

// afterHistory measures whole turns, start and ending included, in sessions that have had earlier ones.
func afterHistory(sessions, earlier, words int) method {
	const earlierWords, measured = 100, 3
	return func(ctx context.Context, r *rig) (sample, error) {
		ids := make([]string, sessions)
		talk := func(turns, words int) error {
			return load.Parallel(ctx, sessions, func(ctx context.Context, i int) error {
				for range turns {
					run, _, err := load.Turn(ctx, r.client, ids[i], word.Plan{Words: words})
					if err != nil {
						return err
					}
					ids[i] = run.Session
				}
				return nil
			})
		}
		if err := talk(earlier, earlierWords); err != nil {
			return nil, err
		}
		return r.cost(ctx, func() (int64, error) { return int64(sessions * measured * words), talk(measured, words) })
	}
}

// transports sets each other transport against SSE for the same dialects.
func (b *bench) transports(ctx context.Context) error {
	koder, kdcube := through(pair{client.Koder, client.Koder}), through(pair{client.KDCube, client.KDCube})
	var subjects []subject
	for _, base := range []struct {
		sse             subject
		clients, agents []string
	}{
		{koder, []string{client.WebSocket, client.H2C, client.GRPC, client.Shaped}, []string{client.WebSocket, client.GRPC}},
		{kdcube, []string{client.SocketIO}, []string{client.SocketIO}},
	} {
		p := base.sse.pair
		subjects = append(subjects, base.sse)
		for _, transport := range base.clients {
			subjects = append(subjects, subject{kind: dragoman, pair: p, transport: transport})
		}
		for _, transport := range base.agents {
			subjects = append(subjects, through(pair{p.agent + "+" + transport, p.client}))
		}
	}
	all, err := b.alternate(ctx, b.fewRounds(), each(b.steady((*held).addRuns, b.streams, b.warmup/2, b.duration/2), subjects...))
	for _, s := range slices.DeleteFunc(subjects, func(s subject) bool { return s == koder || s == kdcube }) {
		measure := "CPU per event, paced, other transport"
		if s.transport == client.Shaped {
			measure = "CPU per agent event, paced, merged to 10/s"
		}
		b.compareCPU(measure, all, s, through(pair{s.pair.client, s.pair.client}), 0)
	}
	return err
}

func (b *bench) cluster(ctx context.Context) error {
	if err := b.addVersion(ctx, "", "nats-server", "--version"); err != nil {
		b.note("cluster is skipped: %v", err)
		return nil
	}
	// A Koder run does not depend on the connection that started it, so a client can move to the follower.
	p := pair{b.main.agent, client.Koder}
	replicas := []subject{{kind: owner, pair: p}, {kind: follower, pair: p}}
	all, err := b.alternate(ctx, b.fewRounds(), each(b.pacedRuns(), append(replicas, through(p))...))
	for _, s := range replicas {
		b.compareCPU("CPU per event, paced, replicas and NATS together", all, s, through(p), 0)
		b.report.Add(report.Figure{
			Measure: "Latency, p50", Unit: "µs", Subject: all.series(s, latencyP50), Baseline: all.series(through(p), latencyP50),
		})
	}
	return err
}
