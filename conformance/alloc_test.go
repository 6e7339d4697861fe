package conformance

import (
	"bytes"
	"context"
	"io"
	"math"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/transport/sse"
	"github.com/dragoman/dragoman/internal/transport/wire"
	"github.com/dragoman/dragoman/store/memory"
	"github.com/dragoman/dragoman/upstreams"
)

// No test in this file is parallel, since the count of allocations is the whole process's.

var (
	deltaText = []byte(`"Ω \"é\"\n\u00e9\ud83d\ude42\\"`)
	// deltaMark occurs once in each delta.
	deltaMark = []byte("Ω")
)

func mallocs() uint64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.Mallocs
}

// tally signals each time that a whole burst of deltas has reached a client.
type tally struct {
	size, seen int
	full       chan struct{}
}

func newTally(size int) *tally { return &tally{size: size, full: make(chan struct{}, 1)} }

func (c *tally) Write(p []byte) (int, error) {
	if c.seen += bytes.Count(p, deltaMark); c.seen == c.size {
		c.seen = 0
		c.full <- struct{}{}
	}
	return len(p), nil
}

func (c *tally) TryWrite(p []byte) (int, error)   { return c.Write(p) }
func (c *tally) SetWriteDeadline(time.Time) error { return nil }

func (c *tally) await(ctx context.Context, t testing.TB) {
	select {
	case <-c.full:
	case <-ctx.Done():
		t.Fatal("a burst did not reach the client")
	}
}

// fedAgent is an upstream whose SSE bytes come from a channel in place of a socket.
type fedAgent struct {
	decoder    event.Decoder
	bursts     chan []byte
	unread     []byte
	frames     *sse.Reader
	beforeRead func()
	stopped    <-chan struct{}
}

func (a *fedAgent) Traits() core.Traits                                  { return core.Traits{} }
func (a *fedAgent) Start(context.Context, *core.Turn) (core.Link, error) { return a, nil }
func (a *fedAgent) Handle() core.Handle                                  { return core.Handle{} }
func (a *fedAgent) Cancel(context.Context) error                         { return nil }
func (a *fedAgent) Next(frame *event.Frame) error                        { return a.frames.Next(frame) }
func (a *fedAgent) BeforeRead(hook func())                               { a.beforeRead = hook }
func (a *fedAgent) Close() error                                         { return nil }

func (a *fedAgent) Read(ctx context.Context, sink core.Sink) error {
	a.stopped, a.frames = ctx.Done(), sse.NewReader(readFunc(a.fill), 0)
	return upstreams.NewPump(a.decoder, sink, nil).Read(a)
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }

func (a *fedAgent) fill(p []byte) (int, error) {
	if len(a.unread) == 0 {
		a.beforeRead()
		select {
		case a.unread = <-a.bursts:
		case <-a.stopped:
			return 0, io.EOF
		}
	}
	n := copy(p, a.unread)
	a.unread = a.unread[n:]
	return n, nil
}

// path is one run from the agent's bytes to the client's: SSE reader, table,
// normalizer, log, watcher, encoder and outbox.
type path struct {
	ctx    context.Context
	source *recorder
	agent  *fedAgent
	client *tally
}

const burstSize = 16

func newPath(t testing.TB, from, to string) *path {
	source, sourceTable := dialectOf(t, from)
	target, targetTable := dialectOf(t, to)
	p := &path{patient(t), newRecorder(t, from), &fedAgent{decoder: source.Decoder(sourceTable), bursts: make(chan []byte, 1)}, newTally(burstSize)}
	store, routes := memory.New().Join(), []core.Route{{Name: from, Dialect: from, Upstream: p.agent}}
	engine, err := core.New(core.Options{Journal: store, Cluster: store, Settings: core.Settings{Routes: routes, RunSize: 1 << 30}})
	must(t, err)
	t.Cleanup(func() { engine.Close(); must(t, store.Close()) })
	run, err := engine.Start(p.ctx, core.Request{Dialect: to, Prompt: "go"})
	must(t, err)
	outbox := wire.NewOutbox(wire.Options{Link: p.client, Frame: sse.AppendFrame, Chunked: true})
	watcher := engine.Watch(run, core.View{Encoder: func(run *event.Run) event.Encoder { return target.Encoder(targetTable, run) }}, outbox)
	t.Cleanup(func() { watcher.Stop(); outbox.Abort() })
	return p
}

