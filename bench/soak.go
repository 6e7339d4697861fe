package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/bench/internal/load"
	"github.com/dragoman/dragoman/bench/internal/report"
	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
)

const (
	soakGrowth = 1.1
	// One run in cancelEvery is cancelled.
	cancelEvery = 10
)

var gauges = []struct {
	name, unit, metric string
	scale              float64
}{
	{"resident memory", "MB", "process_resident_memory_bytes", 1e6},
	{"heap", "MB", "go_memstats_heap_inuse_bytes", 1e6},
	{"goroutines", "", "go_goroutines", 1},
	{"file descriptors", "", "process_open_fds", 1},
}

const soakSamples = 60

// soakTest sets the last third of the samples against the middle one. In the first, the caches fill.
func (b *bench) soakTest(ctx context.Context) error {
	history, soaked := make([][]float64, len(gauges)), through(pair{mixed, client.AGUI})
	if b.soakCluster {
		soaked.kind = owner
	}
	_, err := b.alternate(ctx, 1, each(func(ctx context.Context, r *rig) (sample, error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		var sampler sync.WaitGroup
		var sampleErr error
		sampler.Go(func() { sampleErr = b.watchGauges(ctx, r, history) })
		runs, cancels, err := b.churnAllDialects(ctx, r)
		if err != nil {
			cancel()
			sampler.Wait()
			return nil, err
		}
		sampler.Wait()
		reloads, err := r.front.Logged(`"reloaded"`)
		b.note("The soak had %d runs in %v, between all %d pairs of dialects, with %d cancels and %d reloads.",
			runs, b.soak, len(dialects)*len(dialects), cancels, reloads)
		return sample{perSecond: float64(runs) / b.soak.Seconds()}, errors.Join(sampleErr, err)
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
func (b *bench) churnAllDialects(ctx context.Context, r *rig) (runs, cancels int64, err error) {
	var all, cancelled atomic.Int64
	pairs, plan := len(dialects)*len(dialects), b.pacedPlan(2*time.Second)
	err = load.Parallel(ctx, pairs, func(ctx context.Context, i int) error {
		c := client.New(client.Options{URL: r.front.URL(), Dialect: dialects[i%len(dialects)], Agent: dialects[i/len(dialects)]})
		defer c.Close()
		n, err := churn(ctx, max(b.streams/pairs, 1), b.soak, func(ctx context.Context) error {
			if rand.N(cancelEvery) == 0 {
				cancelled.Add(1)
				return cancelTurn(ctx, c, plan)
			}
			_, _, err := load.Turn(ctx, c, "", plan)
			return err
		})
		if all.Add(n); err != nil {
			return fmt.Errorf("%v: %w", pair{c.Agent, c.Dialect}, err)
		}
		return nil
	})
	return all.Load(), cancelled.Load(), err
}

// cancelTurn stops a turn at its first word: by a request if the dialect has one, or else by hanging up.
func cancelTurn(ctx context.Context, c *client.Client, plan word.Plan) error {
	plan.Words *= 10 // so that it cannot end first
	stream, err := c.Start(ctx, "", plan.Prompt())
	if err != nil {
		return err
	}
	defer stream.Close()
	for text := []byte(nil); len(text) == 0; {
		if _, text, err = stream.Next(); err != nil {
			return err
		}
	}
	if c.CanCancel() {
		_, err = c.Cancel(ctx, stream.Run)
	}
	return err
}

// watchGauges also reloads the proxy after each sample.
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
		if err := errors.Join(err, r.front.Reload()); err != nil {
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
