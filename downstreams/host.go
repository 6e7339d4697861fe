package downstreams

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"google.golang.org/grpc"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/internal/server/hosting"
	"github.com/dragoman/dragoman/mapping"
)

// Host is the server as a dialect sees it. Call Add, AddFromTables and OnClose
// only while the dialect is mounted. The other methods are goroutine-safe.
type Host struct {
	// Engine has sessions and runs. Start a run with [Call.Start] or [Host.Start], which apply the limits.
	Engine *core.Engine
	// Cluster and Journal are the engine's. A dialect's topics and keys start with its name.
	Cluster core.Cluster
	Journal core.Journal
	// GRPC takes services, which share the port. Each must call [Host.Verify] itself.
	GRPC *grpc.Server
	Log  zerolog.Logger

	parts   hosting.Parts
	router  router
	onClose []func()
	ctx     context.Context
	stop    context.CancelFunc
	tasks   sync.WaitGroup
}

// NewHost is for the proxy's server, and cannot be called from another module.
func NewHost(parts hosting.Parts) (*Host, hosting.Router) {
	h := &Host{Engine: parts.Engine, Cluster: parts.Cluster, Journal: parts.Journal, GRPC: parts.GRPC, Log: parts.Log, parts: parts}
	h.ctx, h.stop = context.WithCancel(context.Background())
	h.router.host = h
	h.router.fromTables.Store(new([]*route))
	return h, &h.router
}

// Add declares routes. Where two match a request, the earlier wins. One that is
// malformed, or that could never win, keeps the server from starting.
func (h *Host) Add(api API) { h.router.declared = append(h.router.declared, routesOf(api)...) }

// AddFromTables declares routes that depend on the tables. apis is called at
// the start and for each reload, which a route that [Host.Add] would refuse fails.
func (h *Host) AddFromTables(apis func(*mapping.Set) []API) {
	h.router.tableAPIs = append(h.router.tableAPIs, apis)
}

// APIs returns all that is served now. Each route has its API's access in its own.
func (h *Host) APIs() (all []API) {
	var last *API
	for _, r := range h.router.all() {
		if r.api != last {
			last = r.api
			all = append(all, *last)
			all[len(all)-1].Routes = nil
		}
		api := &all[len(all)-1]
		api.Routes = append(api.Routes, r.Route)
	}
	return all
}

// Tables returns the tables in force.
func (h *Host) Tables() *mapping.Set { return h.Engine.Settings().Pin.(*mapping.Set) }

// Table is a dialect's table as of a run's start.
func (h *Host) Table(dialect string, run core.RunInfo) *mapping.Table {
	if tables, ok := run.Pin.(*mapping.Set); ok {
		return tables.Table(dialect)
	}
	return h.Tables().Table(dialect)
}

// Shaped reports whether a dialect's stream is shaped. detail is what the
// client asked for, as in [Call.Detail]: full, shaped or nothing.
func (h *Host) Shaped(dialect, detail string) bool {
	return detail == "shaped" || detail != "full" && slices.Contains(h.parts.Config().Shaping, dialect)
}

// Draining reports whether the server is shutting down, and so starts no new runs.
func (h *Host) Draining() bool { return h.parts.Admission.Draining() }

// DrainStarted is closed when the server begins to shut down.
func (h *Host) DrainStarted() <-chan struct{} { return h.parts.Admission.DrainStarted() }

// OnClose registers a function that runs after the last run has ended or been
// handed over. It must end the streams that no run's ending closes.
func (h *Host) OnClose(f func()) { h.onClose = append(h.onClose, f) }

// Context ends when the functions of [Host.OnClose] have returned.
func (h *Host) Context() context.Context { return h.ctx }

// Go runs a task that the server's shutdown waits for. It must return when [Host.Context] ends.
func (h *Host) Go(task func()) { h.tasks.Go(task) }

// Sleep reports whether d passed before [Host.Context] ended.
func (h *Host) Sleep(d time.Duration) bool { return clock.Sleep(h.ctx, d) }
