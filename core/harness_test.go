package core_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/store/memory"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var alice = core.Principal{Tenant: "acme", User: "alice"}

// world is a cluster on a fake clock, in front of one agent.
type world struct {
	*testing.T
	store    *memory.Store
	agent    *agent
	settings core.Settings
	// onCall, if set, sees each request from one replica to another.
	onCall func(request []byte)
}

type tapped struct {
	core.Cluster
	w *world
}

func (t tapped) Call(ctx context.Context, replica string, request []byte) ([]byte, error) {
	if t.w.onCall != nil {
		t.w.onCall(request)
	}
	return t.Cluster.Call(ctx, replica, request)
}

type replica struct {
	*core.Engine
	w    *world
	link *memory.Replica
}

func inWorld(t *testing.T, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, store: memory.New(), agent: newAgent()}
		w.settings.Routes = []core.Route{{Name: "main", Dialect: "fake", Upstream: w.agent}}
		test(w)
	})
}

func (w *world) replica() *replica {
	link := w.store.Join()
	engine, err := core.New(core.Options{Journal: link, Cluster: tapped{link, w}, Settings: w.settings})
	w.must(err)
	r := &replica{engine, w, link}
	w.Cleanup(func() {
		link.Thaw()
		engine.Close()
		_ = link.Close()
	})
	return r
}

// kill is kill -9: nothing more reaches the store or the agent.
func (r *replica) kill() {
	r.link.Kill()
	r.w.agent.deafen(true)
	r.Close()
	r.w.agent.deafen(false)
}

// shutDown is SIGTERM at the end of its drain.
func (r *replica) shutDown() {
	r.Close()
	_ = r.link.Close()
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) refused(err error, code core.Code) {
	w.Helper()
	if core.CodeOf(err) != code {
		w.Fatalf("got %v (%q), want a refusal with %q", err, core.CodeOf(err), code)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// start begins a turn in the session "s", and returns it as the agent has it.
func (r *replica) start(request core.Request) (core.RunInfo, *turn) {
	r.w.Helper()
	request.Principal = alice
	if request.Session == "" {
		request.Session = "s"
	}
	info, err := r.Start(r.w.Context(), request)
	r.w.must(err)
	synctest.Wait()
	return info, r.w.agent.last()
}

// lines is an encoder that writes one frame for each event.
type lines struct {
	run   *event.Run
	frame event.Frame
	// interrupts makes a prompt close the response.
	interrupts bool
}

func (l *lines) Encode(e *event.Event, emit func(*event.Frame)) bool {
	l.run.Seq++
	l.frame.ID = strconv.AppendInt(l.frame.ID[:0], l.run.Seq, 10)
	l.frame.Name = append(l.frame.Name[:0], e.Kind.String()...)
	l.frame.Data = e.AppendJSON(l.frame.Data[:0])
	emit(&l.frame)
	return e.Kind.Ends() || l.interrupts && e.Kind == event.Prompt
}

type seen struct {
	seq        int64
	kind, data string
}

type client struct {
	watcher *core.Watcher
	run     *event.Run

	mu              sync.Mutex
	frames          []seen
	closed, aborted bool
	// blocked, if set, keeps flushes waiting until it is closed.
	blocked chan struct{}
}

func (c *client) Send(f *event.Frame) {
	c.mu.Lock()
	defer c.mu.Unlock()
	seq, _ := strconv.ParseInt(string(f.ID), 10, 64)
	c.frames = append(c.frames, seen{seq, string(f.Name), string(f.Data)})
}

func (c *client) TryFlush() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.blocked == nil
}

func (c *client) Flush() error {
	c.mu.Lock()
	blocked := c.blocked
	c.mu.Unlock()
	if blocked != nil {
		<-blocked
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.aborted {
		return errors.New("gone")
	}
	return nil
}

func (c *client) block() (unblock func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	blocked := make(chan struct{})
	c.blocked = blocked
	return func() {
		c.mu.Lock()
		c.blocked = nil
		c.mu.Unlock()
		close(blocked)
	}
}

func (c *client) Close() { c.set(&c.closed) }
func (c *client) Abort() { c.set(&c.aborted) }

func (c *client) set(flag *bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	*flag = true
}

func (c *client) is(flag *bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return *flag
}

func (c *client) snapshot() []seen {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.frames)
}

// all is what the client has, once everything has come to rest.
func (c *client) all() []seen {
	synctest.Wait()
	return c.snapshot()
}

func (c *client) kinds() string {
	var kinds []string
	for _, f := range c.all() {
		kinds = append(kinds, f.kind)
	}
	return strings.Join(kinds, " ")
}

func (s seen) field(name string) string { return jsonField(s.data, name) }

func joined(frames []seen, kind string) string {
	var text strings.Builder
	for _, f := range frames {
		if f.kind == kind {
			text.WriteString(f.field("text"))
		}
	}
	return text.String()
}

func (c *client) text() string { return joined(c.all(), "text") }

func (c *client) last() seen {
	frames := c.all()
	return frames[len(frames)-1]
}

func (r *replica) tryWatch(id string, view core.View) (*client, error) {
	info, err := r.Run(r.w.Context(), alice, id)
	if err != nil {
		return nil, err
	}
	c := &client{}
	if view.Encoder == nil {
		view.Encoder = func(run *event.Run) event.Encoder {
			c.run = run
			return &lines{run: run}
		}
	}
	c.watcher = r.Watch(info, view, c)
	r.w.Cleanup(c.watcher.Stop)
	return c, nil
}

func (r *replica) watch(id string, view core.View) *client {
	r.w.Helper()
	c, err := r.tryWatch(id, view)
	r.w.must(err)
	return c
}

func (r *replica) conversation() string {
	r.w.Helper()
	synctest.Wait()
	transcript, err := r.Transcript(r.w.Context(), alice, "s")
	r.w.must(err)
	return describe(transcript.Messages)
}

func describe(messages []event.Message) string {
	var all []string
	for _, m := range messages {
		all = append(all, fmt.Sprintf("%s:%s", m.Role, m.Text))
	}
	return strings.Join(all, " | ")
}

func sameFrames(t testing.TB, what string, got, want []seen) {
	t.Helper()
	for i := range max(len(got), len(want)) {
		if i >= len(got) || i >= len(want) || got[i] != want[i] {
			t.Fatalf("%s: %d frames, want %d; they differ at %d:\n got %v\nwant %v", what, len(got), len(want), i, got[i:min(i+3, len(got))], want[i:min(i+3, len(want))])
		}
	}
}
