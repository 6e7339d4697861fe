package admission

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/gofiber/fiber/v2"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m, leaks.FiberWorkers) }

const listedOrigin = "https://app.example.com"

func open() *config.Config {
	cfg := config.Default()
	cfg.CORS.Origins = []string{"https://App.example.com:443/"}
	cfg.Hosts = []string{"Chat.example.com", "*.svc"}
	return cfg
}

func guarded() *config.Config {
	cfg := open()
	cfg.Auth.Tokens = []config.Token{
		{Token: "a", Tenant: "acme", User: "alice", Tenants: []string{"zeta"}},
		{Token: "b", Tenant: "zeta", User: "bob"},
		{Token: "c", User: "carol"},
	}
	return cfg
}

func newController(t testing.TB, cfg *config.Config) *Controller {
	t.Helper()
	a, err := New(cfg, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	return a
}

// site is a dialect in miniature: each route answers with the caller's name, or with the code of the refusal.
type site struct {
	*Controller
	t    *testing.T
	host string
}

func serve(t *testing.T, cfg *config.Config) site {
	a := newController(t, cfg)
	app := fiber.New(fiber.Config{DisableStartupMessage: true, ErrorHandler: func(c *fiber.Ctx, err error) error {
		refusal, ok := errors.AsType[*Refusal](err)
		if !ok {
			return fiber.DefaultErrorHandler(c, err)
		}
		if refusal.RetryAfter > 0 {
			c.Set("Retry-After", refusal.RetryAfter.String())
		}
		return c.Status(refusal.Status).SendString(refusal.Code)
	}})
	app.Use(a.CORS)
	for path, from := range map[string]Sources{
		"/plain": Headers, "/any": Query | KDCubeCookies | HermesCookie, "/cancel": HermesCookie | Write,
	} {
		app.All(path, func(c *fiber.Ctx) error {
			id, err := a.Identify(c, from)
			if err != nil {
				return err
			}
			id = id.InTenant(c.Query("tenant"))
			return c.SendString(id.Tenant + "/" + id.User)
		})
	}
	app.All("/public", a.Browser)
	app.Post("/login", func(c *fiber.Ctx) error { return a.Login(c, c.Query("password")) })
	app.Post("/logout", a.Logout)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = app.Listener(listener) }()
	t.Cleanup(func() { _ = app.Shutdown(); _ = listener.Close() })
	return site{a, t, listener.Addr().String()}
}

// expect sends "METHOD PATH|Header: value|...", compares "STATUS BODY", and returns the response's headers.
func (s site) expect(request, want string) http.Header {
	s.t.Helper()
	lines := strings.Split(request, "|")
	method, path, _ := strings.Cut(lines[0], " ")
	r, err := http.NewRequest(method, "http://"+s.host+path, nil)
	if err != nil {
		s.t.Fatal(err)
	}
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		r.Header.Add(name, value)
	}
	r.Host, r.Close = r.Header.Get("Host"), true
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		s.t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	if got := strings.TrimSpace(fmt.Sprintf("%d %s", response.StatusCode, body)); got != want {
		s.t.Errorf("%s gave %q, want %q", request, got, want)
	}
	return response.Header
}

func TestCheckListen(t *testing.T) {
	for address, loopback := range map[string]bool{
		"127.0.0.1:1": true, "127.1.2.3:1": true, "[::1]:1": true, "localhost:1": true,
		":1": false, "0.0.0.0:1": false, "[::]:1": false, "192.0.2.1:1": false, "localhost.example.com:1": false,
	} {
		bare, meant, safe := open(), open(), guarded()
		bare.Listen, meant.Listen, safe.Listen, meant.Auth.AllowAnonymous = address, address, address, true
		if (CheckListen(bare) == nil) != loopback || CheckListen(meant) != nil || CheckListen(safe) != nil {
			t.Errorf("%s: no auth %v, allowed %v, auth %v", address, CheckListen(bare), CheckListen(meant), CheckListen(safe))
		}
	}
}

func TestReload(t *testing.T) {
	exposed := guarded()
	exposed.Listen = ":8080" // Only the controller sees this; the test serves on loopback.
	s := serve(t, exposed)
	broken := guarded()
	broken.Auth.Tokens, broken.CORS.Origins = broken.Auth.Tokens[1:], []string{"*"}
	for _, cfg := range []*config.Config{open(), broken} {
		if s.Reload(cfg) == nil {
			t.Error("a bad configuration was taken")
		}
		s.expect("GET /plain", "401 unauthorized")
		s.expect("GET /plain|Authorization: Bearer a", "200 acme/alice")
	}
	broken.CORS.Origins, broken.Limits.Attachments = nil, 3
	if err := s.Reload(broken); err != nil || s.Limits().Attachments != 3 {
		t.Errorf("got %v and %+v", err, s.Limits())
	}
	s.expect("GET /plain|Authorization: Bearer a", "401 unauthorized")
	s.expect("GET /plain|Authorization: Bearer b", "200 zeta/bob")
}
