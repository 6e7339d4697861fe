// Package server puts the proxy together: store, engine, gate, the dialects'
// routes and the port. It is given its dialects and imports none.
package server

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"google.golang.org/grpc"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/gate"
	"github.com/dragoman/dragoman/internal/plug"
	"github.com/dragoman/dragoman/internal/web"
)

// Store is a journal with its cluster.
type Store interface {
	core.Journal
	core.Cluster
	Close() error
}

// Options is what a server is built from.
type Options struct {
	Config   *config.Config
	Dialects []plug.Dialect
	// TableUpstream makes the client of a dialect that only a table defines.
	TableUpstream plug.NewUpstream
	// Routes are agents inside the process. They follow the configured upstreams.
	Routes []core.Route
	// Store, if set, replaces the one that Config describes. The server closes it.
	Store Store
	Log   zerolog.Logger
}

// Server is one replica of the proxy.
type Server struct {
	options Options
	config  atomic.Pointer[config.Config]
	store   Store
	health  func() error
	host    *plug.Host
	web     *web.Server

	mu        sync.Mutex
	onClose   []func()
	upstreams []io.Closer
}

// New opens the store and builds the routes. ctx bounds only that.
func New(ctx context.Context, o Options) (*Server, error) {
	s := &Server{options: o, store: o.Store, health: func() error { return nil }}
	s.config.Store(o.Config)
	settings, err := s.settings(o.Config)
	if err != nil {
		return nil, err
	}
	admission, err := gate.New(o.Config, o.Log)
	if err != nil {
		return nil, err
	}
	serverTLS, err := o.Config.TLS.Build()
	if err != nil {
		return nil, err
	}
	if s.store == nil {
		if s.store, s.health, err = openStore(ctx, o.Config, o.Log); err != nil {
			return nil, err
		}
	}
	engine, err := core.New(core.Options{Journal: s.store, Cluster: s.store, Settings: settings, Log: o.Log, Health: s.health})
	if err != nil {
		return nil, errors.Join(err, s.store.Close())
	}
	rpc := grpc.NewServer()
	limits, timeouts := o.Config.Limits, o.Config.Timeouts
	webOptions := web.Options{
		TLS: serverTLS, GRPC: rpc, BodyLimit: int(limits.BodySize), Logger: o.Log,
		HeaderTimeout: timeouts.ReadHeader, BodyTimeout: timeouts.ReadBody, Stall: timeouts.Stall,
	}
	s.host = &plug.Host{
		App: web.NewApp(webOptions), GRPC: rpc, Engine: engine, Gate: admission, Cluster: s.store, Journal: s.store,
		Log: o.Log, Config: s.config.Load, OnClose: func(f func()) { s.onClose = append(s.onClose, f) },
	}
	s.host.App.Use(admission.CORS)
	s.mountProbes()
	for _, dialect := range o.Dialects {
		if dialect.Mount != nil {
			dialect.Mount(s.host)
		}
	}
	s.web = web.NewServer(s.host.App, webOptions)
	return s, nil
}

// Host gives access to the engine and the routes. Add routes before Serve.
func (s *Server) Host() *plug.Host { return s.host }

// Serve answers on a listener until Shutdown.
func (s *Server) Serve(listener net.Listener) error { return s.web.Serve(listener) }

// Reload switches tables, upstreams, auth and limits for what starts from now
// on. After an error nothing has changed.
func (s *Server) Reload(cfg *config.Config) error {
	settings, err := s.settings(cfg)
	if err == nil {
		err = s.host.Gate.Reload(cfg)
	}
	if err == nil {
		s.host.Engine.Configure(settings)
		s.config.Store(cfg)
	}
	return err
}

// flushTime is what clients get to read their endings before the port closes.
const flushTime = 2 * time.Second

// Shutdown refuses new work and keeps the port open until the live runs have
// ended or ctx has. It hands the rest over, and releases everything.
func (s *Server) Shutdown(ctx context.Context) error {
	s.host.Gate.Drain()
	s.host.Engine.Drain(ctx)
	s.host.Engine.Close()
	for _, f := range s.onClose {
		f()
	}
	flushing, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTime)
	defer cancel()
	_ = s.web.Shutdown(flushing) // a client that is still there is cut, and can resume
	s.host.GRPC.Stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	var errs []error
	for _, upstream := range s.upstreams {
		errs = append(errs, upstream.Close())
	}
	return errors.Join(append(errs, s.store.Close())...)
}
