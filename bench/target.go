package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/bench/internal/load"
	"github.com/dragoman/dragoman/bench/internal/report"
	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
)

const (
	// foreignStreams is the default load on a real agent, whose turns may cost money.
	foreignStreams = 2
	turnLimit      = 5 * time.Minute

	runsPerSecond key = "runs_per_s"
	firstP50      key = "first_p50_ms"
	firstP99      key = "first_p99_ms"
)

// visit is the load on a deployment in one round.
type visit struct {
	client         *client.Client
	prompt         string
	plan           *word.Plan // nil with a foreign agent, whose words cannot be checked
	events         atomic.Int64
	first, latency load.Histogram
}

func (v *visit) turn(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, turnLimit)
	defer cancel()
	began, waiting := time.Now(), true
	stream, err := v.client.Start(ctx, "", v.prompt)
	if err != nil {
		return err
	}
	count := func() {
		if v.events.Add(1); waiting {
			waiting = false
			v.first.Record(time.Since(began))
		}
	}
	if v.plan == nil {
		return stream.Read(func([]byte) error { count(); return nil })
	}
	return load.Check(stream, *v.plan, func(age time.Duration) { count(); v.latency.Record(age) })
}

func (v *visit) measure(ctx context.Context, streams int, d time.Duration) (sample, error) {
	v.events.Store(0)
	v.first.Start()
	v.latency.Start()
	began := time.Now()
	runs, err := churn(ctx, streams, d, v.turn)
	if err == nil && v.events.Load() == 0 {
		err = errors.New("the agent answered with no text")
	}
	seconds := time.Since(began).Seconds()
	s := sample{
		perSecond: float64(v.events.Load()) / seconds, runsPerSecond: float64(runs) / seconds,
		firstP50: v.first.Micros(50) / 1000, firstP99: v.first.Micros(99) / 1000,
	}
	if v.plan != nil {
		s[latencyP50], s[latencyP99] = v.latency.Micros(50), v.latency.Micros(99)
	}
	return s, err
}

// isOurs runs one turn to learn whether the agent behind the deployment is bench's.
func isOurs(ctx context.Context, c *client.Client) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, turnLimit)
	defer cancel()
	_, answer, err := c.Turn(ctx, "", word.Plan{Words: 1}.Prompt())
	return word.Is([]byte(answer)), err
}

// aim measures a deployment from outside.
func (b *bench) aim(ctx context.Context) error {
	token := cmp.Or(b.token, os.Getenv("DRAGOMAN_BENCH_TOKEN"))
	v := &visit{client: client.New(client.Options{URL: strings.TrimRight(b.target, "/"), Dialect: b.dialect, Token: token}), prompt: b.prompt}
	defer v.client.Close()
	switch ours, err := isOurs(ctx, v.client); {
	case err != nil:
		return err
	case ours:
		plan := b.pacedPlan(b.duration)
		v.plan, v.prompt = &plan, plan.Prompt()
		b.note("Every word was checked. Latency is right only if the agent's clock is this machine's.")
	default:
		b.note("The agent is not bench's, so there is no check of words and no latency.")
		if !b.streamsGiven {
			b.streams = foreignStreams
		}
	}
	all, s := results{}, subject{}
	for round := 1; round <= b.rounds; round++ {
		taken, err := v.measure(ctx, b.streams, b.duration)
		if err != nil {
			return err
		}
		all[s] = append(all[s], taken)
		b.progress("target %d/%d  %v", round, b.rounds, taken)
	}
	for _, row := range targetRows {
		if _, measured := all[s][0][row.key]; measured {
			series := all.series(s, row.key)
			series.Name = fmt.Sprintf("%d %s streams", b.streams, b.dialect)
			b.report.Add(report.Figure{Measure: row.measure, Unit: row.unit, Subject: series})
		}
	}
	return nil
}

var targetRows = []struct {
	measure, unit string
	key           key
}{
	{"Text events", "a second", perSecond}, {"Runs", "a second", runsPerSecond},
	{"Time to first token, p50", "ms", firstP50}, {"Time to first token, p99", "ms", firstP99},
	{"Latency, p50", "µs", latencyP50}, {"Latency, p99", "µs", latencyP99},
}
