// Package hosting is what passes between the server and the kit in package
// downstreams. It is private, so that neither Fiber nor the configuration is
// part of what the kit promises.
package hosting

import (
	"github.com/gofiber/fiber/v2"
	"github.com/rs/zerolog"
	"google.golang.org/grpc"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/mapping"
)

// Parts are what the server gives the kit.
type Parts struct {
	GRPC      *grpc.Server
	Engine    *core.Engine
	Cluster   core.Cluster
	Journal   core.Journal
	Admission *admission.Controller
	Log       zerolog.Logger
	// Config returns the configuration in force.
	Config func() *config.Config
	// Count is told the status of each response, but for those of probes.
	Count func(status int)
}

// Router is what the kit gives the server.
type Router interface {
	// Mount puts the routes that have been declared on an app.
	Mount(app *fiber.App) error
	// Prepare makes the routes that tables define. They are served once commit is called.
	Prepare(tables *mapping.Set) (commit func(), err error)
	// Refuse answers a request that no route has: its path is unknown, or it
	// was turned down before routing, or its route panicked.
	Refuse(c *fiber.Ctx, err error) error
	// Close ends what the dialects have running.
	Close()
}
