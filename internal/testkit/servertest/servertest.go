// Package servertest runs a whole proxy on loopback for a test.
package servertest

import (
	"context"
	"net"
	"testing"

	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/store/memory"
)

// Proxy is a running server.
type Proxy struct {
	*server.Server
	// URL is http://127.0.0.1:PORT.
	URL string
	// Stop shuts it down without waiting for runs. The end of the test does so too.
	Stop func()
}

// Start serves until the test ends. Config and Store default to the default
// configuration and a store in memory. For replicas, give each a Join of one memory.
func Start(t testing.TB, o server.Options) *Proxy {
	t.Helper()
	if o.Config == nil {
		o.Config = config.Default()
	}
	if o.Store == nil {
		o.Store = memory.New().Join()
	}
	s, err := server.New(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error, 1)
	go func() { served <- s.Serve(listener) }()
	stopped := false
	stop := func() {
		if stopped {
			return
		}
		stopped = true
		now, cancel := context.WithCancel(context.Background())
		cancel()
		if err := s.Shutdown(now); err != nil {
			t.Errorf("shutting down: %v", err)
		}
		if err := <-served; err != nil {
			t.Errorf("serving: %v", err)
		}
	}
	t.Cleanup(stop)
	return &Proxy{Server: s, URL: "http://" + listener.Addr().String(), Stop: stop}
}

// Config is the default configuration with upstreams given as DIALECT=URL.
func Config(t testing.TB, upstreams ...string) *config.Config {
	t.Helper()
	cfg := config.Default()
	var all []config.Upstream
	for _, text := range upstreams {
		upstream, err := config.ParseUpstream(text)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, upstream)
	}
	cfg.AddUpstreams(all...)
	return cfg
}

// Routes lists the routes that are served.
func (p *Proxy) Routes() (all []downstreams.Route) {
	for _, api := range p.Host().APIs() {
		all = append(all, api.Routes...)
	}
	return all
}
