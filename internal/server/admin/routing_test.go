package admin_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/store/memory"
)

const closed = ", allow: {tenants: [acme], roles: [hr, legal]}"

func TestAClosedUpstreamLooksLikeNone(t *testing.T) {
	t.Parallel()
	payroll, open := newModel(t, "payroll"), newModel(t, "open")
	p := start(t, configOf(t, "", payroll.entry+closed, open.entry), nil)
	for _, token := range []string{"amir", "bob"} {
		for _, dialect := range []string{client.AGUI, client.Hermes, client.KDCube, client.Koder} {
			for _, agent := range []string{"", "payroll"} {
				_, answer, err := p.client(client.Options{Dialect: dialect, Token: token, Agent: agent}).Turn(t.Context(), "", "hi")
				must(t, err)
				want(t, answer, "open")
			}
		}
		named := func(name string) string {
			return p.expect(http.StatusBadRequest, token, `POST /v1/agent/runs {"prompt":"hi"}`, "Dragoman-Upstream", name)
		}
		want(t, named("payroll"), strings.ReplaceAll(named("nothing"), "nothing", "payroll"))
		for _, list := range []string{"/v1/models", "/api/models", "/api/cp-frontend-config", "/.well-known/agent-card.json", "/console/api/setup", "/copilotkit/info"} {
			want(t, strings.Contains(p.expect(http.StatusOK, token, "GET "+list), "payroll"), false)
		}
		p.expect(http.StatusNotFound, token, "GET /v1/models/payroll")
		p.expect(http.StatusNotFound, token, "GET /a2a/payroll/.well-known/agent-card.json")
	}
	want(t, strings.Contains(p.expect(http.StatusOK, "", "GET /.well-known/agent-card.json"), "payroll"), false)
	want(t, payroll.heard.String(), "")
	want(t, p.ask("alice", "", "s", "hi"), "payroll")
}

func TestAChoiceHoldsOnlyWhileItIsAllowed(t *testing.T) {
	t.Parallel()
	payroll, open := newModel(t, "payroll"), newModel(t, "open")
	p := start(t, configOf(t, "", open.entry, payroll.entry+closed), nil)
	for user, answer := range map[string]string{"amir": "open", "alice": "payroll"} {
		want(t, p.ask(user, "", "s", "hi"), "open")
		_, err := p.Host().Engine.Conversation(core.Principal{Tenant: "acme", User: user}, "s").Update(t.Context(), core.SessionChange{Agent: new("payroll")})
		must(t, err)
		want(t, p.ask(user, "", "s", "hi"), answer)
	}

	engine := p.Host().Engine
	first := p.hang("alice", payroll, "s")
	queued, err := engine.Start(t.Context(), core.Request{Principal: alice, Caller: core.Caller{Roles: []string{"hr"}}, Session: "s", Prompt: "queued", Queue: true})
	must(t, err)
	must(t, p.Reload(configOf(t, "", open.entry, payroll.entry+", allow: {users: [nobody]}")))
	must(t, engine.Cancel(t.Context(), alice, first))
	wantIn(t, p.expect(http.StatusOK, "alice", "GET /v1/agent/runs/"+queued.ID+"/stream"), "no longer configured")
	want(t, p.ask("alice", "", "s", "later"), "open")
	want(t, strings.Contains(payroll.heard.String(), "queued"), false)
}

func TestStrictRoutingTakesOnlyConfiguredNames(t *testing.T) {
	t.Parallel()
	payroll, open := newModel(t, "payroll"), newModel(t, "open")
	p := start(t, configOf(t, "routing: {strict: true}", open.entry, payroll.entry+closed), nil)
	for _, name := range []string{"payrol", "payroll", "payroll-model"} {
		wantIn(t, p.ask("amir", name, "", "hi"), "400", "there is no upstream named", name)
	}
	want(t, open.heard.String(), "")
	for _, name := range []string{"", "open", "open-model"} {
		want(t, p.ask("amir", name, "", "hi"), "open")
	}
	want(t, p.ask("alice", "payroll", "s", "hi"), "payroll")
	must(t, p.Reload(configOf(t, "routing: {strict: true}", open.entry)))
	wantIn(t, p.ask("alice", "", "s", "hi"), "there is no upstream named", "payroll")
	want(t, p.ask("alice", "open", "s", "hi"), "open")
}

