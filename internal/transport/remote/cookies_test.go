package remote

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
)

func callerOf(tenant, user, token string) *core.Caller {
	return &core.Caller{Principal: core.Principal{Tenant: tenant, User: user}, Token: token}
}

// visit has the agent set a cookie, and returns those that the request carried.
func visit(t *testing.T, client *Client, caller *core.Caller, set string) string {
	t.Helper()
	return call(t, client, Request{Caller: caller, Query: url.Values{"set": {set}}}).Header.Get("Cookie")
}

func TestCookiesReturnOnlyToTheirUser(t *testing.T) {
	ann := callerOf("acme", "ann", "one")
	for name, c := range map[string]struct {
		options     Options
		first, next *core.Caller
		want        string
	}{
		"the same user":            {Options{}, ann, callerOf("acme", "ann", "two"), "node=7"},
		"another user":             {Options{}, ann, callerOf("acme", "bob", "one"), ""},
		"another tenant":           {Options{}, ann, callerOf("zeta", "ann", "one"), ""},
		"the same forwarded token": {Options{ForwardToken: true}, ann, ann, "node=7"},
		"another forwarded token":  {Options{ForwardToken: true}, ann, callerOf("acme", "ann", "two"), ""},
		"no caller":                {Options{}, nil, nil, ""},
		"a caller without a name":  {Options{}, new(core.Caller), new(core.Caller), ""},
	} {
		c.options.URL = serve(t, echo)
		client := newClient(t, c.options)
		visit(t, client, c.first, "node=7")
		if got := visit(t, client, c.next, ""); got != c.want {
			t.Errorf("%s sent %q, want %q", name, got, c.want)
		}
	}
}

func TestACookieIsSentOnce(t *testing.T) {
	client, ann := newClient(t, Options{URL: serve(t, echo)}), callerOf("acme", "ann", "")
	visit(t, client, ann, "session=kept")
	for own, want := range map[string]string{"session=own": "session=own", "other=1": "other=1; session=kept"} {
		if got := call(t, client, Request{Caller: ann, Header: http.Header{"Cookie": {own}}}).Header.Get("Cookie"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAJarIsBounded(t *testing.T) {
	client, ann := newClient(t, Options{URL: serve(t, echo)}), callerOf("acme", "ann", "")
	value := strings.Repeat("v", 1000)
	visit(t, client, ann, "node=7")
	for range 20 {
		visit(t, client, ann, "renewed="+value)
	}
	if got := visit(t, client, ann, ""); !strings.Contains(got, "node=7") {
		t.Error("a cookie that was only renewed filled the jar")
	}
	for i := range 20 {
		visit(t, client, ann, fmt.Sprintf("c%d=%s", i, value))
	}
	if got := visit(t, client, ann, ""); len(got) > maxJarSize || !strings.Contains(got, "c19=") {
		t.Errorf("%d bytes were sent: %.40s", len(got), got)
	}
}
