// Package storetest is the suite that every store passes, and the helpers of their tests.
package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/clock"
)

// Hang is how long a test waits for something that must happen.
const Hang = 90 * time.Second

// Context ends with the test, or after [Hang].
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Hang)
	t.Cleanup(cancel)
	return ctx
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantError requires that err is want.
func WantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("error = %v, want %v", err, want)
	}
}

// WantText requires an error that says want.
func WantText(t testing.TB, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("error = %v, want one that says %q", err, want)
	}
}

// Eventually polls for a state that has no signal of its own.
func Eventually(t testing.TB, what string, reached func() bool) {
	t.Helper()
	for ctx := Context(t); !reached(); {
		if !clock.Sleep(ctx, 10*time.Millisecond) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

// Noise is bytes that follow from seed and do not compress.
func Noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// Put stores a document, and returns its revision.
func Put(t testing.TB, j core.Journal, key core.Key, value []byte, revision uint64) uint64 {
	t.Helper()
	next, err := j.Put(Context(t), key, value, revision)
	Must(t, err)
	return next
}

// WantDocument checks a document and its revision.
func WantDocument(t testing.TB, j core.Journal, key core.Key, want []byte, wantRevision uint64) {
	t.Helper()
	value, revision, err := j.Get(Context(t), key)
	if err != nil || !bytes.Equal(value, want) || revision != wantRevision {
		t.Fatalf("Get(%.20q) = %.20q at %d, %v; want %.20q at %d", key, value, revision, err, want, wantRevision)
	}
}

// AppendAll adds batches, and returns the last position.
func AppendAll(t testing.TB, j core.Journal, log core.Key, after uint64, batches ...[]byte) uint64 {
	t.Helper()
	ctx := Context(t)
	for _, batch := range batches {
		position, err := j.Append(ctx, log, batch, after)
		if err != nil || position <= after {
			t.Fatalf("Append after %d = %d, %v", after, position, err)
		}
		after = position
	}
	return after
}

// WantLog checks the batches past after, and returns the last position.
func WantLog(t testing.TB, j core.Journal, log core.Key, after uint64, want ...[]byte) uint64 {
	t.Helper()
	var got [][]byte
	Must(t, j.Read(Context(t), log, after, func(batch []byte, position uint64) bool {
		if position <= after {
			t.Errorf("position %d follows %d", position, after)
		}
		got, after = append(got, batch), position
		return true
	}))
	if len(got) != len(want) {
		t.Fatalf("log %.20q has %d batches, want %d", log, len(got), len(want))
	}
	for i := range want {
		if !bytes.Equal(got[i], want[i]) {
			t.Fatalf("batch %d = %.20q, want %.20q", i, got[i], want[i])
		}
	}
	return after
}

// Numbered is the batches "0", "1" and so on.
func Numbered(count int) (batches [][]byte) {
	for i := range count {
		batches = append(batches, fmt.Append(nil, i))
	}
	return batches
}
