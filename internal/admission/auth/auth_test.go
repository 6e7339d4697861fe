package auth

import (
	"errors"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var alice = core.Principal{Tenant: "acme", User: "alice"}

func static() config.Auth {
	return config.Auth{
		Tokens: []config.Token{
			{Token: "alice-token", Tenant: "acme", User: "alice", Tenants: []string{"zeta"}},
			{Token: "root-token", User: "root", Tenants: []string{"*"}},
		},
		Passwords: []config.Password{{Password: "sésame", Tenant: "acme", User: "alice"}},
	}
}

func mustNew(t testing.TB, settings config.Auth, previous *Authenticator) *Authenticator {
	t.Helper()
	a, err := New(settings, previous, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func TestStaticTokens(t *testing.T) {
	a := mustNew(t, static(), nil)
	grant, err := a.Bearer("alice-token", "ignored without a provider")
	if err != nil || grant.Principal != alice || !grant.Allows("acme") || !grant.Allows("zeta") || grant.Allows("other") {
		t.Errorf("alice got %+v, %v", grant, err)
	}
	grant, err = a.Bearer("root-token", "")
	if err != nil || grant.Principal.Tenant != DefaultTenant || !grant.Allows("other") || grant.Allows("") {
		t.Errorf("root got %+v, %v", grant, err)
	}
	for _, token := range []string{"", "alice-toke", "alice-token2", "sésame"} {
		if _, err := a.Bearer(token, ""); err == nil {
			t.Errorf("%q was accepted", token)
		}
	}
}

func TestCookieLivesAsLongAsItsCredential(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := mustNew(t, static(), nil)
		if _, err := a.Login("wrong"); !errors.Is(err, ErrWrongPassword) {
			t.Errorf("a wrong password gave %v", err)
		}
		byPassword, _ := a.Login("sésame")
		byToken, _ := a.Login("alice-token")
		removed, rekeyed := static(), static()
		removed.Passwords, rekeyed.CookieSecret = nil, "new"
		replica := mustNew(t, removed, nil)
		parts := strings.Split(byToken, ".")
		for name, c := range map[string]struct {
			by     *Authenticator
			cookie string
			valid  bool
		}{
			"password":         {a, byPassword, true},
			"another replica":  {replica, byToken, true},
			"password removed": {replica, byPassword, false},
			"secret changed":   {mustNew(t, rekeyed, nil), byToken, false},
			"expiry changed":   {a, parts[0] + ".9" + parts[1] + "." + parts[2], false},
			"holder changed":   {a, a.tokens[1].holder + "." + parts[1] + "." + parts[2], false},
		} {
			if grant, err := c.by.Cookie(c.cookie); (err == nil) != c.valid || c.valid && grant.Principal != alice {
				t.Errorf("%s: got %+v, %v", name, grant, err)
			}
		}
		time.Sleep(CookieLife)
		if _, err := a.Cookie(byPassword); err == nil {
			t.Error("the cookie did not expire")
		}
	})
}

func TestThrottle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle := NewThrottle()
		try := func(client string, right bool) time.Duration {
			return throttle.Try(netip.MustParseAddr(client), func() bool { return right })
		}
		for range 20 {
			if try("2001:db8::1", true) != 0 {
				t.Fatal("good logins were throttled")
			}
		}
		var judged atomic.Int32
		var guesses sync.WaitGroup
		for range 20 {
			guesses.Go(func() {
				if try("2001:db8::1", false) == 0 {
					judged.Add(1)
				}
			})
		}
		guesses.Wait()
		time.Sleep(20 * time.Second)
		if wait := try("2001:db8::2", true); judged.Load() != 5 || wait != 40*time.Second {
			t.Errorf("%d guesses were judged, and a neighbour waits %v", judged.Load(), wait)
		}
		if try("192.0.2.1", false) != 0 {
			t.Error("another client was throttled")
		}
		time.Sleep(40 * time.Second)
		if try("2001:db8::1", true) != 0 {
			t.Error("still throttled after a minute")
		}
	})
}

func FuzzCookie(f *testing.F) {
	a := mustNew(f, config.Auth{Tokens: static().Tokens[:1]}, nil)
	f.Add(a.tokens[0].holder + ".99999999999.AAAA")
	f.Add("..")
	f.Fuzz(func(t *testing.T, cookie string) {
		if _, err := a.Cookie(cookie); err == nil {
			t.Errorf("accepted %q", cookie)
		}
	})
}
