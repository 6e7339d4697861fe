package jetstream

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/memory"
)

// largeBytes is more than a NATS message holds by default.
const largeBytes = 1<<20 + 17

type replica interface {
	core.Journal
	core.Cluster
}

// runContract checks what core promises of a journal and a cluster, through two
// replicas. They are one and the same where there can be no second.
func runContract(t *testing.T, a, b replica) {
	for name, test := range map[string]func(*testing.T, replica, replica){
		"documents": testDocuments, "racing puts": testRacingPuts, "keys": testKeys,
		"logs": testLogs, "long log": testLongLog, "racing appends": testRacingAppends,
		"large values": testLargeValues, "calls": testCalls, "topics": testTopics,
	} {
		t.Run(name, func(t *testing.T) { test(t, a, b) })
	}
}

func TestMemstoreKeepsContract(t *testing.T) {
	store := memory.New()
	runContract(t, store.Join(), store.Join())
}

func TestEmbeddedKeepsContract(t *testing.T) {
	t.Parallel()
	s := open(t, Options{Dir: t.TempDir()})
	runContract(t, s, s)
}

func testDocuments(t *testing.T, a, b replica) {
	ctx, key := testContext(t), core.Key{"documents", "one"}
	_, _, err := a.Get(ctx, key)
	wantError(t, err, core.ErrNotFound)
	first := put(t, a, key, []byte("first"), 0)
	wantDocument(t, b, key, []byte("first"), first)
	_, err = a.Put(ctx, key, []byte("first"), 0)
	wantError(t, err, core.ErrConflict)
	second := put(t, b, key, nil, first)
	wantDocument(t, a, key, nil, second)
	for _, wrong := range []uint64{first, second + 1, second + 1000} {
		_, err = a.Put(ctx, key, []byte("stale"), wrong)
		wantError(t, err, core.ErrConflict)
	}
	third := put(t, a, key, []byte("third"), core.AnyRevision)
	wantDocument(t, b, key, []byte("third"), third)
	wantLog(t, a, key, 0)

	check(t, b.Delete(ctx, key))
	check(t, b.Delete(ctx, key))
	_, _, err = a.Get(ctx, key)
	wantError(t, err, core.ErrNotFound)
	_, err = a.Put(ctx, key, nil, third)
	wantError(t, err, core.ErrConflict)
	put(t, a, key, nil, 0)

	ended, cancel := context.WithCancel(ctx)
	cancel()
	_, err = a.Put(ended, key, nil, core.AnyRevision)
	wantError(t, err, context.Canceled)
}

