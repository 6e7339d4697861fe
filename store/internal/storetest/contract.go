package storetest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/dragoman/dragoman/core"
)

// largeBytes is more than a NATS message holds by default, and than SQLite is given at once.
const largeBytes = 2<<20 + 17

// longLog is more batches than any store reads at once.
const longLog = 1034

// Replica is one process's view of a store.
type Replica interface {
	core.Journal
	core.Cluster
}

// Run checks what core promises of a journal and a cluster, through two
// replicas. They are one and the same where there can be no second.
func Run(t *testing.T, a, b Replica) {
	for name, test := range map[string]func(*testing.T, Replica, Replica){
		"documents": testDocuments, "racing puts": testRacingPuts, "keys": testKeys,
		"logs": testLogs, "long log": testLongLog, "racing appends": testRacingAppends,
		"large values": testLargeValues, "calls": testCalls, "topics": testTopics,
	} {
		t.Run(name, func(t *testing.T) { test(t, a, b) })
	}
}

func testDocuments(t *testing.T, a, b Replica) {
	ctx, key := Context(t), core.Key{"documents", "one"}
	_, _, err := a.Get(ctx, key)
	WantError(t, err, core.ErrNotFound)
	first := Put(t, a, key, []byte("first"), 0)
	WantDocument(t, b, key, []byte("first"), first)
	_, err = a.Put(ctx, key, []byte("first"), 0)
	WantError(t, err, core.ErrConflict)
	second := Put(t, b, key, nil, first)
	WantDocument(t, a, key, nil, second)
	for _, wrong := range []uint64{first, second + 1, second + 1000} {
		_, err = a.Put(ctx, key, []byte("stale"), wrong)
		WantError(t, err, core.ErrConflict)
	}
	third := Put(t, a, key, []byte("third"), core.AnyRevision)
	WantDocument(t, b, key, []byte("third"), third)
	WantLog(t, a, key, 0)

	Must(t, b.Delete(ctx, key))
	Must(t, b.Delete(ctx, key))
	_, _, err = a.Get(ctx, key)
	WantError(t, err, core.ErrNotFound)
	_, err = a.Put(ctx, key, nil, third)
	WantError(t, err, core.ErrConflict)
	Put(t, a, key, nil, 0)

	ended, cancel := context.WithCancel(ctx)
	cancel()
	_, err = a.Put(ended, key, nil, core.AnyRevision)
	WantError(t, err, context.Canceled)
}

func testRacingPuts(t *testing.T, a, b Replica) {
	ctx, key := Context(t), core.Key{"counter"}
	Put(t, a, key, nil, 0)
	var writers sync.WaitGroup
	for _, r := range []Replica{a, b, a, b} {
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

func testKeys(t *testing.T, a, b Replica) {
	long, deep := strings.Repeat("é.", 40_000), slices.Repeat(core.Key{"d"}, 40)
	keys := []core.Key{
		{"a.b"}, {"a", "b"}, {"a"}, {"a", ""}, {"", "a"}, {""}, {"", ""}, {"*"}, {">"}, {"a", "*"}, {"A"}, {"="}, {"~"}, {"#"},
		{"%2E"}, {"."}, {"+"}, {" \t\r\n"}, {"\xff\x00"}, {"\xfe\x00"}, {`"\`}, {"%s"}, {long}, {long + "x"}, {long, "below"},
		deep, append(deep[:39:39], "e"), append(deep[:20:20], "other"), slices.Repeat(core.Key{strings.Repeat("x", 128)}, 17),
	}
	revisions := make([]uint64, len(keys))
	for i := range keys {
		keys[i] = append(core.Key{"keys"}, keys[i]...)
		revisions[i] = Put(t, a, keys[i], fmt.Appendln(nil, i), 0)
		AppendAll(t, a, keys[i], 0, fmt.Append(nil, i))
	}
	for i, key := range keys {
		WantDocument(t, b, key, fmt.Appendln(nil, i), revisions[i])
		WantLog(t, b, key, 0, fmt.Append(nil, i))
		Must(t, a.Drop(Context(t), key)) // must keep the logs still to be read
	}
	prefixes := []core.Key{{"keys"}, {"keys", "a"}, {"keys", ""}, {"keys", "*"}, {"keys", long}, {"key"}, append(core.Key{"keys"}, deep[:30]...)}
	for _, prefix := range prefixes {
		want := slices.DeleteFunc(slices.Clone(keys), func(key core.Key) bool {
			return len(key) <= len(prefix) || !slices.Equal(key[:len(prefix)], prefix)
		})
		got, err := b.List(Context(t), prefix)
		Must(t, err)
		slices.SortFunc(got, slices.Compare)
		slices.SortFunc(want, slices.Compare)
		if !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("List(%.10q) = %.10q, want %.10q", prefix, got, want)
		}
	}
	WantDocument(t, b, nil, []byte("root"), Put(t, a, core.Key{}, []byte("root"), 0))
}
