package core

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/clock"
)

// Engine is one replica of the core. Its methods are a front for its parts, each of which has its own lock if it needs one.
type Engine struct {
	tasks
	documents
	cluster  Cluster
	self     string
	settings atomic.Pointer[Settings]
	health   func() error
	observe  func(RunInfo, *Caller) func(Report)
	log      zerolog.Logger
	noisyLog zerolog.Logger
	counts   counters

	runs *registry
	// claims keeps others on this replica from starting or adopting a run.
	claims    locks
	upstreams upstreamStates
	router    router
	feeds     feeds
	reaper    reaper
	deleter   deleter

	transcripts  *transcriptStore
	files        fileStore
	sessions     *quota
	pageWarnings pageWarnings
}

// scoped is the id of a run or a session, with its owner.
type scoped struct {
	Principal
	id string
}

const (
	finishedRuns = 1024
	// storeTimeout bounds one attempt at the store.
	storeTimeout = 5 * time.Second
)

// New starts an engine. It takes up the runs of dead replicas, its own
// forerunner's included, until [Engine.Close].
func New(o Options) (*Engine, error) {
	e := &Engine{
		cluster: o.Cluster, self: o.Cluster.Self(), health: o.Health, observe: o.Observe, runs: newRegistry(),
		log: o.Log, noisyLog: o.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: 5 * time.Second}),
	}
	e.upstreams.byName = map[string]upstreamState{}
	e.documents = documents{journal: o.Journal, failed: e.storeFailed}
	e.router.engine, e.deleter.engine = e, e
	e.reaper.engine, e.reaper.doubts, e.reaper.disowned = e, map[scoped]struct{}{}, map[scoped]bool{}
	e.feeds.engine, e.feeds.followers = e, map[scoped]*feed{}
	e.feeds.finished, _ = lru.New[scoped, *finishedRun](finishedRuns) // the size is above 0, which is all that New checks
	e.transcripts, e.files = newTranscriptStore(o.Journal), newFileStore(o.Journal)
	e.sessions = newQuota(o.Journal, spaceSession, func(Key) int64 { return 1 })
	e.ctx, e.stop = context.WithCancel(context.Background())
	e.Configure(o.Settings)
	ctx, cancel := context.WithTimeout(e.ctx, 3*storeTimeout)
	defer cancel()
	err := e.cluster.Serve(e.router.serve)
	if err == nil {
		err = e.reaper.start(ctx)
	}
	if err != nil {
		e.stop()
		return nil, fmt.Errorf("joining the cluster: %w", err)
	}
	e.spawn(sweeper{e}.sweepForever)
	return e, nil
}

// Configure replaces the settings for runs that start from now on.
func (e *Engine) Configure(s Settings) {
	settings := s.withDefaults()
	e.settings.Store(settings)
	for name, policy := range settings.Policies {
		if policy.Probe != nil {
			e.spawn(func() { e.keepProbing(settings, name) })
		}
	}
}

// Settings returns the current settings, which must not be changed.
func (e *Engine) Settings() *Settings { return e.settings.Load() }

// Drain refuses new runs and waits until this replica's have ended or are parked, or ctx has ended.
func (e *Engine) Drain(ctx context.Context) {
	for !e.runs.drain() && clock.Sleep(ctx, 20*time.Millisecond) {
	}
}

// Close hands each live run over to the next replica if it is parked or its
// agent can replay it, ends it as interrupted otherwise, and stops the engine.
func (e *Engine) Close() {
	e.runs.drain()
	ctx, cancel := context.WithTimeout(e.ctx, 3*time.Second)
	defer cancel()
	var leaving sync.WaitGroup
	for _, r := range e.runs.all() {
		leaving.Go(func() { r.locked(func() { r.leave(ctx) }) })
	}
	leaving.Wait()
	e.runs.close()
	e.stopTasks()
	for _, r := range e.runs.all() {
		r.locked(r.giveUp)
	}
	e.running.Wait()
}

func stateOf(ending event.Kind) State {
	switch ending {
	case event.Done:
		return StateDone
	case event.Cancelled:
		return StateCancelled
	}
	return StateError
}
