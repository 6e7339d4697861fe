// Package store opens the places where dragoman keeps its history: a folder
// with a SQLite database, PostgreSQL, or NATS JetStream. It also copies and
// checks them. docs/storage.md is their manual.
package store

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/bus"
	"github.com/dragoman/dragoman/store/internal/jetstream"
	"github.com/dragoman/dragoman/store/internal/sqlstore"
)

// Options says where a store is. With Database set it is there, and NATS only
// connects the replicas. Otherwise it is in JetStream if NATS has a URL, and
// otherwise in Dir.
type Options struct {
	// Dir is a folder, which is created if it is missing and migrated if an earlier release wrote it.
	Dir string
	// Database is a postgres:// URL.
	Database string
	NATS     NATS
	// Name keeps deployments apart that share a NATS account or a database. It
	// has 1 to 63 letters, digits, '-' or '_'. The default is "dragoman".
	Name string
	// SyncInterval is how often a folder is flushed to disk. 0 means every second.
	SyncInterval time.Duration
	// MaxBytes is the size at which new turns are refused. In JetStream it bounds
	// each of the two data streams, when they are created. 0 means no bound.
	MaxBytes int64
	// Log hears of migrations, outages and recoveries. The zero value is silent.
	Log zerolog.Logger
}

// NATS says how to reach a NATS cluster.
type NATS struct {
	// URL is one address, or several with commas.
	URL string
	// CredsFile, User with Password, or Token authenticates.
	CredsFile, User, Password, Token string
	// TLS, if set, is required of the connection.
	TLS *tls.Config
	// Replicas is the number of copies of each stream that JetStream is to
	// create, up to 5. 0 means 3, or 1 on a server that belongs to no cluster.
	Replicas int
}

// Store is a journal, and this process's place among the replicas that share it.
// One in a folder or a database is also a [core.SessionIndex].
type Store interface {
	core.Journal
	core.Cluster
	// Health is nil while the store takes new turns, and otherwise the reason. It does no I/O.
	Health() error
	// Close gives up the lease and the store. Calls in progress fail.
	Close() error
}

// Open opens a store for serving, and creates it if it is missing. It waits for
// a server that is not ready yet. ctx bounds only the opening.
func Open(ctx context.Context, o Options) (Store, error) {
	opened, err := o.open(ctx, backend.Serve)
	if err != nil {
		return nil, err
	}
	if err := requireComplete(ctx, opened); err != nil {
		return nil, errors.Join(o.blame(err), opened.Close())
	}
	return opened, nil
}

var validName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

func (o *Options) check() error {
	o.Name = cmp.Or(o.Name, "dragoman")
	switch {
	case o.Dir == "" && o.Database == "" && o.NATS.URL == "":
		return errors.New("neither a data folder, a database nor a cluster is set")
	case !validName.MatchString(o.Name), o.Database != "" && len(o.Name) > 63:
		return fmt.Errorf("the name %q must be 1 to 63 letters, digits, '-' or '_'", o.Name)
	case o.NATS.Replicas < 0 || o.NATS.Replicas > 5:
		return fmt.Errorf("the replica count must be 1 to 5, not %d", o.NATS.Replicas)
	case o.MaxBytes < 0:
		return fmt.Errorf("the size limit must be positive, not %d", o.MaxBytes)
	}
	return nil
}

func (o *Options) isFolder() bool { return o.Database == "" && o.NATS.URL == "" }

// blame names the place in an error, but no URL, which may hold a password.
func (o *Options) blame(err error) error {
	switch {
	case err == nil:
		return nil
	case o.Database != "":
		return fmt.Errorf("the PostgreSQL store: %w", err)
	case o.NATS.URL != "":
		return fmt.Errorf("the JetStream store: %w", err)
	}
	return fmt.Errorf("data folder %s: %w", o.Dir, err)
}

// open cannot fill a folder: that is [folder.build].
func (o *Options) open(ctx context.Context, mode backend.Mode) (opened backend.Engine, err error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	login := bus.Login{URL: o.NATS.URL, CredsFile: o.NATS.CredsFile, User: o.NATS.User, Password: o.NATS.Password, Token: o.NATS.Token, TLS: o.NATS.TLS}
	switch {
	case o.Database != "":
		if mode != backend.Serve {
			login = bus.Login{}
		}
		opened, err = sqlstore.Open(ctx, sqlstore.Options{URL: o.Database, NATS: login, Name: o.Name, Mode: mode, MaxBytes: o.MaxBytes, Logger: o.Log})
	case o.NATS.URL != "":
		opened, err = jetstream.Open(ctx, jetstream.Options{Login: login, Prefix: o.Name, Replicas: o.NATS.Replicas, Mode: mode, MaxBytes: o.MaxBytes, Logger: o.Log})
	case mode == backend.Serve:
		opened, err = folder{o}.serve(ctx)
	default:
		opened, err = folder{o}.inspect(ctx)
	}
	if err != nil {
		return nil, o.blame(err)
	}
	return opened, nil
}