func TestTheRelayFollowsTheSameRules(t *testing.T) {
	t.Parallel()
	var heard record
	ingress := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { fmt.Fprint(&heard, r.Header.Get("X-Who"), " ") }))
	t.Cleanup(ingress.Close)
	entry := fmt.Sprintf(`name: payroll, dialect: kdcube, url: %q, kdcube: {bundle: pay}, caller_headers: {X-Who: "{user}"}`, ingress.URL)
	p := start(t, configOf(t, "routing: {strict: true}", entry+closed), nil)
	call := func(bundle string) string {
		return "GET /api/integrations/bundles/acme/default/" + bundle + "/public/a"
	}
	p.expect(http.StatusNotFound, "amir", call("payroll"))
	p.expect(http.StatusBadRequest, "amir", call("pay"), "Dragoman-Upstream", "payroll")
	p.expect(http.StatusBadRequest, "alice", call("payrol"))
	p.expect(http.StatusOK, "alice", call("payroll"))
	p.expect(http.StatusOK, "alice", call("pay"), "X-Who", "forged")
	want(t, heard.String(), "alice alice ")
}

func TestEveryKindOfUpstreamFallsBack(t *testing.T) {
	t.Parallel()
	spare := newModel(t, "spare")
	kinds := []string{"agui", "kap", "hermes", "koder", "koder+grpc", "kdcube", "kdcube+socketio", "openai", "anthropic", "langgraph", "vercel", "a2a"}
	entries := []string{spare.entry}
	for _, kind := range kinds {
		entries = append(entries, fmt.Sprintf("dialect: %s, url: %q, model: m, fallback: second", kind, unreachable(t)))
	}
	entries = append(entries, fmt.Sprintf("name: second, dialect: agui, url: %q, fallback: spare", unreachable(t)),
		fmt.Sprintf("dialect: acp, command: [%q], fallback: spare", t.TempDir()+"/missing"))
	p := start(t, configOf(t, "limits: {breaker: {failures: 100}}", entries...), nil)
	for _, kind := range append(kinds, "acp") {
		want(t, kind+" "+p.ask("alice", kind, "", "hi"), kind+" spare")
	}
	wantIn(t, p.admin("/usage?by=upstream"), `[{"key":"spare","runs":13,`)
	wantIn(t, p.admin("/upstreams"), `"name":"spare","dialect":"openai","healthy":true`, `"name":"second","dialect":"agui","healthy":false`, "refused")
	eventually(t, "the metrics have every run", func() bool {
		return strings.Contains(p.expect(http.StatusOK, "", "GET /metrics"), `dragoman_tokens_total{direction="input",upstream="spare"} 390`)
	})
	wantIn(t, p.expect(http.StatusOK, "", "GET /metrics"), `dragoman_upstream_up{upstream="hermes"} 0`, `dragoman_fallbacks_total{upstream="second"} 12`)
}

func TestAFallbackGetsTheHistoryForOneTurn(t *testing.T) {
	t.Parallel()
	main := newModel(t, "main")
	echo := scripted.New(func(s *scripted.Stage) { s.Text(s.Turn.Agent + "|" + s.Turn.Prompt); s.Done() })
	far := servertest.Start(t, server.Options{Dialects: dialects.All(), Routes: []core.Route{echo.Route("echo")}})
	spare := fmt.Sprintf("name: spare, dialect: koder, url: %q", far.URL)
	p := start(t, configOf(t, "", main.entry+", fallback: spare", spare), nil)
	want(t, p.ask("alice", "big-model", "s", "first words"), "main")

	must(t, p.Reload(configOf(t, "", fmt.Sprintf("name: main, dialect: openai, url: %q, fallback: spare", unreachable(t)), spare)))
	answer := p.ask("alice", "", "s", "second words")
	wantIn(t, answer, "first words", "main", "second words")
	want(t, answer[0], '|')

	must(t, p.Reload(configOf(t, "", main.entry+", fallback: spare", spare)))
	want(t, p.ask("alice", "", "s", "third words"), "main")
	wantIn(t, main.heard.String(), "second words")
}

