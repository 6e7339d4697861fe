package remote

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
)

type echoed struct {
	Method, URI, Body string
	Header            http.Header
}

func echo(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	w.Header().Set("Set-Cookie", r.URL.Query().Get("set"))
	_ = json.NewEncoder(w).Encode(echoed{r.Method, r.RequestURI, string(body), r.Header})
}

func call(t *testing.T, client *Client, request Request) (seen echoed) {
	t.Helper()
	if err := client.Call(t.Context(), request, &seen); err != nil {
		t.Fatal(err)
	}
	return seen
}

func TestRequestShape(t *testing.T) {
	base := strings.Replace(serve(t, echo), "//", "//ann:pw@", 1)
	client := newClient(t, Options{URL: base + "/pre%2Ffix/?key=1", Headers: map[string]string{"x-fixed": "yes"}})
	seen := call(t, client, Request{Path: "/runs/" + url.PathEscape("a/b") + "/é ?", Query: url.Values{"q": {"x&y"}}, JSON: []int{1}})
	if seen.Method != http.MethodPost || seen.Body != "[1]" || seen.URI != "/pre%2Ffix/runs/a%2Fb/%C3%A9%20%3F?key=1&q=x%26y" {
		t.Errorf("got %+v", seen)
	}
	for name, want := range map[string]string{"Content-Length": "3", "Content-Type": "application/json", "X-Fixed": "yes", "Authorization": "Basic YW5uOnB3"} {
		if got := seen.Header.Get(name); got != want {
			t.Errorf("%s is %q", name, got)
		}
	}
	seen = call(t, client, Request{Method: http.MethodPost})
	if seen.URI != "/pre%2Ffix/?key=1" || seen.Header.Get("Content-Length") != "0" {
		t.Errorf("got %+v", seen)
	}
	if large := strings.Repeat("x", 1<<20); call(t, client, Request{Body: []byte(large)}).Body != large {
		t.Error("a large body changed")
	}
}

func TestCallersTokensGoOnlyWhereForwarded(t *testing.T) {
	request := Request{Caller: &core.Caller{Token: "a", IDToken: "b", Headers: map[string]string{"traceparent": "c"}}}
	for forward, want := range map[bool]string{false: ",,c", true: "Bearer a,b,c"} {
		client := newClient(t, Options{URL: serve(t, echo), ForwardToken: forward})
		h := call(t, client, request).Header
		if got := strings.Join([]string{h.Get("Authorization"), h.Get("X-ID-Token"), h.Get("Traceparent")}, ","); got != want {
			t.Errorf("forward %v: got %q", forward, got)
		}
	}
}

func TestBadRequestsAreNotSent(t *testing.T) {
	client := newClient(t, Options{URL: serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request arrived") })})
	for _, request := range []Request{{Path: "/a/../b"}, {Path: "/a/%2e%2E%2Fb"}, {Path: "/%zz"}, {Header: http.Header{"A": {"b\r\nC: d"}}}} {
		if client.Call(t.Context(), request, nil) == nil {
			t.Errorf("%+v was accepted", request)
		}
	}
	for _, raw := range []string{"", "localhost:80", "http://", "http://ann:hunter2@[", "ftp://ann:hunter2@localhost"} {
		if _, err := New(Options{URL: raw}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v", raw, err)
		}
	}
}

func TestRedirects(t *testing.T) {
	elsewhere := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("another server was contacted") })
	client := newClient(t, Options{URL: serve(t, func(w http.ResponseWriter, r *http.Request) {
		var status int
		if _, err := fmt.Sscanf(r.URL.Path, "/%d", &status); err != nil {
			echo(w, r)
			return
		}
		http.Redirect(w, r, strings.Replace(r.FormValue("to"), "again", r.RequestURI, 1), status)
	})})
	for _, c := range []struct {
		path, to, body string
		refused        int
	}{
		{"/302", "/new", "", 0}, {"/307", "/new", "{}", 0}, {"/308", "/new", "{}", 0},
		{"/302", "/new", "{}", 302}, {"/307", elsewhere, "", 307}, {"/301", "again", "", 301},
	} {
		var seen echoed
		err := client.Call(t.Context(), Request{Path: c.path, Query: url.Values{"to": {c.to}}, Body: []byte(c.body)}, &seen)
		if StatusOf(err) != c.refused || c.refused == 0 && (seen.URI != c.to || seen.Body != c.body) {
			t.Errorf("%+v: got %+v, %v", c, seen, err)
		}
	}
}

