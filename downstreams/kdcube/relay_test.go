package kdcube_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
)

const bundle = "/api/integrations/bundles/beta/p/b@1"

func relayTo(t *testing.T, mux *http.ServeMux) *servertest.Proxy {
	agent := httptest.NewServer(mux)
	t.Cleanup(agent.Close)
	cfg := withUsers(servertest.Config(t, "kdcube="+agent.URL))
	cfg.Auth.Tokens[1].Tenants = []string{"beta"}
	return serve(t, server.Options{Config: cfg}, nil)
}

func TestRelayPassesOnlyWhatIsSafe(t *testing.T) {
	mux := http.NewServeMux()
	mux.HandleFunc(bundle+"/operations/echo", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Set-Cookie", "upstream=1")
		w.Header().Set("Mcp-Session-Id", r.Header.Get("Mcp-Session-Id"))
		w.WriteHeader(http.StatusCreated)
		fmt.Fprint(w, r.Method, " ", r.URL.RawQuery, " ", string(body), r.Header.Get("Authorization"), r.Header.Get("Cookie"))
	})
	proxy := relayTo(t, mux)
	u := as(t, proxy, "Cookie", "__Secure-LATC=alice-0123456789abcdef", "Mcp-Session-Id", "m")
	r := request(bundle + "/operations/echo?a=1&bearer_token=alice-0123456789abcdef")
	r.Body = []byte("{}")
	response, body := u.do(r)
	expect(t, "the answer", fmt.Sprint(response.Status, " ", string(body)), "201 POST a=1 {}")
	expect(t, "the headers", response.Header.Get("Set-Cookie")+response.Header.Get("Mcp-Session-Id"), "m")
	u.call(404, bundle+"/widgets/disabled", "")
	u.call(404, bundle+"/admin/x", "")
	u.call(403, "/api/integrations/bundles/zeta/p/b@1/operations/echo", "{}")
	u.call(401, bundle+"/mcp/tools", "{}")
	for _, segment := range []string{"..", "%2e%2e", "%252e%252e", "a%2fb", "a%5cb", "..;x", "", "%00"} {
		plain := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
		refused, err := plain.Get(proxy.URL + bundle + "/static/" + segment + "/x?bearer_token=alice-0123456789abcdef")
		if err != nil {
			t.Fatal(err)
		}
		_ = refused.Body.Close()
		expect(t, "the status for "+segment, refused.StatusCode, http.StatusBadRequest)
	}
}

func TestAFailedRelayNamesNoAddress(t *testing.T) {
	agent := httptest.NewServer(nil)
	agent.Close()
	u := as(t, serve(t, server.Options{Config: servertest.Config(t, "kdcube="+agent.URL)}, nil))
	if reply := string(u.call(502, bundle+"/operations/x", "{}")); strings.Contains(reply, "127.0.0.1") {
		t.Error(reply)
	}
}

func TestRelayStreams(t *testing.T) {
	mux, left := http.NewServeMux(), make(chan struct{})
	mux.HandleFunc(bundle+"/mcp/tools", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "data: first\n\n")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
		close(left)
	})
	u := as(t, relayTo(t, mux), bearer("alice")...)
	response, err := u.client.Open(u.ctx, request(bundle+"/mcp/tools"))
	if err != nil {
		t.Fatal(err)
	}
	line, _ := bufio.NewReader(response.Body).ReadString('\n')
	expect(t, "the first line", line, "data: first\n")
	_ = response.Close()
	select {
	case <-left:
	case <-u.ctx.Done():
		t.Error("the agent's stream outlived the client's")
	}
}

func TestAConfiguredTenantReplacesThePaths(t *testing.T) {
	agent := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.URL.Path) }))
	t.Cleanup(agent.Close)
	cfg := withUsers(servertest.Config(t, "kdcube="+agent.URL))
	cfg.Upstreams[0].KDCube.Tenant, cfg.Upstreams[0].KDCube.Project = "ours", "main"
	u := as(t, serve(t, server.Options{Config: cfg}, nil), bearer("bob")...)
	expect(t, "the agent's path", string(u.call(200, bundle+"/operations/x", "{}")), "/api/integrations/bundles/ours/main/b@1/operations/x")
}

// sideStream is a stream that the proxy has opened toward the agent.
type sideStream struct {
	id     string
	frames chan string
}

// relayWithSides has an operation, work, that answers with the peer it was told of.
func relayWithSides(t *testing.T) (*servertest.Proxy, <-chan sideStream) {
	mux, opened := http.NewServeMux(), make(chan sideStream, 2)
	mux.HandleFunc("/sse/stream", func(w http.ResponseWriter, r *http.Request) {
		frames := make(chan string, 2)
		opened <- sideStream{r.FormValue("stream_id"), frames}
		w.Header().Set("Content-Type", "text/event-stream")
		for frame := "event: ready\ndata: {}"; ; {
			fmt.Fprint(w, frame, "\n\n")
			w.(http.Flusher).Flush()
			select {
			case frame = <-frames:
			case <-r.Context().Done():
				return
			}
		}
	})
	mux.HandleFunc(bundle+"/operations/work", func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Header.Get("KDC-Stream-ID")) })
	return relayTo(t, mux), opened
}

func TestACallsEventsReachItsPeer(t *testing.T) {
	proxy, opened := relayWithSides(t)
	u := as(t, proxy, append(bearer("alice"), "KDC-Stream-ID", "p")...)
	l, other := u.listen("p"), u.listen("other")
	named := string(u.call(200, bundle+"/operations/work", "{}"))
	side := <-opened
	if named == "p" || named != side.id || named != string(u.call(200, bundle+"/operations/work", "{}")) {
		t.Errorf("the agent was told of peer %q", named)
	}
	side.frames <- `event: chat_step` + "\n" + `data: {"type":"chat.conversation.title","data":{"title":"somebody else's"}}`
	side.frames <- `event: chat_service` + "\n" + `data: {"type":"acme.progress","service":{"user_obj":{"email":"x"}}}`
	expect(t, "the service", l.until("acme.progress").get("service"), "{}")
	expect(t, "the peer's events", strings.Join(l.types, " "), "acme.progress")
	proxy.Drain()
	other.until("server_shutdown")
	expect(t, "the other's events", len(other.types), 1)
}

func TestTenantsWithOnePeerIDHearOnlyTheirOwnCalls(t *testing.T) {
	proxy, opened := relayWithSides(t)
	listeners, sides := map[string]*listener{}, map[string]sideStream{}
	for _, name := range []string{"alice", "bob"} {
		u := as(t, proxy, append(bearer(name), "KDC-Stream-ID", "p")...)
		listeners[name] = u.listen("p")
		named := string(u.call(200, bundle+"/operations/work?tenant=acme", "{}"))
		if named == sides["alice"].id {
			t.Fatalf("%s was given the side stream %q", name, named)
		}
		sides[name] = <-opened
	}
	for name, side := range sides {
		side.frames <- "event: chat_service\ndata: " + `{"type":"for.` + name + `"}`
		listeners[name].until("for." + name)
	}
	proxy.Drain()
	for name, l := range listeners {
		l.until("server_shutdown")
		expect(t, name+"'s events", strings.Join(l.types, " "), "for."+name+" server_shutdown")
	}
}
