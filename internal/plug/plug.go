// Package plug is how a dialect plugs into the server: what it provides, and
// what its routes are given.
package plug

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/remote"
	"github.com/dragoman/dragoman/mapping"
)

// Dialect is the Go code behind a built-in table. Any part may be missing.
type Dialect struct {
	// Name is the table's.
	Name string
	// Decoder and Encoder make the translators as they work on a recording.
	Decoder func(*mapping.Table) event.Decoder
	Encoder func(*mapping.Table, *event.Run) event.Encoder
	// Upstreams holds the clients of such agents, by their name in a configuration.
	Upstreams map[string]NewUpstream
	// Mount adds the routes that its clients call.
	Mount func(*Host)
}

// NewUpstream makes the client of one configured agent. It contacts no one. If
// the result is an io.Closer, it is closed when the server stops.
type NewUpstream func(UpstreamOptions) (core.Upstream, error)

// UpstreamOptions describe one configured agent.
type UpstreamOptions struct {
	Config config.Upstream
	// Client has the agent's URL, credentials and TLS settings.
	Client *remote.Client
	Table  *mapping.Table
	// Reconnect is how long a cut stream may take to come back.
	Reconnect time.Duration
	// Patience is how long the agent may take to begin its response, or 0 for any time.
	Patience time.Duration
	Log      zerolog.Logger
}