func TestRefusalsQuoteASafeCause(t *testing.T) {
	for body, want := range map[string]string{
		`{"error":{"code":"busy","message":"try later"}}`:         "try later",
		`{"detail":[{"msg":"Field required","input":"private"}]}`: "Field required",
		`{"detail":"bad token top-secret for key=also-secret"}`:   "bad token [hidden] for [hidden]",
		"oops\x1b\nsecond line":                                   "oops",
		"Traceback (most recent call last):\n File":               "",
		"<html>Bad gateway</html>":                                "",
		strings.Repeat("é", 300):                                  strings.Repeat("é", 200) + "…",
	} {
		client := newClient(t, Options{Headers: map[string]string{"Authorization": "Bearer top-secret"}, URL: serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", "7")
			w.WriteHeader(http.StatusTooManyRequests)
			_, _ = io.WriteString(w, body)
		}) + "?key=also-secret"})
		_, err := client.Stream(t.Context(), Request{Path: "/chat"})
		refusal, ok := errors.AsType[*StatusError](err)
		if !ok || refusal.Cause != want || refusal.RetryAfter != 7*time.Second || string(refusal.Body) != body {
			t.Fatalf("%q gave %v", body, err)
		}
		if message := err.Error(); !strings.HasPrefix(message, "GET /chat: the agent answered 429") || strings.Contains(message, "secret") {
			t.Errorf("the message is %q", message)
		}
	}
}

func TestBadReplies(t *testing.T) {
	for response, want := range map[string]string{
		"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<p>":                  "not the expected JSON (text/html)",
		"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n{}":                         "was cut",
		"HTTP/1.1 200 OK\r\n\r\n[" + strings.Repeat("1,", 100):                   "limit is 100 bytes",
		"HTTP/1.1 200 OK\r\nA: " + strings.Repeat("b", maxHeadSize) + "\r\n\r\n": "headers are larger",
		"SSH-2.0-OpenSSH\r\n\r\n":                                                "not valid HTTP",
	} {
		client := answering(t, response)
		client.eventSize = 100
		if err := client.Call(t.Context(), Request{}, new([]int)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAPostIsSentOnce(t *testing.T) {
	var requests atomic.Int32
	client := newClient(t, Options{URL: serveRaw(t, func(net.Conn) { requests.Add(1) })})
	if err := client.Call(t.Context(), Request{JSON: 1}, nil); err == nil || errors.Is(err, ErrUnreachable) || requests.Load() != 1 {
		t.Errorf("%d requests, %v", requests.Load(), err)
	}
}

func TestOpenGivesAnyResponse(t *testing.T) {
	client := answering(t, "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 302 Found\r\nLocation: /b\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n")
	response, err := client.Open(t.Context(), Request{KeepRedirects: true})
	if err != nil {
		t.Fatal(err)
	}
	defer response.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.Status != http.StatusFound || string(body) != "hi" || fmt.Sprint(response.Header) != "map[Location:[/b]]" {
		t.Errorf("got %d %v %q, %v", response.Status, response.Header, body, err)
	}
}

func serveTLS(t *testing.T, handler http.HandlerFunc) Options {
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	return Options{URL: server.URL, TLS: &tls.Config{RootCAs: roots}}
}

func TestTLS(t *testing.T) {
	options := serveTLS(t, echo)
	if seen := call(t, newClient(t, options), Request{Path: "a"}); seen.URI != "/a" {
		t.Errorf("got %+v", seen)
	}
	err := newClient(t, Options{URL: options.URL}).Call(t.Context(), Request{}, nil)
	if !errors.Is(err, ErrUnreachable) || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("an unknown CA gave %v", err)
	}
}

func TestBackoff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		backoff := Backoff{Min: time.Second, Max: 4 * time.Second}
		expect := func(err error, least, most time.Duration) {
			start := time.Now()
			if err := backoff.Wait(t.Context(), err); err != nil || time.Since(start) < least || time.Since(start) > most {
				t.Errorf("waited %v (%v), want %v to %v", time.Since(start), err, least, most)
			}
		}
		for _, seconds := range []time.Duration{1, 2, 4, 4} {
			expect(ErrCut, seconds*time.Second/2, seconds*time.Second)
		}
		expect(fmt.Errorf("wrapped: %w", &StatusError{RetryAfter: time.Minute}), time.Minute, time.Minute)
		backoff.Reset()
		expect(nil, time.Second/2, time.Second)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if err := backoff.Wait(ctx, nil); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}