func TestANewOwnerResumesAtTheFallback(t *testing.T) {
	t.Parallel()
	goOn := make(chan struct{})
	agent := scripted.New(func(s *scripted.Stage) { s.Text("one "); s.Await(goOn); s.Text("two"); s.Done() })
	far := servertest.Start(t, server.Options{Dialects: dialects.All(), Routes: []core.Route{agent.Route("agent")}})
	cfg := configOf(t, "", fmt.Sprintf("dialect: agui, url: %q, fallback: koder", unreachable(t)), fmt.Sprintf("dialect: koder, url: %q", far.URL)+closed)
	store := memory.New()
	first := start(t, cfg, store.Join())
	run, _, err := first.client(client.Options{Dialect: client.Koder, Token: "alice"}).Submit(t.Context(), "s", "hi")
	must(t, err)
	eventually(t, "the fallback has spoken", func() bool {
		return strings.Contains(first.expect(http.StatusOK, "alice", "GET /v1/agent/runs/"+run.ID+"/replay"), "one ")
	})
	first.Stop()
	second := start(t, cfg, store.Join())
	close(goOn)
	wantIn(t, second.expect(http.StatusOK, "alice", "GET /v1/agent/runs/"+run.ID+"/stream?detail=full"), "one ", "two")
	want(t, agent.Turns(), 1)
}

func TestNoFallbackForATurnThatMayHaveArrived(t *testing.T) {
	t.Parallel()
	main, spare := newModel(t, "main"), newModel(t, "spare")
	var gone *httptest.Server
	gone = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_ = gone.Listener.Close() // it takes the turn, and cannot be reached for its events
		fmt.Fprint(w, `{"run_id":"r","session_id":"s"}`)
	}))
	defer gone.Close()
	p := start(t, configOf(t, "limits: {breaker: {failures: 1, cooldown: 1h}}\ntimeouts: {reconnect: 50ms}",
		main.entry+", fallback: spare", spare.entry+closed, fmt.Sprintf("dialect: koder, url: %q, fallback: spare", gone.URL)), nil)
	wantIn(t, p.ask("alice", "koder", "", "hi"), "error:", "upstream koder")
	wantIn(t, p.ask("alice", "main", "", "FAIL"), "error:", "502")
	wantIn(t, p.ask("amir", "main", "", "hi"), "503", "being rested")
	want(t, spare.heard.String(), "")

	want(t, p.ask("alice", "main", "s", "the breaker is open"), "spare")
	wantIn(t, p.expect(http.StatusOK, "alice", "GET /v1/sessions/s"), `"agent":"main"`)
}

func TestAProbeTellsHealthWithoutTraffic(t *testing.T) {
	t.Parallel()
	var status atomic.Int64
	status.Store(http.StatusServiceUnavailable)
	agent := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		want(t, r.Method+" "+r.URL.Path+" "+r.Header.Get("X-Key"), "GET /up secret-key")
		w.WriteHeader(int(status.Load()))
		fmt.Fprint(w, "no room for secret-key")
	}))
	t.Cleanup(agent.Close)
	p := start(t, configOf(t, "", fmt.Sprintf(`dialect: agui, url: "%s/run", headers: {X-Key: secret-key}, probe: {path: /up, interval: 10ms}`, agent.URL)), nil)
	eventually(t, "it is unhealthy", func() bool { return strings.Contains(p.admin("/upstreams"), `"healthy":false`) })
	wantIn(t, p.admin("/upstreams"), "503", "no room for [hidden]")
	status.Store(http.StatusOK)
	eventually(t, "it is healthy", func() bool { return strings.Contains(p.admin("/upstreams"), `"healthy":true`) })
}

func TestAnAgentIsToldWhoCalls(t *testing.T) {
	t.Parallel()
	agent := newModel(t, "main")
	p := start(t, configOf(t, "", agent.entry+`, headers: {X-Fixed: "{user}"}, caller_headers: {X-Who: "{tenant}/{user}", X-User-Timezone: "roles={roles}"}`), nil)
	for _, token := range []string{"alice", "bob"} {
		p.expect(http.StatusOK, token, `POST /v1/chat/completions {"messages":[{"role":"user","content":"hi"}]}`, "X-Who", "forged", "X-User-Timezone", "forged")
	}
	wantIn(t, agent.heard.String(), "X-Who:[acme/alice]", "X-User-Timezone:[roles=hr,a%2Cb]", "X-Who:["+bobsPath+"]", "X-Fixed:[{user}]")
	want(t, strings.Contains(agent.heard.String(), "forged"), false)
}
