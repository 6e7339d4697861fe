package memory

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
)

// The contract itself is tested in package store. These are the faults.

func TestMain(m *testing.M) { leaks.Main(m) }

var key = core.Key{"key"}

func want(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("error = %v, want %v", err, want)
	}
}

func wantAlive(t *testing.T, judge, r *Replica, want bool) {
	t.Helper()
	if alive, err := judge.Alive(t.Context(), r.Self()); alive != want || err != nil {
		t.Errorf("Alive = %v, %v; want %v", alive, err, want)
	}
}

func TestFailAndHeal(t *testing.T) {
	store, full := New(), errors.New("disk full")
	r := store.Join()
	store.Fail(full)
	_, err := r.Put(t.Context(), key, nil, 0)
	want(t, err, full)
	store.Fail(nil)
	_, err = r.Put(t.Context(), key, nil, 0)
	want(t, err, nil)
}

func TestKill(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := New()
		a, b := store.Join(), store.Join()
		want(t, b.Serve(func([]byte) []byte { b.Kill(); return nil }), nil)
		if _, err := a.Call(t.Context(), b.Self(), nil); err == nil || errors.Is(err, core.ErrNoReplica) {
			t.Errorf("a call that arrived and got no reply returned %v", err)
		}
		wantAlive(t, a, b, false)
		_, err := a.Call(t.Context(), b.Self(), nil)
		want(t, err, core.ErrNoReplica)
		_, err = b.Append(t.Context(), key, nil, 0)
		want(t, err, ErrKilled)
		want(t, b.Publish(key, nil), ErrKilled)
		want(t, b.Close(), nil)
	})
}

func TestFreezeAndThaw(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := New()
		a, b := store.Join(), store.Join()
		heard, appended := make(chan []byte, 1), make(chan error, 1)
		_, err := b.Subscribe(key, func(message []byte) { heard <- message })
		want(t, errors.Join(err, b.Serve(func([]byte) []byte { return nil })), nil)

		b.Freeze()
		wantAlive(t, a, b, false)
		go func() {
			_, err := b.Append(t.Context(), key, nil, 0)
			appended <- err
		}()
		want(t, a.Publish(key, []byte("held")), nil)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		_, err = a.Call(ctx, b.Self(), nil)
		want(t, err, context.DeadlineExceeded)
		if len(heard)+len(appended) > 0 {
			t.Error("a frozen replica made progress")
		}
		_, err = a.Append(t.Context(), key, nil, 0)
		want(t, err, nil)

		b.Thaw()
		want(t, <-appended, core.ErrConflict)
		if message := <-heard; string(message) != "held" {
			t.Errorf("heard %q", message)
		}
		wantAlive(t, a, b, true)
	})
}
