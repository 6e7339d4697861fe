// Package backend holds what the storage engines have in common.
package backend

import (
	"context"
	"errors"
	"time"

	"github.com/dragoman/dragoman/core"
)

// Mode is what an engine is opened for.
type Mode int

const (
	// Serve creates a store that is missing, and joins its cluster.
	Serve Mode = iota
	// Inspect only reads a store that exists, and which others may be serving.
	Inspect
	// Fill creates a store that is missing, for [Engine.Import].
	Fill
)

// Entry is a document, or one batch of a log.
type Entry struct {
	Key   core.Key
	Value []byte
	// Position is a batch's, and 0 for a document.
	Position uint64
}

// Engine is an open store.
type Engine interface {
	core.Journal
	core.Cluster
	// Health is nil while the store takes new turns, and otherwise the reason. It does no I/O.
	Health() error
	// Count is about how many entries Export would visit.
	Count(ctx context.Context) (int64, error)
	// Export visits all that the store held at one moment, each log's batches
	// in order. visit may keep an entry.
	Export(ctx context.Context, visit func(Entry) error) error
	// Import adds entries in the order in which an Export gave them.
	Import(ctx context.Context, entries []Entry) error
	// Verify checks the engine's own structures, which Export does not need.
	Verify(ctx context.Context) error
	Close() error
}

var (
	// ErrLocked reports that another process has the store to itself.
	ErrLocked = errors.New("in use by another process")
	// ErrNewerFormat reports a store that a later release wrote.
	ErrNewerFormat = errors.New("written by a newer release")
	// ErrNoStore reports a place that was to be read, but where nothing was ever stored.
	ErrNoStore = errors.New("no dragoman store is there")
	// ErrClosed reports a call on a closed store.
	ErrClosed = errors.New("the store is closed")
)

const (
	// Patience bounds the retries under a context that has no deadline.
	Patience = 30 * time.Second
	// LeaseBeats is how many times a replica must renew its lease, with no
	// renewal by another in between, to hold that one dead. Time is counted in
	// stored renewals, so an outage ages no lease and no clocks are compared.
	LeaseBeats = 6
)

// Patiently gives ctx a deadline if it has none.
func Patiently(ctx context.Context) (context.Context, context.CancelFunc) {
	if _, bounded := ctx.Deadline(); bounded {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, Patience)
}
