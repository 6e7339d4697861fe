package hermes

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/upstreams"
)

const (
	keptLogins = 4096
	// refusalMemory keeps a wrong password below the five failures a minute that lock an address out.
	refusalMemory = 15 * time.Second
)

// logins sends requests with the cookie that the password earns. Users whose
// tokens are forwarded each have their own; otherwise there is one.
type logins struct {
	client   *upstreams.Client
	password string
	byUser   *lru.Cache[upstreams.User, *login]
}

type login struct {
	// lock guards the rest. It is a channel so that a wait for it can end.
	lock chan struct{}
	// serial counts the logins so far.
	serial    int
	cookie    string
	refusal   error
	refusedAt time.Time
}

func newLogins(client *upstreams.Client, password string) *logins {
	byUser, _ := lru.New[upstreams.User, *login](keptLogins) // fails only for a size below 1
	return &logins{client, password, byUser}
}

func (ls *logins) call(ctx context.Context, turn *core.Turn, request upstreams.Request, reply any) error {
	return ls.send(ctx, turn, request, func(r upstreams.Request) error { return ls.client.Call(ctx, r, reply) })
}

// send logs in again after a 401, which proves that the request was not acted on.
func (ls *logins) send(ctx context.Context, turn *core.Turn, request upstreams.Request, do func(upstreams.Request) error) error {
	request.Caller = &turn.Caller
	if ls.password == "" {
		err := do(request)
		if upstreams.StatusOf(err) == http.StatusUnauthorized {
			return fmt.Errorf("%w (no password is configured for it)", err)
		}
		return err
	}
	for stale, attempt := 0, 0; ; attempt++ {
		cookie, serial, err := ls.cookie(ctx, turn, stale)
		if err != nil {
			return fmt.Errorf("logging in: %w", err)
		}
		if cookie != "" {
			request.Header = http.Header{"Cookie": {cookie}}
		}
		if err = do(request); upstreams.StatusOf(err) != http.StatusUnauthorized || attempt > 0 {
			return err
		}
		stale = serial
	}
}

// cookie returns that of a login later than stale. Turns that need one at the same time share it.
func (ls *logins) cookie(ctx context.Context, turn *core.Turn, stale int) (cookie string, serial int, err error) {
	caller := &turn.Caller
	if !ls.client.ForwardsToken() {
		caller = new(core.Caller) // a login that all share must carry nothing of one user's
	}
	l := ls.of(ls.client.User(caller))
	select {
	case l.lock <- struct{}{}:
		defer func() { <-l.lock }()
	case <-ctx.Done():
		return "", 0, ctx.Err()
	}
	if l.serial > stale {
		return l.cookie, l.serial, nil
	}
	if time.Since(l.refusedAt) < refusalMemory {
		return "", 0, l.refusal
	}
	if cookie, err = ls.logIn(ctx, caller); err == nil {
		l.cookie, l.serial = cookie, stale+1
	} else if upstreams.StatusOf(err) == http.StatusUnauthorized {
		l.refusal, l.refusedAt = err, time.Now()
	}
	return l.cookie, l.serial, err
}

func (ls *logins) of(who upstreams.User) *login {
	if known, ok := ls.byUser.Get(who); ok {
		return known
	}
	fresh := &login{lock: make(chan struct{}, 1)}
	if known, ok, _ := ls.byUser.PeekOrAdd(who, fresh); ok {
		return known
	}
	return fresh
}

// logIn keeps every cookie that it is given, since the name of the one that counts is a setting.
func (ls *logins) logIn(ctx context.Context, caller *core.Caller) (string, error) {
	body := struct {
		Password string `json:"password"`
	}{ls.password}
	response, err := ls.client.Open(ctx, upstreams.Request{Path: "/api/auth/login", JSON: body, Caller: caller})
	if err != nil {
		return "", err
	}
	defer response.Close()
	if err := response.Err(); err != nil {
		return "", err
	}
	pairs := ls.client.Header(caller).Values("Cookie")
	for _, line := range response.Header.Values("Set-Cookie") {
		pair, _, _ := strings.Cut(line, ";")
		pairs = append(pairs, strings.TrimSpace(pair))
	}
	return strings.Join(pairs, "; "), nil
}
