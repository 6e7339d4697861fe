package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/disk"
	"github.com/dragoman/dragoman/store/internal/jetstream"
)

// Format 1 was an embedded JetStream server.
const (
	streamsFolder = "jetstream"
	// scratchFolder is a copy of the streams, which are never opened themselves:
	// a server that starts rewrites its files, and discards what is damaged.
	scratchFolder = "migrating"
	// copiedFolder is the streams, once the database has all that they hold.
	copiedFolder = "jetstream.copied"

	// A migration needs room for the scratch copy, and for a database of up to twice that size.
	roomFactor, roomMargin = 3, 1 << 20
	progressEvery          = 2 * time.Second
)

func (f folder) migrate(ctx context.Context) error {
	if err := errors.Join(os.RemoveAll(f.path(scratchFolder)), os.RemoveAll(f.path(newDatabaseFile))); err != nil {
		return err
	}
	size, err := treeSize(f.path(streamsFolder))
	if err != nil {
		return err
	}
	if free, err := disk.Free(f.Dir); err == nil && free < roomFactor*size+roomMargin {
		return fmt.Errorf("too little disk to migrate it from format 1: that needs %d MB free, and there are %d MB; nothing was changed",
			(roomFactor*size+roomMargin)/1e6+1, free/1e6)
	}
	f.Log.Info().Str("folder", f.Dir).Int64("bytes", size).Msg("migrating the store from format 1 to format 2")
	began, reported := time.Now(), time.Now()
	err = f.build(ctx, func(target backend.Engine) error {
		source, err := f.openStreams(ctx, f.path(scratchFolder))
		if err != nil {
			return err
		}
		return errors.Join(transfer(ctx, source, target, func(p Progress) {
			if time.Since(reported) >= progressEvery {
				reported = time.Now()
				f.Log.Info().Bool("verifying", p.Verifying).Int64("done", p.Done).Int64("total", p.Total).Msg("migrating the store")
			}
		}), source.Close())
	})
	if err != nil {
		return fmt.Errorf("migrate from format 1, whose files are kept: %w", err)
	}
	f.Log.Info().Dur("took", time.Since(began)).Msg("migrated the store, verified the copy and removed the old files")
	return nil
}

func treeSize(root string) (size int64, err error) {
	err = fs.WalkDir(os.DirFS(root), ".", func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			size += info.Size()
		}
		return err
	})
	return size, err
}

// scratchStreams is a server on a copy of the streams, which goes when it closes.
type scratchStreams struct {
	*jetstream.Store
	scratch string
}

func (s scratchStreams) Close() error { return errors.Join(s.Store.Close(), os.RemoveAll(s.scratch)) }

func (f folder) inspectFormat1(ctx context.Context) (backend.Engine, error) {
	unlock, err := f.lock()
	if errors.Is(err, backend.ErrLocked) {
		return nil, errors.New("it is of format 1, which cannot be read while it is served; stop that process first")
	} else if err == nil { // otherwise it is read-only, and so not served
		defer unlock() //nolint:errcheck // nothing was written to the file
	}
	scratch, err := os.MkdirTemp("", "dragoman-")
	if err != nil {
		return nil, err
	}
	return f.openStreams(ctx, scratch)
}

func (f folder) openStreams(ctx context.Context, scratch string) (backend.Engine, error) {
	name, err := f.streamsName()
	if err == nil {
		err = os.MkdirAll(scratch, 0o700)
	}
	if err == nil {
		err = os.CopyFS(filepath.Join(scratch, streamsFolder), os.DirFS(f.path(streamsFolder)))
	}
	var opened *jetstream.Store
	if err == nil {
		opened, err = jetstream.Open(ctx, jetstream.Options{Dir: scratch, Prefix: name, Mode: backend.Inspect, Logger: f.Log})
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(scratch))
	}
	return scratchStreams{opened, scratch}, nil
}

// streamsName is the cluster.name under which the folder was written.
func (f folder) streamsName() (string, error) {
	streams, err := fs.Glob(os.DirFS(f.path(streamsFolder)), "*/streams/*_docs")
	switch {
	case err != nil || len(streams) == 0:
		return f.Name, err
	case len(streams) > 1:
		return "", fmt.Errorf("it was written under %d values of cluster.name, and a database holds one; move the streams of the others out of %s",
			len(streams), f.path(streamsFolder))
	}
	return strings.TrimSuffix(filepath.Base(streams[0]), "_docs"), nil
}
