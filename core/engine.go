package core

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/clock"
)

// Engine is one replica of the core.
type Engine struct {
	journal  Journal
	cluster  Cluster
	self     string
	health   func() error
	observe  func(RunInfo, *Caller) func(Report)
	log      zerolog.Logger
	noisyLog zerolog.Logger
	counts   counters
	breakers breakers
	// deposed is set when another replica has taken one of this one's runs.
	deposed     atomic.Bool
	unsubscribe func()
	// inTouch is when this replica last knew that its runs were its own.
	inTouch atomic.Int64

	ctx   context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup

	finished *lru.Cache[scoped, *finishedRun]

	transcripts  *transcriptStore
	files        fileStore
	sessions     *quota
	pageWarnings pageWarnings

	// claims keeps others on this replica from starting or adopting a run, and deletions from deleting a session.
	claims, deletions locks

	mu        sync.Mutex
	settings  *Settings
	live      map[scoped]*run
	perUser   map[Principal]int // live runs and those being admitted
	admitted  int
	followers map[scoped]*feed
	unwinding map[scoped]chan struct{} // by session: the last run's link, until it has closed
	doubts    map[scoped]struct{}      // runs that a failed write may have left half made
	disowned  map[scoped]bool          // those among them whose callers were told that the start failed
	draining  bool
	closed    bool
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
		journal: o.Journal, cluster: o.Cluster, self: o.Cluster.Self(), health: o.Health, observe: o.Observe,
		log: o.Log, noisyLog: o.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: 5 * time.Second}),
		settings: o.Settings.withDefaults(),
		live:     map[scoped]*run{}, perUser: map[Principal]int{},
		followers: map[scoped]*feed{}, unwinding: map[scoped]chan struct{}{}, doubts: map[scoped]struct{}{},
		disowned: map[scoped]bool{},
	}
	// The size is above 0, which is all that New checks.
	e.finished, _ = lru.New[scoped, *finishedRun](finishedRuns)
	e.transcripts, e.files = newTranscriptStore(o.Journal), newFileStore(o.Journal)
	e.sessions = newQuota(o.Journal, spaceSession, func(Key) int64 { return 1 })
	e.ctx, e.stop = context.WithCancel(context.Background())
	ctx, cancel := context.WithTimeout(e.ctx, 3*storeTimeout)
	defer cancel()
	err := e.enrol(ctx)
	if err == nil {
		err = e.cluster.Serve(e.answerCall)
	}
	if err == nil {
		e.unsubscribe, err = e.cluster.Subscribe(deposedTopic(e.self), func([]byte) { e.deposed.Store(true) })
	}
	if err != nil {
		e.stop()
		return nil, fmt.Errorf("joining the cluster: %w", err)
	}
	e.inTouch.Store(nowMillis())
	e.spawn(e.reapForever)
	e.spawn(e.sweepForever)
	return e, nil
}

// Configure replaces the settings for runs that start from now on.
func (e *Engine) Configure(s Settings) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.settings = s.withDefaults()
}

// Settings returns the current settings, which must not be changed.
func (e *Engine) Settings() *Settings {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.settings
}

// Drain refuses new runs and waits until this replica's have ended, or ctx has.
func (e *Engine) Drain(ctx context.Context) {
	e.mu.Lock()
	e.draining = true
	e.mu.Unlock()
	for !e.isIdle() && clock.Sleep(ctx, 20*time.Millisecond) {
	}
}

func (e *Engine) isIdle() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.admitted == 0
}

// Close hands each live run over to the next replica if its agent can replay
// it, ends it as interrupted otherwise, and stops the engine.
func (e *Engine) Close() {
	e.mu.Lock()
	e.draining = true
	e.mu.Unlock()
	ctx, cancel := context.WithTimeout(e.ctx, 3*time.Second)
	defer cancel()
	var leaving sync.WaitGroup
	for _, r := range e.liveRuns() {
		leaving.Go(func() { r.leave(ctx) })
	}
	leaving.Wait()
	e.mu.Lock()
	e.closed = true
	e.mu.Unlock()
	e.stop()
	e.unsubscribe()
	for _, r := range e.liveRuns() {
		r.giveUp()
	}
	e.tasks.Wait()
}

func (e *Engine) liveRuns() []*run {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Collect(maps.Values(e.live))
}

func (e *Engine) liveRun(key scoped) *run {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.live[key]
}

// spawn runs a task that Close waits for. Once closed, its context has ended and it returns by itself.
func (e *Engine) spawn(task func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		go task()
	} else {
		e.tasks.Go(task)
	}
}

// bounded gives a caller's request a deadline, and detaches it from the
// caller, so that a client that hangs up leaves no change half made.
func (e *Engine) bounded(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit)
	unhook := context.AfterFunc(e.ctx, cancel)
	return ctx, func() { unhook(); cancel() }
}

// persist repeats a write until it succeeds, is refused, or ctx ends.
func (e *Engine) persist(ctx context.Context, write func(context.Context) error) error {
	for attempt := 0; ; attempt++ {
		once, cancel := context.WithTimeout(ctx, storeTimeout)
		err := write(once)
		cancel()
		if err == nil || isVerdict(err) {
			return err
		}
		if ctx.Err() == nil {
			e.storeFailed(err)
		}
		if !clock.Sleep(ctx, backoff(attempt, time.Second)) {
			return err
		}
	}
}

func backoff(attempt int, longest time.Duration) time.Duration {
	wait := min(50*time.Millisecond<<min(attempt, 10), longest)
	return wait/2 + rand.N(wait/2+1)
}

func nowMillis() int64 { return time.Now().UnixMilli() }

func stateOf(ending event.Kind) State {
	switch ending {
	case event.Done:
		return StateDone
	case event.Cancelled:
		return StateCancelled
	}
	return StateError
}
