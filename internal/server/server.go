// Package server puts the proxy together: store, engine, admission, the dialects'
// routes and the port. It is given its dialects and its store, and imports none.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"google.golang.org/grpc"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/downstreams/sessions"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server/admin"
	"github.com/dragoman/dragoman/internal/server/console"
	"github.com/dragoman/dragoman/internal/server/hosting"
	"github.com/dragoman/dragoman/internal/server/telemetry"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/upstreams"
)

// Store is a journal with its cluster. If it has the method Health() error, readiness follows that.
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
	TableUpstream upstreams.Factory
	// Routes are agents inside the process. They follow the configured upstreams.
	Routes []core.Route
	// Store, if set, replaces the one that Config describes. The server closes it.
	Store Store
	// OpenStore opens the one that Config describes. It is given, so that a test need not link every database.
	OpenStore func(context.Context, *config.Config, zerolog.Logger) (Store, error)
	// OnRunEnd, if set, hears of each run that has ended on this replica or left it. It must not block.
	OnRunEnd func(core.RunInfo)
	// Version goes into metrics and traces.
	Version string
	Log     zerolog.Logger
}

// Server is one replica of the proxy.
type Server struct {
	options   Options
	config    atomic.Pointer[config.Config]
	store     Store
	health    func() error
	admission *admission.Controller
	host      *downstreams.Host
	router    hosting.Router
	web       *web.Server

	telemetry   *telemetry.Telemetry
	certificate atomic.Pointer[tls.Certificate]

	mu        sync.Mutex
	upstreams []io.Closer
}

// New opens the store and builds the routes. ctx bounds only that.
func New(ctx context.Context, o Options) (*Server, error) {
	s := &Server{options: o, store: o.Store, health: func() error { return nil }}
	s.config.Store(o.Config)
	if err := s.build(ctx); err != nil {
		return nil, errors.Join(err, s.release(ctx))
	}
	return s, nil
}

func (s *Server) build(ctx context.Context) error {
	o := &s.options
	settings, err := o.settings(o.Config)
	s.upstreams = o.closers(settings)
	certificate, certificateErr := readCertificate(o.Config)
	var admissionErr error
	s.admission, admissionErr = admission.New(o.Config, o.Log)
	if err := errors.Join(err, certificateErr, admissionErr); err != nil {
		return err
	}
	s.certificate.Store(certificate)
	budget.Process.SetLimit(int64(o.Config.Limits.Memory))
	if s.telemetry, err = telemetry.New(telemetry.Options{Version: o.Version, Tracing: o.Config.Tracing, Log: o.Log}); err != nil {
		return err
	}
	if s.store == nil {
		if s.store, err = o.OpenStore(ctx, o.Config, o.Log); err != nil {
			return err
		}
	}
	if store, ok := s.store.(interface{ Health() error }); ok {
		s.health = store.Health
	}
	engine, err := core.New(core.Options{Journal: s.store, Cluster: s.store, Settings: settings, Log: o.Log, Health: s.health, Observe: s.observe})
	if err != nil {
		return err
	}
	if err := s.mount(engine); err != nil {
		engine.Close()
		s.router.Close()
		return err
	}
	return nil
}

func (s *Server) observe(run core.RunInfo, caller *core.Caller) func(core.Report) {
	reported := s.telemetry.Observe(run, caller)
	if s.options.OnRunEnd == nil {
		return reported
	}
	return func(report core.Report) {
		reported(report)
		s.options.OnRunEnd(run)
	}
}

func (s *Server) mount(engine *core.Engine) error {
	o := &s.options
	s.host, s.router = downstreams.NewHost(hosting.Parts{
		GRPC: grpc.NewServer(), Engine: engine, Cluster: s.store, Journal: s.store, Admission: s.admission,
		Log: o.Log, Config: s.Config, Count: s.telemetry.CountResponse,
	})
	s.mountProbes()
	console.Mount(s.host, o.Dialects, s.Config)
	admin.Mount(s.host)
	sessions.Mount(s.host)
	for _, dialect := range o.Dialects {
		if dialect.Mount != nil {
			dialect.Mount(s.host)
		}
	}
	admin.MountAbout(s.host, o.Version)
	limits, timeouts := o.Config.Limits, o.Config.Timeouts
	webOptions := web.Options{
		TLS: s.serverTLS(), GRPC: s.host.GRPC, BodyLimit: int(limits.BodySize), Logger: o.Log, ErrorHandler: s.router.Refuse,
		HeaderTimeout: timeouts.ReadHeader, BodyTimeout: timeouts.ReadBody, Stall: timeouts.Stall,
	}
	app := web.NewApp(webOptions)
	serveTableRoutes, err := s.router.Prepare(s.host.Tables())
	if err = errors.Join(s.router.Mount(app), err); err != nil {
		return err
	}
	serveTableRoutes()
	s.web = web.NewServer(app, webOptions)
	return nil
}

// Host gives access to the engine and the routes.
func (s *Server) Host() *downstreams.Host { return s.host }

// Config returns the configuration in force.
func (s *Server) Config() *config.Config { return s.config.Load() }

// Drain refuses new runs from now on. Shutdown begins with it.
func (s *Server) Drain() { s.admission.Drain() }

// Serve answers on a listener until Shutdown.
func (s *Server) Serve(listener net.Listener) error { return s.web.Serve(listener) }

// ServeHTTP answers a request of another server.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.web.ServeHTTP(w, r) }

// flushTime is what clients get to read their endings before the port closes,
// and then what the collector gets to take the last spans.
const flushTime = 2 * time.Second

// Shutdown refuses new work and keeps the port open until the live runs have
// ended or ctx has. It hands the rest over, and releases everything.
func (s *Server) Shutdown(ctx context.Context) error {
	s.Drain()
	s.host.Engine.Drain(ctx)
	s.host.Engine.Close()
	s.router.Close()
	flushing, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTime)
	defer cancel()
	_ = s.web.Shutdown(flushing) // a client that is still there is cut, and can resume
	s.host.GRPC.Stop()
	return s.release(ctx)
}

// release closes whatever build has opened.
func (s *Server) release(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := closeAll(s.upstreams)
	if s.store != nil {
		err = errors.Join(err, s.store.Close())
	}
	if s.telemetry != nil {
		flushing, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTime)
		defer cancel()
		s.telemetry.Close(flushing)
	}
	return err
}
