package core

import (
	"context"
	"errors"
)

// Key names a document or a log in the [Journal], as a path. A segment is any
// text, the empty string included; the journal keeps segments apart.
type Key []string

// Journal is the storage under an [Engine]: documents that are replaced, and
// logs that grow. The two are separate name spaces. Values have any size, and
// a write is stored whole or not at all. A nil error means stored. Methods are
// goroutine-safe, do not keep the slices that they are given, and a read sees
// every write that returned before it began, on any replica.
type Journal interface {
	// Get returns a document and its revision, or [ErrNotFound].
	Get(ctx context.Context, key Key) (value []byte, revision uint64, err error)
	// Put replaces the document if it is still at revision (0: it must not
	// exist; [AnyRevision]: whatever is there), and returns the new revision.
	// Otherwise it returns [ErrConflict].
	Put(ctx context.Context, key Key, value []byte, revision uint64) (uint64, error)
	// Delete removes a document and leaves nothing behind. A missing one is no error.
	Delete(ctx context.Context, key Key) error
	// List returns the keys of the documents below prefix, in any order.
	List(ctx context.Context, prefix Key) ([]Key, error)

	// Append adds a batch if the log's last position is still after (0: the log
	// is empty), and returns the batch's position. Otherwise it returns
	// [ErrConflict], which is what fences a replaced writer. Positions rise
	// within a log but need not be consecutive.
	//
	// A repeated Append must succeed. After any error but ErrConflict the batch
	// may be stored or not, and the engine makes the same call again. If it was
	// stored, that call adds nothing and returns its position, since ErrConflict
	// would make the engine give up a run that is still its own.
	Append(ctx context.Context, log Key, batch []byte, after uint64) (uint64, error)
	// Read passes each batch past the position after to visit, in order, until
	// visit returns false. A missing log is empty. visit may keep the batch but
	// not change it.
	Read(ctx context.Context, log Key, after uint64, visit func(batch []byte, position uint64) bool) error
	// Drop removes a log. A missing one is no error.
	Drop(ctx context.Context, log Key) error
}

// AnyRevision makes [Journal.Put] unconditional.
const AnyRevision = ^uint64(0)

// Cluster connects the replicas that share a [Journal]. A lone process is a
// cluster of one. Methods are goroutine-safe.
type Cluster interface {
	// Self names this replica. No other process ever has that name.
	Self() string
	// Alive reports whether a replica holds its lease. An error means unknown.
	Alive(ctx context.Context, replica string) (bool, error)
	// Serve sets the function that answers [Cluster.Call], each call on a
	// goroutine of its own.
	Serve(answer func(request []byte) []byte) error
	// Call asks one replica, once, and waits for its reply. It returns
	// [ErrNoReplica] when the request certainly reached no one.
	Call(ctx context.Context, replica string, request []byte) ([]byte, error)
	// Publish sends a message to the topic's current subscribers on every
	// replica, this one included, in order and at most once.
	Publish(topic Key, message []byte) error
	// Subscribe hears every message published after it returns, until stop is
	// called. hear must not block.
	Subscribe(topic Key, hear func(message []byte)) (stop func(), err error)
}

var (
	// ErrNotFound reports an id or key that does not exist for the caller.
	ErrNotFound = errors.New("not found")
	// ErrConflict reports that another writer came first.
	ErrConflict = errors.New("written by someone else")
	// ErrDamaged reports stored data that cannot be read back as it was written.
	ErrDamaged = errors.New("the stored data is damaged")
	// ErrStoreFull reports a store at its size limit, or on a full disk.
	ErrStoreFull = errors.New("the store is full")
	// ErrNoReplica reports that no replica of that name is listening.
	ErrNoReplica = errors.New("no such replica")
)
