package proxy_test

import (
	"context"
	"net"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/proxy"
)

func TestMain(m *testing.M) { leaks.Main(m) }

const withAuth = "auth: {tokens: [{token: the-token-of-alice, user: alice}]}\n"

func start(t *testing.T, program proxy.Program, config string) *proxy.Proxy {
	t.Helper()
	echo := scripted.New(func(stage *scripted.Stage) {
		stage.Text(stage.Turn.Principal.User + " said ")
		stage.Text(stage.Turn.Prompt)
		stage.Done()
	})
	p, err := program.New(t.Context(), proxy.Options{Config: config, InMemory: true, Agents: []core.Route{echo.Route("echo")}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := p.Shutdown(context.Background()); err != nil {
			t.Error(err)
		}
	})
	return p
}

func listen(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return listener
}

func turn(t *testing.T, url, dialect string) (string, error) {
	c := client.New(client.Options{URL: url, Dialect: dialect, Token: "the-token-of-alice"})
	defer c.Close()
	_, text, err := c.Turn(t.Context(), "", "hi")
	return text, err
}

func TestItStreamsFromAListenerAndAsAHandler(t *testing.T) {
	p, listener := start(t, proxy.Program{}, withAuth), listen(t)
	go func() { _ = p.Serve(listener) }() // the turns show a failure
	site := httptest.NewServer(p)
	defer site.Close()
	for _, url := range []string{"http://" + listener.Addr().String(), site.URL} {
		for _, dialect := range []string{client.AGUI, client.Hermes, client.KDCube, client.Koder} {
			if text, err := turn(t, url, dialect); text != "alice said hi" || err != nil {
				t.Errorf("%s at %s: %q, %v", dialect, url, text, err)
			}
		}
	}
}

// public is a loopback listener that claims to face a network.
type public struct{ net.Listener }

func (public) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero, Port: 80} }

func TestItNeverFacesANetworkWithoutAuth(t *testing.T) {
	wantRefused := func(err error) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), "with no auth") {
			t.Errorf("got %v", err)
		}
	}
	wantRefused(start(t, proxy.Program{}, "").Serve(public{listen(t)}))

	p, listener := start(t, proxy.Program{}, withAuth), listen(t)
	go func() { _ = p.Serve(public{listener}) }()
	if _, err := turn(t, "http://"+listener.Addr().String(), client.AGUI); err != nil {
		t.Fatal(err)
	}
	_, err := p.Reload("")
	wantRefused(err)
}

func TestReloadSwitchesWhatItCan(t *testing.T) {
	p := start(t, proxy.Program{}, "")
	site := httptest.NewServer(p)
	defer site.Close()
	if _, err := p.Reload("limits:\n  body_sise: 1"); err == nil || !strings.Contains(err.Error(), "config:2") {
		t.Errorf("a misspelt key gave %v", err)
	}
	if ignored, err := p.Reload(withAuth + "timeouts: {stall: 1s}"); err != nil || !slices.Equal(ignored, []string{"timeouts.stall"}) {
		t.Errorf("ignored %v: %v", ignored, err)
	}
	if text, err := turn(t, site.URL, client.Koder); text != "alice said hi" {
		t.Errorf("got %q, %v", text, err)
	}
}

func TestADialectTakesThePlaceOfItsNamesake(t *testing.T) {
	site := httptest.NewServer(start(t, proxy.Program{Dialects: []proxy.Dialect{{Name: "koder", Mount: func(*downstreams.Host) {}}}}, ""))
	defer site.Close()
	if _, err := turn(t, site.URL, client.Koder); client.StatusOf(err) != 404 {
		t.Errorf("the built-in routes are still there: %v", err)
	}
}

func TestAMistakeInATableNamesItsDialectAndLine(t *testing.T) {
	broken := proxy.Dialect{Name: "acme", Table: "dialect: acme\ndecode:\n  - {emit: txet}\n"}
	_, err := proxy.Program{Dialects: []proxy.Dialect{broken}}.New(t.Context(), proxy.Options{InMemory: true})
	if err == nil || !strings.Contains(err.Error(), "acme.yaml:3") {
		t.Errorf("got %v", err)
	}
}
