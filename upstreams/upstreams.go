// Package upstreams is the kit for calling an agent: a [Client] for its HTTP
// and WebSocket routes, and a [Pump] that feeds its frames to the core. The
// built-in upstreams, in the folders below, are written with it.
package upstreams

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/mapping"
)

// Factory makes the client of one configured agent. It contacts no one. If
// the result is an io.Closer, it is closed when the server stops, or after a
// reload once its runs have ended.
type Factory func(Options) (core.Upstream, error)

// Config is an entry of "upstreams" in the configuration file.
type Config = config.Upstream

// Options describe one configured agent.
type Options struct {
	Config Config
	// Client has the agent's URL, credentials and TLS settings. It is nil for an agent that is a program.
	Client *Client
	Table  *mapping.Table
	// EventSize is the limit of one frame, in bytes.
	EventSize int
	// Reconnect is how long a cut stream may take to come back.
	Reconnect time.Duration
	// Patience is how long the agent may take to begin its response, or 0 for any time.
	Patience time.Duration
	Log      zerolog.Logger
}
