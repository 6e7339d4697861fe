package server_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/store/memory"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// exchange sends a request as it is written, which may be unfinished.
func exchange(t *testing.T, proxy *servertest.Proxy, request string) (status int, header http.Header, body string) {
	t.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(proxy.URL, "http://"))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	_, _ = io.WriteString(conn, request) // a failure shows in the response
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, response.Header, string(text)
}

func wantGet(t *testing.T, proxy *servertest.Proxy, path string, wantStatus int, texts ...string) (body string) {
	t.Helper()
	status, _, body := exchange(t, proxy, "GET "+path+" HTTP/1.1\r\nHost: localhost\r\n\r\n")
	for _, text := range texts {
		if status != wantStatus || !strings.Contains(body, text) {
			t.Errorf("%s: want %d with %q, got %d: %s", path, wantStatus, text, status, body)
		}
	}
	return body
}

type failingStore struct {
	server.Store
	full atomic.Bool
}

func (s *failingStore) Health() error {
	if s.full.Load() {
		return errors.New("the disk is full")
	}
	return nil
}

func TestProbesAreOpenAndFollowTheStoreAndTheDrain(t *testing.T) {
	cfg, store := config.Default(), &failingStore{Store: memory.New().Join()}
	cfg.Auth.Tokens = []config.Token{{Token: "the-token-of-alice", User: "alice"}}
	proxy := servertest.Start(t, server.Options{Config: cfg, Store: store})
	wantGet(t, proxy, "/readyz", 200, "ok")
	store.full.Store(true)
	wantGet(t, proxy, "/readyz", 503, "store unavailable")
	wantGet(t, proxy, "/metrics", 200, "dragoman_store_up 0", "dragoman_draining 0")
	store.full.Store(false)
	proxy.Drain()
	wantGet(t, proxy, "/readyz", 503, "draining")
	wantGet(t, proxy, "/healthz", 200, "ok")
	if metrics := wantGet(t, proxy, "/metrics", 200, "dragoman_store_up 1", "dragoman_draining 1"); strings.Contains(metrics, "refusals") {
		t.Error("probes are counted as refusals")
	}
}

func TestEarlyRefusalsSpeakThePathsDialect(t *testing.T) {
	const page = "https://app.example.com"
	cfg := config.Default()
	cfg.Limits.BodySize, cfg.Timeouts.ReadBody, cfg.CORS.Origins = 100, 20*time.Millisecond, []string{page}
	proxy := servertest.Start(t, server.Options{Config: cfg, Dialects: dialects.All()})
	for path, shape := range map[string]string{
		"/sse/talk": `{"detail":"`, "/api/cb/x": `{"detail":"`, "/api/chat/begin?a=b": `{"error":"`,
		"/v1/agent/walks": `{"error":{"code":"`, "/chat/agui/brook": `{"error":{"code":"`, "/apiary": `{"error":{"code":"`,
	} {
		for want, rest := range map[int]string{
			404: "Content-Length: 0\r\n\r\n",
			413: "Content-Length: 101\r\n\r\n",
			431: "Cookie: " + strings.Repeat("a", 33<<10) + "\r\n\r\n",
		} {
			status, header, body := exchange(t, proxy, fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nOrigin: %s\r\n%s", path, page, rest))
			if status != want || !strings.HasPrefix(body, shape) {
				t.Errorf("%s: got %d %s, want %d %s", path, status, body, want, shape)
			}
			if (want == 404 || want == 413) && header.Get("Access-Control-Allow-Origin") != page {
				t.Errorf("%s: the page cannot read its %d", path, status)
			}
		}
	}
	// Only a route reads a body, so only there can it come too slowly.
	for path, shape := range map[string]string{"/sse/chat?stream_id=a": `{"detail":"`, "/api/chat/start": `{"error":"`, "/v1/agent/runs": `{"error":{"code":"`} {
		status, _, body := exchange(t, proxy, "POST "+path+" HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{")
		if status != 408 || !strings.HasPrefix(body, shape) {
			t.Errorf("%s: got %d %s, want 408 %s", path, status, body, shape)
		}
	}
	wantGet(t, proxy, "/metrics", 200, `{status="404"} 6`, `{status="408"} 3`, `{status="413"} 6`, `{status="431"} 6`)
}

func TestEachRefusalOfARouteCountsOnce(t *testing.T) {
	proxy := servertest.Start(t, server.Options{Dialects: []plug.Dialect{{Mount: func(h *downstreams.Host) {
		h.Add(downstreams.API{Routes: []downstreams.Route{
			{Method: "GET", Path: "/rendered", Handle: func(c *downstreams.Call) error { return c.Status(409).JSON("busy") }},
			{Method: "GET", Path: "/returned", Handle: func(*downstreams.Call) error { return &core.Error{Code: core.CodeDraining} }},
			{Method: "GET", Path: "/failed", Handle: func(*downstreams.Call) error { return errors.New("private") }},
			{Method: "GET", Path: "/panicked", Handle: func(*downstreams.Call) error { panic("private") }},
		}})
	}}}})
	wantGet(t, proxy, "/rendered", 409, "busy")
	wantGet(t, proxy, "/returned", 503, `"status":"draining"`)
	if bodies := wantGet(t, proxy, "/failed", 500, "internal") + wantGet(t, proxy, "/panicked", 500, "internal"); strings.Contains(bodies, "private") {
		t.Errorf("a cause reached the client: %s", bodies)
	}
	wantGet(t, proxy, "/metrics", 200, `{status="409"} 1`, `{status="503"} 1`, `{status="500"} 2`)
}