func testRacingPuts(t *testing.T, a, b replica) {
	ctx, key := testContext(t), core.Key{"counter"}
	put(t, a, key, nil, 0)
	var writers sync.WaitGroup
	for _, r := range []replica{a, b, a, b} {
		writers.Go(func() {
			for done := 0; done < 10; {
				value, revision, err := r.Get(ctx, key)
				if err == nil {
					_, err = r.Put(ctx, key, append(value, '+'), revision)
				}
				if err == nil {
					done++
					_, err = r.Put(ctx, core.Key{"contended"}, value, core.AnyRevision)
				} else if errors.Is(err, core.ErrConflict) {
					continue
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	writers.Wait()
	if value, _, err := a.Get(ctx, key); len(value) != 40 {
		t.Fatalf("40 increments made %d, %v", len(value), err)
	}
}

func testKeys(t *testing.T, a, b replica) {
	long, deep := strings.Repeat("é.", 40_000), slices.Repeat(core.Key{"d"}, 40)
	keys := []core.Key{
		{"a.b"}, {"a", "b"}, {"a"}, {"a", ""}, {"", "a"}, {""}, {"", ""}, {"*"}, {">"}, {"a", "*"}, {"A"}, {"="}, {"~"}, {"#"},
		{"%2E"}, {"."}, {"+"}, {" \t\r\n"}, {"\xff\x00"}, {"\xfe\x00"}, {`"\`}, {"%s"}, {long}, {long + "x"}, {long, "below"},
		deep, append(deep[:39:39], "e"), append(deep[:20:20], "other"), slices.Repeat(core.Key{strings.Repeat("x", 128)}, 17),
	}
	revisions := make([]uint64, len(keys))
	for i := range keys {
		keys[i] = append(core.Key{"keys"}, keys[i]...)
		revisions[i] = put(t, a, keys[i], fmt.Appendln(nil, i), 0)
		appendAll(t, a, keys[i], 0, fmt.Append(nil, i))
	}
	for i, key := range keys {
		wantDocument(t, b, key, fmt.Appendln(nil, i), revisions[i])
		wantLog(t, b, key, 0, fmt.Append(nil, i))
		check(t, a.Drop(testContext(t), key)) // must spare the logs still to be read
	}
	prefixes := []core.Key{{"keys"}, {"keys", "a"}, {"keys", ""}, {"keys", "*"}, {"keys", long}, {"key"}, append(core.Key{"keys"}, deep[:30]...)}
	for _, prefix := range prefixes {
		want := slices.DeleteFunc(slices.Clone(keys), func(key core.Key) bool {
			return len(key) <= len(prefix) || !slices.Equal(key[:len(prefix)], prefix)
		})
		got, err := b.List(testContext(t), prefix)
		check(t, err)
		slices.SortFunc(got, slices.Compare)
		slices.SortFunc(want, slices.Compare)
		if !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("List(%.10q) = %.10q, want %.10q", prefix, got, want)
		}
	}
	wantDocument(t, b, nil, []byte("root"), put(t, a, core.Key{}, []byte("root"), 0))
}

func testLogs(t *testing.T, a, b replica) {
	ctx, log := testContext(t), core.Key{"logs"}
	_, err := a.Append(ctx, log, nil, 7)
	wantError(t, err, core.ErrConflict)
	first := appendAll(t, a, log, 0, []byte("one"))
	last := appendAll(t, b, log, first, nil, []byte("three"))
	for _, stale := range []uint64{0, first, last + 1} {
		_, err = a.Append(ctx, log, []byte("one"), stale)
		wantError(t, err, core.ErrConflict)
	}
	if end := wantLog(t, a, log, 0, []byte("one"), nil, []byte("three")); end != last {
		t.Fatalf("the log ends at %d, want %d", end, last)
	}
	wantLog(t, a, log, first, nil, []byte("three"))
	wantLog(t, a, log, last)
	wantLog(t, a, log, ^uint64(0))
	visits := 0
	check(t, a.Read(ctx, log, 0, func([]byte, uint64) bool { visits++; return visits < 2 }))
	if visits != 2 {
		t.Fatalf("%d visits, want 2", visits)
	}

	check(t, a.Drop(ctx, log))
	check(t, a.Drop(ctx, log))
	wantLog(t, b, log, 0)
	_, err = b.Append(ctx, log, nil, last)
	wantError(t, err, core.ErrConflict)
	appendAll(t, b, log, 0, numbered(3)...)
	wantLog(t, a, log, 0, numbered(3)...)
}

func testLongLog(t *testing.T, a, b replica) {
	batches := numbered(batchMessages + 10)
	appendAll(t, a, core.Key{"long"}, 0, batches...)
	wantLog(t, b, core.Key{"long"}, 0, batches...)
}

// Writers with the very same bytes still fence each other.
func testRacingAppends(t *testing.T, a, b replica) {
	ctx, log, after := testContext(t), core.Key{"fenced"}, uint64(0)
	for round := range 10 {
		var winners, position atomic.Uint64
		var writers sync.WaitGroup
		for _, r := range []replica{a, b, a, b} {
			writers.Go(func() {
				if at, err := r.Append(ctx, log, []byte(strconv.Itoa(round)), after); err == nil {
					winners.Add(1)
					position.Store(at)
				} else if !errors.Is(err, core.ErrConflict) {
					t.Error(err)
				}
			})
		}
		writers.Wait()
		if after = position.Load(); winners.Load() != 1 {
			t.Fatalf("%d writers won round %d", winners.Load(), round)
		}
	}
	wantLog(t, a, log, 0, numbered(10)...)
}

func testLargeValues(t *testing.T, a, b replica) {
	key, one, two := core.Key{"large"}, noise(1, largeBytes), noise(2, largeBytes)
	revision := put(t, a, key, one, 0)
	wantDocument(t, b, key, one, revision)
	wantDocument(t, a, key, two, put(t, b, key, two, revision))
	appendAll(t, a, key, 0, []byte("before"), one, []byte("after"))
	wantLog(t, b, key, 0, []byte("before"), one, []byte("after"))
}

func testCalls(t *testing.T, a, b replica) {
	ctx := testContext(t)
	for name, want := range map[string]bool{a.Self(): true, "nobody": false, "": false, "*": false} {
		if alive, err := a.Alive(ctx, name); alive != want || err != nil {
			t.Errorf("Alive(%q) = %v, %v", name, alive, err)
		}
	}
	_, err := a.Call(ctx, b.Self(), nil)
	wantError(t, err, core.ErrNoReplica)
	entered, release := make(chan struct{}), make(chan struct{})
	defer close(release)
	check(t, b.Serve(func(request []byte) []byte {
		if string(request) == "hang" {
			close(entered)
			<-release
		}
		return append(request, '!')
	}))
	abandoned, cancel := context.WithCancel(ctx)
	go func() { <-entered; cancel() }()
	_, err = a.Call(abandoned, b.Self(), []byte("hang"))
	wantError(t, err, context.Canceled)
	for _, request := range [][]byte{nil, []byte("hello"), noise(3, largeBytes)} {
		if reply, err := a.Call(ctx, b.Self(), request); err != nil || !bytes.Equal(reply, append(request, '!')) {
			t.Errorf("Call(%.10q) = %.10q, %v", request, reply, err)
		}
	}
	_, err = a.Call(ctx, "nobody", nil)
	wantError(t, err, core.ErrNoReplica)
}

func testTopics(t *testing.T, a, b replica) {
	ctx, topic := testContext(t), core.Key{"topic", "*"}
	messages := append(numbered(20), noise(4, largeBytes), nil, []byte("last"))
	var inboxes []chan []byte
	for _, r := range []replica{a, b} {
		stop, err := r.Subscribe(topic, func([]byte) { t.Error("heard after stop") })
		check(t, err)
		stop()
		inbox := make(chan []byte, 2*len(messages))
		stop, err = r.Subscribe(topic, func(message []byte) { inbox <- message })
		check(t, err)
		defer stop()
		inboxes = append(inboxes, inbox)
	}
	for _, message := range messages {
		check(t, a.Publish(topic, message))
		check(t, a.Publish(core.Key{"topic", "other"}, []byte("stray")))
	}
	for _, inbox := range inboxes {
		for _, want := range messages {
			select {
			case got := <-inbox:
				if !bytes.Equal(got, want) {
					t.Fatalf("heard %.10q, want %.10q", got, want)
				}
			case <-ctx.Done():
				t.Fatalf("never heard %.10q", want)
			}
		}
	}
}
