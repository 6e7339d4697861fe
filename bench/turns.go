package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/dragoman/dragoman/bench/internal/load"
	"github.com/dragoman/dragoman/bench/internal/report"
	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/client"
)

// The targets for whole turns, as ratios.
const (
	shortTurnToNginx  = 6
	chatTurnToNginx   = 1.5
	chatTurnToCaddy   = 0.85
	firstTokenToNginx = 2
)

const (
	starters  = 16
	chatWords = 200
)

// relays are what a whole turn is compared with.
var relays = []string{nginx, caddy, haproxy, other}

// aguiTurn is the pair for whole turns, since an AG-UI turn is one request for any proxy.
var aguiTurn = through(pair{client.AGUI, client.AGUI})

func besideRelays(ours subject) []subject {
	all := []subject{ours}
	for _, kind := range relays {
		all = append(all, ours.as(kind))
	}
	return all
}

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

// chatTurns runs paced turns that begin within half a second of each other.
func (b *bench) chatTurns(ctx context.Context, r *rig) (sample, error) {
	talk := func(workers int, plan word.Plan, spread time.Duration) error {
		return load.Parallel(ctx, workers, func(ctx context.Context, _ int) error {
			time.Sleep(rand.N(spread))
			_, _, err := load.Turn(ctx, r.client, "", plan)
			return err
		})
	}
	if err := talk(starters, word.Plan{Words: 1}, b.warmup/4+1); err != nil {
		return nil, err
	}
	return r.cost(ctx, func() (int64, error) {
		return int64(b.streams), talk(b.streams, word.Plan{Words: chatWords, Every: time.Second / time.Duration(b.rate)}, 500*time.Millisecond)
	})
}

func (b *bench) wholeTurns(ctx context.Context) error {
	secure, chat := aguiTurn, aguiTurn.with("%d words", chatWords)
	secure.tls = true
	trials := each(b.shortTurns(starters), append(besideRelays(aguiTurn), besideRelays(secure)...)...)
	all, err := b.alternate(ctx, b.rounds, append(trials, each(b.chatTurns, besideRelays(chat)...)...))
	b.compareWith("CPU per turn of 1 word", all.series, aguiTurn, cpuPerEvent, targets{nginx: shortTurnToNginx}, relays...)
	b.compareWith("CPU per turn of 1 word, agent behind TLS", all.series, secure, cpuPerEvent, nil, relays...)
	b.compareWith(fmt.Sprintf("CPU per turn of %d words at %d/s", chatWords, b.rate), all.series, chat, cpuPerEvent,
		targets{nginx: chatTurnToNginx, caddy: chatTurnToCaddy}, relays...)
	b.report.Add(report.Figure{Measure: fmt.Sprintf("Turns of 1 word, %d at once", starters), Unit: "a second", Subject: all.series(aguiTurn, perSecond)})
	b.report.Add(report.Figure{Measure: "Allocations per turn of 1 word", Subject: all.series(aguiTurn, allocations)})
	return err
}

func (b *bench) firstToken(ctx context.Context) error {
	all, err := b.alternate(ctx, b.rounds, each(b.shortTurns(1), besideRelays(aguiTurn)...))
	b.compareWith("Time to first token, p50", all.series, aguiTurn, latencyP50, targets{nginx: firstTokenToNginx}, relays...)
	b.compareWith("Time to first token, p99", all.series, aguiTurn, latencyP99, nil, relays...)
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
