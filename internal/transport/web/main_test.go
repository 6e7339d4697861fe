package web_test

import (
	"bufio"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"math/big"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

// patience only bounds a test that is failing.
const patience = 30 * time.Second

func TestMain(m *testing.M) { leaks.Main(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func receive[T any](t testing.TB, from <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-from:
	case <-time.After(patience):
		t.Fatal("timed out")
	}
	return v
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %#v, want %#v", got, want)
	}
}

func contains(t testing.TB, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Fatalf("no %q in %q", part, text)
	}
}

// expect reads exactly the wanted bytes.
func expect(t testing.TB, r io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(r, got); string(got) != want {
		t.Fatalf("read %q (%v), want %q", got[:n], err, want)
	}
}

func text(t testing.TB, r io.Reader) string {
	t.Helper()
	all, err := io.ReadAll(r)
	if err != nil {
		t.Fatalf("after %q: %v", all, err)
	}
	return string(all)
}

func data(s string) *event.Frame { return &event.Frame{Data: []byte(s)} }

var certificate = sync.OnceValue(func() tls.Certificate {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}
})

func trust() *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(certificate().Leaf)
	return &tls.Config{RootCAs: roots}
}

type protocol struct {
	name       string
	tls, http2 bool
}

var (
	plain  = protocol{name: "http1"}
	secure = protocol{name: "http1+tls", tls: true}
	h2c    = protocol{name: "h2c", http2: true}
	h2     = protocol{name: "h2", tls: true, http2: true}
)

func overEachProtocol(t *testing.T, test func(*testing.T, protocol)) {
	t.Parallel()
	for _, p := range []protocol{plain, secure, h2c, h2} {
		t.Run(p.name, func(t *testing.T) { test(t, p) })
	}
}

// site is a running server and a client for it.
type site struct {
	t         testing.TB
	server    *web.Server
	client    *http.Client
	addr, url string
}

// start serves the handler at every path.
func (p protocol) start(t testing.TB, options web.Options, handler fiber.Handler) *site {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	s := &site{t: t, addr: listener.Addr().String(), url: "http://" + listener.Addr().String()}
	if p.tls {
		options.TLS = &tls.Config{Certificates: []tls.Certificate{certificate()}}
		s.url = "https://" + s.addr
	}
	app := web.NewApp(options)
	app.All("/*", handler)
	s.server = web.NewServer(app, options)
	served := make(chan error, 1)
	go func() { served <- s.server.Serve(listener) }()

	var protocols http.Protocols
	protocols.SetHTTP1(!p.http2)
	protocols.SetHTTP2(p.http2)
	protocols.SetUnencryptedHTTP2(p.http2)
	s.client = &http.Client{Timeout: patience, Transport: &http.Transport{Protocols: &protocols, TLSClientConfig: trust()}}
	t.Cleanup(func() {
		s.client.CloseIdleConnections()
		s.server.Close()
		equal(t, receive(t, served), nil)
	})
	return s
}

// reply is a response that is closed when the test ends.
type reply struct{ *http.Response }

func (s *site) do(method, path string, body io.Reader, header ...string) reply {
	s.t.Helper()
	request := must(http.NewRequest(method, s.url+path, body))
	for i := 0; i < len(header); i += 2 {
		request.Header.Add(header[i], header[i+1])
	}
	response, err := s.client.Do(request)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { response.Body.Close() })
	return reply{response}
}

func (s *site) get(path string) reply { return s.do(http.MethodGet, path, nil) }

// raw sends bytes on a new plain connection.
func (s *site) raw(request string) (net.Conn, *bufio.Reader) {
	conn := must(net.Dial("tcp", s.addr))
	s.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	must(io.WriteString(conn, request))
	return conn, bufio.NewReader(conn)
}

func readHeader(r *bufio.Reader) (header string) {
	for !strings.HasSuffix(header, "\r\n\r\n") {
		header += must(r.ReadString('\n'))
	}
	return header
}

// streams hands the test each stream that is opened, and the steps of its end.
type streams struct {
	options web.SSEOptions
	opened  chan wire.Conn
	ends    chan string
}

func newStreams() *streams {
	return &streams{opened: make(chan wire.Conn, 8), ends: make(chan string, 16)}
}

func (s *streams) handle(c *fiber.Ctx) error {
	if c.Path() == "/ping" {
		return c.SendString("pong")
	}
	web.OnDone(c, func() { s.ends <- "done" })
	c.Set("Run-Id", "r1")
	return web.SSE(c, s.options, func(conn wire.Conn) func() {
		s.opened <- conn
		return func() { s.ends <- "closed" }
	})
}

func (s *streams) awaitEnd(t testing.TB) {
	t.Helper()
	equal(t, receive(t, s.ends), "closed")
	equal(t, receive(t, s.ends), "done")
}