// nextBurst is the agent's next deltas.
func (p *path) nextBurst(kind event.Kind) []byte {
	for range burstSize {
		p.source.Event(event.New(kind).Set(event.FieldText, deltaText))
	}
	burst := p.source.out
	p.source.out = nil
	return burst
}

func (p *path) carry(t testing.TB, burst []byte) {
	p.agent.bursts <- burst
	p.client.await(p.ctx, t)
}

func eachPair(visit func(name, from, to string)) {
	both := append([]string{"a2a"}, fourDialects...)
	for _, from := range both {
		for _, to := range both {
			visit(from+" to "+to, from, to)
		}
	}
}

// Some bursts meet a write to the journal, or a buffer that grows.
// An allocation per delta or per write would show in all of them.
func TestNoAllocationPerDeltaInAnyPair(t *testing.T) {
	const bursts = 40
	eachPair(func(name, from, to string) {
		t.Run(name, func(t *testing.T) {
			p := newPath(t, from, to)
			for _, kind := range []event.Kind{event.Reasoning, event.Text} {
				var counts []uint64
				for range bursts {
					burst := p.nextBurst(kind)
					before := mallocs()
					p.carry(t, burst)
					counts = append(counts, mallocs()-before)
				}
				if slices.Sorted(slices.Values(counts))[bursts/5] > 0 {
					t.Errorf("allocations in each burst of %d %v deltas: %v", burstSize, kind, counts)
				}
			}
		})
	})
}

func underRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// The count covers an agent, the proxy and a client, two journals included. gRPC allocates for each message.
func TestNoAllocationPerDeltaFromSocketToSocket(t *testing.T) {
	const size, warmUp, bursts = 100, 5, 12
	rounds, limit := 5, 0.03
	if underRaceDetector() {
		rounds, limit = 3, 0.2 // it makes the libraries' pools drop one buffer in four
	}
	for _, transport := range []string{"agui", "hermes", "kdcube", "kdcube+socketio", "koder", "koder+ws", "a2a"} {
		t.Run(transport, func(t *testing.T) {
			ctx, next, arrived := patient(t), make(chan struct{}, 1), newTally(size)
			agent := startAgent(t, nil, func(stage *scripted.Stage) {
				burst := make([]*event.Event, size)
				for i := range burst {
					burst[i] = new(event.Event)
				}
				for played := 0; played < warmUp+rounds*bursts && stage.Await(next); played++ {
					for _, e := range burst {
						e.Reset(event.Text).Set(event.FieldText, deltaText)
					}
					stage.Emit(burst...)
				}
				stage.Await(next)
				stage.Done()
			})
			c, ended := client{base: startProxy(t, agent.URL, []string{transport}).URL, transport: transport}, make(chan error, 1)
			go func() {
				ended <- c.chat(t, transport, event.Message{Text: "go"}, func(e *event.Event) {
					if e.Kind == event.Text {
						_, _ = arrived.Write(e.Get(event.FieldText))
					}
				})
			}()
			perDelta := func(bursts int) float64 {
				before := mallocs()
				for range bursts {
					next <- struct{}{}
					arrived.await(ctx, t)
				}
				return float64(mallocs()-before) / float64(bursts*size)
			}
			perDelta(warmUp)
			least := math.Inf(1)
			for range rounds {
				least = min(least, perDelta(bursts))
			}
			next <- struct{}{}
			must(t, <-ended)
			if t.Logf("%.4f allocations per delta", least); least > limit {
				t.Errorf("want at most %v", limit)
			}
		})
	}
}

// One operation is one delta.
func BenchmarkPair(b *testing.B) {
	eachPair(func(name, from, to string) {
		b.Run(name, func(b *testing.B) {
			p := newPath(b, from, to)
			p.carry(b, p.nextBurst(event.Text))
			b.ReportAllocs()
			b.ResetTimer()
			for left := b.N; left > 0; {
				b.StopTimer()
				var bursts [][]byte
				for ; left > 0 && len(bursts) < 256; left -= burstSize {
					bursts = append(bursts, p.nextBurst(event.Text))
				}
				b.StartTimer()
				for _, burst := range bursts {
					p.carry(b, burst)
				}
			}
		})
	})
}
