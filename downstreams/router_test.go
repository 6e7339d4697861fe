package downstreams_test

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/store/memory"
)

func TestMain(m *testing.M) { leaks.Main(m) }

const (
	token   = "the-token-of-alice"
	bearer  = "Authorization: Bearer " + token
	foreign = "Origin: https://elsewhere.example"
)

func withAuth() *config.Config {
	cfg := config.Default()
	cfg.Auth.Tokens = []config.Token{{Token: token, User: "alice"}}
	return cfg
}

// tell answers with who called, and with the values in the path.
func tell(c *downstreams.Call) error {
	return c.Send("text/plain", []byte(c.Who.User+"|"+c.Param("id")+"|"+c.Param("rest")))
}

func apiOf(routes ...downstreams.Route) downstreams.API {
	return downstreams.API{Name: "test", Routes: routes, Prefixes: []string{"/ours"}, Refuse: func(c *downstreams.Call, r *downstreams.Refusal) error {
		return c.Send("text/plain", []byte("ours: "+r.Code))
	}}
}

func dialectOf(routes ...downstreams.Route) []plug.Dialect {
	return []plug.Dialect{{Mount: func(host *downstreams.Host) { host.Add(apiOf(routes...)) }}}
}

func open(t *testing.T, proxy *servertest.Proxy, line string, headers ...string) *http.Response {
	t.Helper()
	method, target, _ := strings.Cut(line, " ")
	request, _ := http.NewRequestWithContext(t.Context(), method, proxy.URL, nil)
	request.URL.Opaque = target // as it is, however malformed
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if request.Header.Set(name, value); name == "Host" {
			request.Host = value
		}
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	return response
}

// want checks the start of "STATUS BODY".
func want(t *testing.T, proxy *servertest.Proxy, reply, line string, headers ...string) {
	t.Helper()
	response := open(t, proxy, line, headers...)
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	if got := response.Status[:4] + string(body); !strings.HasPrefix(got, reply) {
		t.Errorf("%s %q: got %s, want %s", line, headers, got, reply)
	}
}

func TestARouteTakesOnlyTheCredentialsThatItDeclares(t *testing.T) {
	proxy := servertest.Start(t, server.Options{Config: withAuth(), Dialects: dialectOf(
		downstreams.Route{Method: "GET", Path: "/bearer", Handle: tell},
		downstreams.Route{Method: "GET", Path: "/query", Access: downstreams.QueryToken, Handle: tell},
		downstreams.Route{Method: "GET", Path: "/cookie", Access: downstreams.KDCubeCookies, Handle: tell},
		downstreams.Route{Method: "GET", Path: "/changes", Access: downstreams.KDCubeCookies, Changes: true, Handle: tell},
		downstreams.Route{Method: "POST", Path: "/public", Access: downstreams.Public, Handle: tell},
	)})
	const cookie = "Cookie: __Secure-LATC=" + token
	want(t, proxy, "200 alice|", "GET /bearer", bearer)
	want(t, proxy, "401 ours: unauthorized", "GET /bearer?bearer_token="+token, cookie)
	want(t, proxy, "200 alice|", "GET /query?bearer_token="+token)
	want(t, proxy, "401", "GET /query", cookie)
	want(t, proxy, "200 alice|", "GET /cookie", cookie, foreign)
	want(t, proxy, "200", "HEAD /cookie", cookie)
	want(t, proxy, "200 alice|", "GET /changes", cookie)
	want(t, proxy, "403 ours: forbidden_origin", "GET /changes", cookie, foreign)
	want(t, proxy, "405", "HEAD /changes", cookie)
	want(t, proxy, "200 |", "POST /public", bearer)
	want(t, proxy, "403 ours: forbidden_origin", "POST /public", foreign)
}

func TestARefusalCarriesItsHeaders(t *testing.T) {
	proxy := servertest.Start(t, server.Options{Config: withAuth(), Dialects: dialectOf(
		downstreams.Route{Method: "GET", Path: "/wait", Handle: func(*downstreams.Call) error {
			return &downstreams.Refusal{Status: http.StatusTooManyRequests, RetryAfter: time.Second / 2}
		}},
	)})
	if got := webtest.Send(t, "GET", proxy.URL+"/wait", "").Header.Get("WWW-Authenticate"); got != "Bearer" {
		t.Errorf("WWW-Authenticate is %q", got)
	}
	if got := webtest.Send(t, "GET", proxy.URL+"/wait", "", "Authorization", "Bearer "+token).Header.Get("Retry-After"); got != "1" {
		t.Errorf("Retry-After is %q", got)
	}
}

func TestOnlyAProbeAnswersAnyHost(t *testing.T) {
	proxy := servertest.Start(t, server.Options{Dialects: dialectOf(
		downstreams.Route{Method: "GET", Path: "/probe", Access: downstreams.Probe, Handle: tell},
		downstreams.Route{Method: "GET", Path: "/public", Access: downstreams.Public, Handle: tell},
	)})
	want(t, proxy, "200", "GET /probe", "Host: other.example")
	want(t, proxy, "403 ours: forbidden_host", "GET /public", "Host: other.example")
}

