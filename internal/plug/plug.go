// Package plug is how a dialect plugs into the server: what it provides, and
// what its routes are given.
package plug

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

// Dialect is the Go code behind a built-in table. Any part may be missing.
type Dialect struct {
	// Name is the table's.
	Name string
	// Decoder and Encoder make the translators as they work on a recording.
	Decoder func(*mapping.Table) event.Decoder
	Encoder func(*mapping.Table, *event.Run) event.Encoder
	// Upstreams holds the clients of such agents, by their name in a configuration.
	Upstreams map[string]upstreams.Factory
	// Mount adds the routes that its clients call.
	Mount func(*Host)
}
