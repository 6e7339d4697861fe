// Package mock serves a simulated agent in one dialect. It is a whole server in
// front of a script, so it has every transport and control of that dialect.
package mock

import (
	"cmp"
	"context"
	"net"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scenario"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/store/memory"
)

// Everything is in memory, so little is kept, and not for long.
const (
	retention    = 10 * time.Minute
	keptSessions = 1000
)

// Options describe a mock.
type Options struct {
	// Server has the dialect to mount, and a configuration, which New adjusts.
	Server server.Options
	// Scenario says what is played. With a Recording only its pace counts.
	Scenario  scenario.Options
	Recording scenario.Recording
	// RecordedIn is the recording's dialect. If the mock speaks it too, unknown fields pass through.
	RecordedIn string
	// Sessions is how many sessions are kept; 0 is 1000.
	Sessions int
}

// Mock is a server whose only upstream is a script.
type Mock struct {
	*server.Server
	cutter   cutter
	sessions *lru.Cache[session, struct{}]
	deleting sync.WaitGroup
}

type session struct {
	owner core.Principal
	id    string
}

// New builds a mock. ctx bounds only that.
func New(ctx context.Context, o Options) (m *Mock, err error) {
	m = new(Mock)
	if m.sessions, err = lru.NewWithEvict(cmp.Or(o.Sessions, keptSessions), m.forget); err != nil {
		return nil, err
	}
	o.Scenario.Cut = m.cutter.newMark
	route := scripted.New(scenario.Script(o.Scenario)).Route("mock")
	if o.Recording != nil {
		route = core.Route{Name: "mock", Dialect: o.RecordedIn, Upstream: scripted.New(o.Recording.Script(o.Scenario.Pace))}
	}
	cfg := o.Server.Config
	cfg.Retention = config.Retention{Completed: retention, Failed: retention}
	if admission.CheckListen(cfg) != nil { // no real agent stands behind it, so it may face a network
		cfg.Auth.AllowAnonymous, cfg.Hosts = true, []string{"*"}
	}
	o.Server.Routes, o.Server.Store = []core.Route{route}, memory.New().Join()
	o.Server.OnRunEnd = func(run core.RunInfo) { m.sessions.Add(session{run.Principal, run.Session}, struct{}{}) }
	if m.Server, err = server.New(ctx, o.Server); err != nil {
		return nil, err
	}
	return m, nil
}

// forget deletes a session that has not been used for longest, unless it is in use again.
func (m *Mock) forget(old session, _ struct{}) {
	m.deleting.Go(func() {
		engine, ctx := m.Host().Engine, context.Background()
		if found, err := engine.Session(ctx, old.owner, old.id); err == nil && found.Active == "" {
			_ = engine.DeleteSession(ctx, old.owner, old.id) // retention gets what this misses
		}
	})
}

// Serve answers on a listener until Shutdown.
func (m *Mock) Serve(listener net.Listener) error {
	return m.Server.Serve(cuttingListener{listener, &m.cutter})
}

// Shutdown is that of the server.
func (m *Mock) Shutdown(ctx context.Context) error {
	defer m.deleting.Wait()
	return m.Server.Shutdown(ctx)
}
