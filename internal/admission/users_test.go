package admission

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
)

var alice, namesake = core.Principal{Tenant: "acme", User: "alice"}, core.Principal{Tenant: "zeta", User: "alice"}

func refusalOf(err error) Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return *refusal
	}
	return Refusal{}
}

func TestStreamsPerUser(t *testing.T) {
	cfg := guarded()
	cfg.Limits.StreamsPerUser = 2
	a := newController(t, cfg)
	var releases []func()
	openStream := func(who core.Principal, status int) {
		t.Helper()
		release, err := a.OpenStream(who)
		if refusalOf(err).Status != status {
			t.Fatalf("got %v, want status %d", err, status)
		}
		if err == nil {
			releases = append(releases, release)
		}
	}
	openStream(alice, 0)
	openStream(alice, 0)
	openStream(namesake, 0)
	if err := a.Reload(cfg); err != nil {
		t.Fatal(err)
	}
	openStream(alice, 429)
	releases[0]()
	releases[0]()
	openStream(alice, 0)
	openStream(alice, 429)
	for _, release := range releases {
		release()
	}
	if len(a.users.streams) != 0 {
		t.Errorf("left over: %v", a.users.streams)
	}
}

func TestStartsPerSecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := guarded()
		cfg.Limits.StartsPerSecond = 2
		a := newController(t, cfg)
		if err := errors.Join(a.AllowStart(alice), a.AllowStart(alice), a.AllowStart(namesake)); err != nil {
			t.Fatal(err)
		}
		refusal := refusalOf(a.AllowStart(alice))
		if refusal.Status != 429 || refusal.RetryAfter != time.Second/2 {
			t.Fatalf("got %+v", refusal)
		}
		time.Sleep(refusal.RetryAfter)
		if err := a.AllowStart(alice); err != nil {
			t.Errorf("after the wait: %v", err)
		}
	})
}

func TestAnonymousUserIsUnlimitedUntilDrain(t *testing.T) {
	a := newController(t, open())
	for range 10_000 {
		if _, err := a.OpenStream(anonymous); err != nil || a.AllowStart(anonymous) != nil {
			t.Fatal("the anonymous user was limited")
		}
	}
	a.Drain()
	a.Drain()
	<-a.DrainStarted()
	if refusal := refusalOf(a.AllowStart(anonymous)); refusal.Status != 503 || refusal.Code != CodeDraining {
		t.Errorf("got %+v", refusal)
	}
	if _, err := a.OpenStream(anonymous); err != nil {
		t.Errorf("a live run cannot be watched during the drain: %v", err)
	}
}
