// Package plug is how a dialect plugs into the proxy. Built-in dialects and
// those of other programs are the same kind of value.
package plug

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

// Dialect is the Go code of one dialect. Any part but the name may be missing.
type Dialect struct {
	// Name is also that of the dialect's table, if it has one.
	Name string
	// Table is the YAML of a mapping table that comes with the program. Users'
	// tables are tried before it. It alone is enough to define a dialect.
	Table string
	// Decoder and Encoder make the translators as they work on a recording.
	Decoder func(*mapping.Table) event.Decoder
	Encoder func(*mapping.Table, *event.Run) event.Encoder
	// Upstreams holds the clients of such agents, by their name in a configuration.
	Upstreams map[string]upstreams.Factory
	// Mount adds the routes that its clients call.
	Mount func(*downstreams.Host)
}