func TestStreamsCountWhileTheyAreOpen(t *testing.T) {
	cfg := withAuth()
	cfg.Limits.StreamsPerUser = 1
	proxy := servertest.Start(t, server.Options{Config: cfg, Dialects: dialectOf(
		downstreams.Route{Method: "GET", Path: "/plain", Handle: tell},
		downstreams.Route{Method: "GET", Path: "/stream", Streams: true, Handle: func(c *downstreams.Call) error {
			return c.SSE(downstreams.SSEOptions{}, func(downstreams.Conn) func() { return nil })
		}},
	)})
	defer open(t, proxy, "GET /stream", bearer).Body.Close()
	want(t, proxy, "429 ours: rate_limit", "GET /stream", bearer)
	want(t, proxy, "200", "GET /plain", bearer)
}

func TestPathsMeanTheSameInCodeAndInTables(t *testing.T) {
	routes := []downstreams.Route{
		{Method: "GET", Path: "/ours/{id}/x", Handle: tell},
		{Method: "GET", Path: "/files/{id}/{rest...}", Handle: tell},
		{Method: "GET", Path: "/v1/message:send/", Handle: tell},
	}
	fromTables := []plug.Dialect{{Mount: func(host *downstreams.Host) {
		host.AddFromTables(func(*mapping.Set) []downstreams.API { return []downstreams.API{apiOf(routes...)} })
	}}}
	for _, dialects := range [][]plug.Dialect{dialectOf(routes...), fromTables} {
		proxy := servertest.Start(t, server.Options{Config: withAuth(), Dialects: dialects})
		for target, reply := range map[string]string{
			"/ours/a%2Fb%20é/x": "200 alice|a/b é|", "/ours/a.b-c/x/": "200 alice|a.b-c|", "/ours/%zz/x": "400 ours: invalid",
			"/files/a/b/c%3F/": "200 alice|a|b/c?/", "/files/a": "200 alice|a|", "/v1/message:send": "200 alice||",
			"/v1/message:stream": `404 {"error":{"code":"not_found"`, "/ours/a/y": "404 ours: not_found", "/ours/a/x/y": "404 ours:",
			"/ourselves": `404 {"error"`,
		} {
			want(t, proxy, reply, "GET "+target, bearer)
		}
		want(t, proxy, "401 ours:", "GET /ours/a/x")
	}
}

func TestAMistakenRouteKeepsTheServerFromStarting(t *testing.T) {
	for problem, route := range map[string]downstreams.Route{
		"starts with a slash":                    {Method: "GET", Path: "x", Handle: tell},
		"each segment is plain text":             {Method: "GET", Path: "/{rest...}/x", Handle: tell},
		"the method must be":                     {Method: "get", Path: "/x", Handle: tell},
		"has no handler":                         {Method: "GET", Path: "/x"},
		"hidden by the route GET /healthz of":    {Method: "GET", Path: "/healthz/", Handle: tell},
		"hidden by the route GET /console/stati": {Method: "GET", Path: "/console/static/{id}", Handle: tell},
	} {
		_, err := server.New(t.Context(), server.Options{Config: config.Default(), Store: memory.New().Join(), Dialects: dialectOf(route)})
		if err == nil || !strings.Contains(err.Error(), problem) {
			t.Errorf("%s %s: got %v, want %q", route.Method, route.Path, err, problem)
		}
	}
}

func TestRoutesFollowTheTablesThroughReloads(t *testing.T) {
	names := []string{"one", "two", "healthz"}
	proxy := servertest.Start(t, server.Options{Dialects: []plug.Dialect{{Mount: func(host *downstreams.Host) {
		host.AddFromTables(func(tables *mapping.Set) (apis []downstreams.API) {
			for _, name := range tables.Dialects() {
				if slices.Contains(names, name) {
					apis = append(apis, apiOf(downstreams.Route{Method: "GET", Path: "/" + name, Handle: tell}))
				}
			}
			return apis
		})
	}}}})
	for _, step := range []struct{ table, served, gone string }{{"one", "one", "two"}, {"two", "two", "one"}, {"healthz", "two", "one"}} {
		cfg := config.Default()
		cfg.Mappings = []string{filepath.Join(t.TempDir(), "table.yaml")}
		if err := os.WriteFile(cfg.Mappings[0], []byte("dialect: "+step.table+"\ndecode: [{emit: done}]\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := proxy.Reload(cfg); (err == nil) != (step.table == step.served) {
			t.Errorf("reloading with the table %s: %v", step.table, err)
		}
		want(t, proxy, "200 anonymous", "GET /"+step.served)
		want(t, proxy, "404", "GET /"+step.gone)
		if routes := proxy.Routes(); routes[len(routes)-1].Path != "/"+step.served {
			t.Errorf("the last route listed is %s, not /%s", routes[len(routes)-1].Path, step.served)
		}
	}
}
