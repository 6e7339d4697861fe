//go:build unix

package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"syscall"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
)

const (
	kill  = "kill"
	pause = "pause"
	stop  = "stop"

	replicaTier  = "replica"
	natsTier     = "NATS node"
	databaseTier = "database"
)

// step is one fault on one or two processes, which are back and ready before the next step.
type step struct {
	kind         string
	victims      []int
	before, hold time.Duration
}

// schedule has a list of steps for each tier. They run side by side, so their faults overlap.
type schedule struct{ replicas, nodes, database []step }

func newSchedule(o options) schedule {
	random := rand.New(rand.NewPCG(o.seed, 0))
	return schedule{
		replicas: newSteps(random, o.replicaFaults, size, size-1, o.pause),
		nodes:    newSteps(random, o.natsFaults, size, size/2, o.pause),
		database: newSteps(random, o.databaseFaults, 1, 1, o.pause),
	}
}

// newSteps deals the kinds in rounds, so that three steps have them all.
func newSteps(random *rand.Rand, faults, among, atOnce int, longest time.Duration) (steps []step) {
	between := func(least, most time.Duration) time.Duration {
		return least + time.Duration(random.Int64N(int64(most-least)+1))
	}
	kinds := []string{kill, pause, stop}
	for faults > 0 {
		round := len(steps) % len(kinds)
		if round == 0 {
			random.Shuffle(len(kinds), func(i, j int) { kinds[i], kinds[j] = kinds[j], kinds[i] })
		}
		victims := 1
		if len(steps) >= len(kinds) && random.IntN(4) == 0 {
			victims = min(atOnce, faults)
		}
		s := step{kinds[round], random.Perm(among)[:victims], between(longest/5, longest/2), between(0, longest/3)}
		if s.kind == pause {
			s.hold = between(longest/3, longest)
		}
		steps, faults = append(steps, s), faults-victims
	}
	return steps
}

func (c *cluster) injectFaults(ctx context.Context, plan schedule, agent *agent) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	follow := func(steps []step, tier string, all []*process) {
		for _, s := range steps {
			if err := c.apply(ctx, s, tier, all, agent); err != nil {
				cancel(err)
				return
			}
		}
	}
	var tiers sync.WaitGroup
	tiers.Go(func() { follow(plan.replicas, replicaTier, c.replicas) })
	tiers.Go(func() { follow(plan.nodes, natsTier, c.nodes) })
	tiers.Go(func() { follow(plan.database, databaseTier, c.database) })
	tiers.Wait()
	return context.Cause(ctx)
}

func (c *cluster) apply(ctx context.Context, s step, tier string, all []*process, agent *agent) error {
	if !clock.Sleep(ctx, s.before) {
		return ctx.Err()
	}
	failures := make([]error, len(s.victims))
	var victims sync.WaitGroup
	for i, victim := range s.victims {
		c.report.fault(tier, all[victim].name, s)
		if s.kind == kill {
			agent.noteKill(tier, all[victim].name)
		}
		victims.Go(func() { failures[i] = c.strike(ctx, s, all[victim]) })
	}
	victims.Wait()
	if err := errors.Join(failures...); err != nil {
		return err
	}
	return c.awaitReady(ctx, all)
}

func (c *cluster) strike(ctx context.Context, s step, p *process) error {
	switch s.kind {
	case pause:
		p.signal(syscall.SIGSTOP)
		clock.Sleep(ctx, s.hold)
		p.signal(syscall.SIGCONT)
		return nil
	case kill:
		p.kill()
	case stop:
		bounded, cancel := context.WithTimeout(ctx, c.patience)
		defer cancel()
		if err := p.stop(bounded); err != nil {
			return err
		}
	}
	if !clock.Sleep(ctx, s.hold) {
		return ctx.Err()
	}
	return p.start()
}
