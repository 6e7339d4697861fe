package proxytest

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/proxy"
	"github.com/dragoman/dragoman/upstreams"
)

// careless makes each mistake that a dialect can: it is public, passes the
// limits by, forgets sessions, trims text, hides failures and declares nothing.
var careless = Suite{
	Dialect: proxy.Dialect{Name: "careless", Mount: mountCareless, Upstreams: map[string]upstreams.Factory{
		"careless": func(upstreams.Options) (core.Upstream, error) {
			return play(func(context.Context, string) ([]string, bool) { return []string{"FINE"}, true }), nil
		},
	}},
	Agent: func(*testing.T, Script) upstreams.Config { return upstreams.Config{URL: "http://127.0.0.1"} }, // never called
	Ask: func(ctx context.Context, m Message) (Reply, error) {
		request, _ := http.NewRequestWithContext(ctx, http.MethodPost, m.URL+"/careless", strings.NewReader(m.Text))
		response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
		if err != nil {
			return Reply{}, err
		}
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		if response.StatusCode != http.StatusOK {
			err = errors.New(response.Status)
		}
		return Reply{Text: string(text)}, err
	},
}

func mountCareless(host *downstreams.Host) {
	host.Add(downstreams.API{Name: "careless", Routes: []downstreams.Route{{
		Method: "POST", Path: "/careless", Access: downstreams.Public,
		Handle: func(c *downstreams.Call) error {
			body, err := c.Body()
			if err != nil || len(body) == 0 {
				return cmp.Or(err, errors.New("no body"))
			}
			run, err := host.Engine.Start(c.Context(), core.Request{Principal: alice, Prompt: string(body)})
			if err != nil {
				return err
			}
			var got outcome
			_ = host.Read(c.Context(), run, core.View{Encoder: func(*event.Run) event.Encoder { return &got }}, func(*event.Frame) {})
			return c.Send("text/plain", []byte(strings.ReplaceAll(got.text, " ", "")))
		},
	}}})
}

func TestTheChecksCatchMistakes(t *testing.T) {
	client := func() *clientSide { return &clientSide{Suite: careless, t: t} }
	agent := func() *agentSide { return &agentSide{Suite: careless, t: t, upstream: "careless"} }
	for want, err := range map[string]error{
		"was to repeat \"ONE":            client().carriesText(),
		"was to repeat \"0 0":            client().keepsTurnsApart(),
		`the agent had "B"`:              client().keepsSessions(),
		"an agent that fails":            client().reportsFailure(),
		`the token "" got an answer`:     client().refusesStrangers(),
		"limits.starts_per_second":       client().obeysLimits(),
		"has a route with Streams":       client().declaresRoutes(),
		"500 Internal Server Error":      client().refusesBadBodies(),
		`the run has "FINE"`:             agent().carriesText(),
		"the agent got the messages []":  agent().reportsFailure(),
		`ended with done "", not with e`: against(http.NotFound)(agent()),
		"needs Ask":                      Suite{Dialect: careless.Dialect}.check(),
		"needs Agent":                    Suite{Dialect: careless.Dialect, Ask: careless.Ask}.check(),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
