// Package remote is the HTTP/1.1 and WebSocket client toward agents.
//
// A request is never sent twice. A connection is reused only within a second
// of a successful response that was read to its end. A stream is read on the
// caller's goroutine, straight from the socket, without allocating per event.
// Only the configured server is ever contacted, directly or through the proxy
// that the environment names, and redirects elsewhere are not followed. Each user
// has cookies of their own. Errors hold no credentials and no query.
package remote

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/net/http/httpproxy"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/defaults"
)

const (
	// connectTimeout limits dialing and the TLS handshake.
	connectTimeout = 5 * time.Second
	userAgent      = "dragoman"
)

// Options describes one agent.
type Options struct {
	// URL is the base of every request; its path and query are kept. The scheme
	// is http, ws or grpc, or one of those with s. A user and password become Basic authorization.
	URL string
	// Headers go with every request.
	Headers map[string]string
	// CallerHeaders go with every request for a caller, with {tenant}, {user} and {roles} filled in.
	CallerHeaders map[string]string
	// ForwardToken passes the caller's tokens on, as Authorization and X-ID-Token.
	ForwardToken bool
	// TLS replaces the default settings for https and wss.
	TLS *tls.Config
	// EventSize limits an event, a WebSocket message and a JSON reply. The default is 16 MiB.
	EventSize int
}

// Client talks to one agent. It is goroutine-safe, and its idle connections close by themselves.
type Client struct {
	base          *url.URL
	headers       http.Header
	callerHeaders map[string]string
	forwardToken  bool
	tls           *tls.Config
	eventSize     int
	jars          *lru.Cache[User, *jar]
	proxyFor      func(*url.URL) (*url.URL, error)
	proxyTLS      *tls.Config // nil for the system's roots
	pool          pool
}

// New checks the options. It does not contact the agent.
func New(options Options) (*Client, error) {
	base, err := parseBase(options.URL)
	if err != nil {
		return nil, err
	}
	jars, _ := lru.New[User, *jar](maxJars) // fails only for a size below 1
	client := &Client{
		base:          base,
		headers:       http.Header{},
		callerHeaders: options.CallerHeaders,
		forwardToken:  options.ForwardToken,
		tls:           tlsFor(base, options.TLS),
		eventSize:     cmp.Or(max(options.EventSize, 0), defaults.EventSize),
		jars:          jars,
		proxyFor:      httpproxy.FromEnvironment().ProxyFunc(),
	}
	if base.User != nil {
		client.headers.Set("Authorization", basicAuthorization(base.User))
		base.User = nil
	}
	for name, value := range options.Headers {
		client.headers.Set(name, value)
	}
	if err := checkHeader(client.headers); err != nil {
		return nil, err
	}
	return client, nil
}

func parseBase(raw string) (*url.URL, error) {
	base, err := url.Parse(raw)
	if err != nil {
		// The parser's message would quote the URL, password included.
		return nil, errors.New("the URL is malformed: write it like http://host:port/prefix")
	}
	switch base.Scheme {
	case "http", "ws", "grpc":
		base.Scheme = "http"
	case "https", "wss", "grpcs":
		base.Scheme = "https"
	default:
		return nil, errors.New("the URL must start with http:// or https://")
	}
	if base.Hostname() == "" {
		return nil, errors.New("the URL has no host")
	}
	base.Fragment, base.RawFragment = "", ""
	return base, nil
}

func tlsFor(base *url.URL, given *tls.Config) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if given != nil {
		config = given.Clone()
	}
	config.ServerName = cmp.Or(config.ServerName, base.Hostname())
	config.NextProtos = []string{"http/1.1"}
	if config.ClientSessionCache == nil {
		config.ClientSessionCache = tls.NewLRUClientSessionCache(4)
	}
	return config
}

// URL returns a copy of the base URL, as http or https and without its user.
func (c *Client) URL() *url.URL {
	base := *c.base
	return &base
}

// Address returns the agent's host and port.
func (c *Client) Address() string { return address(c.base) }

// TLSConfig returns TLS settings for another protocol's dialer, or nil for a cleartext URL.
func (c *Client) TLSConfig() *tls.Config {
	if c.base.Scheme != "https" {
		return nil
	}
	config := c.tls.Clone()
	config.NextProtos = nil
	return config
}

// EventSize returns the size limit of one event.
func (c *Client) EventSize() int { return c.eventSize }

// ForwardsToken reports whether the agent may see the caller's tokens.
func (c *Client) ForwardsToken() bool { return c.forwardToken }

// Header returns the headers that go with every request for caller, who may be nil.
func (c *Client) Header(caller *core.Caller) http.Header {
	header := c.headers.Clone()
	if caller == nil {
		return header
	}
	for name, value := range caller.Headers {
		if header.Get(name) == "" {
			header.Set(name, value)
		}
	}
	c.nameCaller(header, caller)
	c.forwardTokens(header, caller)
	return header
}

func (c *Client) forwardTokens(header http.Header, caller *core.Caller) {
	if c.forwardToken && caller.Token != "" {
		header.Set("Authorization", "Bearer "+caller.Token)
	}
	if c.forwardToken && caller.IDToken != "" {
		header.Set("X-ID-Token", caller.IDToken)
	}
}

func address(target *url.URL) string {
	port := "80"
	if target.Scheme == "https" {
		port = "443"
	}
	return net.JoinHostPort(target.Hostname(), cmp.Or(target.Port(), port))
}
