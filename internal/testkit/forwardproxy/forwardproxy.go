// Package forwardproxy is an HTTP proxy for tests. It leads every request to one local server, whatever host is asked for.
package forwardproxy

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
)

// Host is a name that only the proxy can reach. Its first label is too long for DNS, so no lookup is ever sent.
const Host = "agent-with-a-name-that-is-longer-than-any-label-which-dns-carries.invalid"

// Password is that of the proxy's one user.
const Password = "p@ss/word"

// Proxy refuses a request without its credentials.
type Proxy struct {
	*httptest.Server
	target string

	mu    sync.Mutex
	asked []string
}

// Start runs a proxy for the server at a URL. Its URL, credentials included, becomes the one proxy variable that is set.
func Start(t *testing.T, variable, server string, start func(http.Handler) *httptest.Server) *Proxy {
	_, target, _ := strings.Cut(server, "://")
	p := &Proxy{target: target}
	p.Server = start(p)
	t.Cleanup(p.Close)
	for _, name := range []string{"HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"} {
		t.Setenv(name, "")
		t.Setenv(strings.ToLower(name), "")
	}
	t.Setenv(variable, strings.Replace(p.URL, "//", "//"+url.UserPassword("ops", Password).String()+"@", 1))
	return p
}

// Asked lists the method and host of each request so far, without repeats.
func (p *Proxy) Asked() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(p.asked))), ", ")
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	p.asked = append(p.asked, r.Method+" "+r.URL.Host)
	p.mu.Unlock()
	credentials := http.Request{Header: http.Header{"Authorization": r.Header["Proxy-Authorization"]}}
	switch _, password, _ := credentials.BasicAuth(); {
	case password != Password:
		w.WriteHeader(http.StatusProxyAuthRequired)
	case r.Method == http.MethodConnect:
		p.tunnel(w)
	default:
		rewrite := func(r *httputil.ProxyRequest) { r.Out.URL.Host = p.target }
		(&httputil.ReverseProxy{Rewrite: rewrite, Transport: &http.Transport{DisableKeepAlives: true}}).ServeHTTP(w, r)
	}
}

func (p *Proxy) tunnel(w http.ResponseWriter) {
	far, err := net.Dial("tcp", p.target)
	if err != nil {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	defer far.Close()
	near, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	_, _ = io.WriteString(near, "HTTP/1.1 200 Connection established\r\n\r\n")
	go func() {
		_, _ = io.Copy(near, far)
		_ = near.Close()
	}()
	_, _ = io.Copy(far, buffered)
}
