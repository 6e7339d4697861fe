package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dragoman/dragoman/bench/internal/report"
)

// key names a quantity and its unit in the progress lines.
type key string

const (
	cpuPerEvent  key = "cpu_µs"
	allocations  key = "allocs"
	perSecond    key = "per_s"
	latencyP50   key = "p50_µs"
	latencyP99   key = "p99_µs"
	latenessP99  key = "late_p99_µs"
	kilobytes    key = "KB"
	milliseconds key = "ms"
)

// sample is what one round of one subject gave.
type sample map[key]float64

func (s sample) String() string {
	var parts []string
	for _, k := range slices.Sorted(maps.Keys(s)) {
		parts = append(parts, string(k)+"="+report.Number(s[k]))
	}
	return strings.Join(parts, " ")
}

type method func(ctx context.Context, r *rig) (sample, error)

type trial struct {
	subject subject
	method  method
}

func each(m method, subjects ...subject) (trials []trial) {
	for _, s := range subjects {
		if !slices.ContainsFunc(trials, func(t trial) bool { return t.subject == s }) {
			trials = append(trials, trial{s, m})
		}
	}
	return trials
}

// results has each subject's samples, by round.
type results map[subject][]sample

func (r results) series(s subject, k key) *report.Series {
	var values []float64
	for _, round := range r[s] {
		values = append(values, round[k])
	}
	return report.NewSeries(s.String(), values)
}

// added is a subject's excess over the direct connection of the same round.
func (r results) added(s subject, k key) *report.Series {
	var values []float64
	for i, round := range r[s] {
		values = append(values, round[k]-r[untranslated(direct, s.pair)][i][k])
	}
	return report.NewSeries(s.String(), values)
}

// fewRounds is the number of rounds of the scenarios that take half of --rounds.
func (b *bench) fewRounds() int { return (b.rounds + 1) / 2 }

// alternate gives each trial a turn in each round, forwards and then backwards, so that a drift favours none.
func (b *bench) alternate(ctx context.Context, rounds int, trials []trial) (results, error) {
	all, order := results{}, slices.Clone(trials)
	for round := 1; round <= rounds; round++ {
		for _, t := range order {
			if !b.has(t.subject.kind) {
				continue
			}
			s, err := b.take(ctx, t, round)
			if err != nil && t.subject.kind == copilotKit && ctx.Err() == nil {
				b.skipOn(copilotKit, err)
				continue
			} else if err != nil {
				return nil, fmt.Errorf("%v: %w", t.subject, err)
			}
			all[t.subject] = append(all[t.subject], s)
			b.progress("%-12s %d/%d  %-36v %v", b.scenario, round, rounds, t.subject, s)
		}
		slices.Reverse(order)
	}
	return all, nil
}

func (b *bench) take(ctx context.Context, t trial, round int) (sample, error) {
	limit := 3*time.Minute + 10*(b.warmup+b.duration)
	if b.scenario == "soak" {
		limit += b.soak
	}
	ctx, cancel := context.WithTimeoutCause(ctx, limit, errors.New("it did not finish in "+limit.String()))
	defer cancel()
	r := &rig{subject: t.subject, label: fmt.Sprintf("%s-%v-%d", b.scenario, t.subject, round)}
	defer r.tearDown(b.profile != "")
	if err := b.setUp(ctx, r); err != nil {
		return nil, err
	}
	return t.method(ctx, r)
}

// survey measures each pair once, and returns those that cost the most against nginx, the worst first.
func (b *bench) survey(ctx context.Context, m method) ([]pair, error) {
	if len(b.pairs) <= b.slowest {
		return b.pairs, nil
	}
	scenario := b.scenario
	b.scenario += " survey"
	defer func() { b.scenario = scenario }()
	var subjects []subject
	for _, p := range b.pairs {
		subjects = append(subjects, untranslated(nginx, p), through(p))
	}
	all, err := b.alternate(ctx, 1, each(m, subjects...))
	if err != nil {
		return nil, err
	}
	cost, unit := map[pair]float64{}, "µs"
	for _, p := range b.pairs {
		cost[p] = all[through(p)][0][cpuPerEvent]
		if b.has(nginx) {
			cost[p], unit = cost[p]/all[untranslated(nginx, p)][0][cpuPerEvent], "times nginx's"
		}
	}
	ranked := slices.SortedFunc(maps.Keys(cost), func(x, y pair) int { return cmp.Compare(cost[y], cost[x]) })
	var parts []string
	for _, p := range ranked {
		parts = append(parts, fmt.Sprintf("%v %.2f", p, cost[p]))
	}
	b.note("One short %s round of each pair (agent:client), CPU per event in %s: %s.", scenario, unit, strings.Join(parts, ", "))
	return ranked[:min(b.slowest, len(ranked))], nil
}
