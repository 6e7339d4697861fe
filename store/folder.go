package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/disk"
	"github.com/dragoman/dragoman/store/internal/sqlstore"
)

// What a folder holds.
const (
	// formatVersion rises with any change that an earlier release would misread.
	formatVersion = 2
	versionFile   = "version"
	lockFile      = "lock"
	databaseFile  = "dragoman.db"
	// newDatabaseFile is being built. It counts once versionFile says so.
	newDatabaseFile = databaseFile + ".new"
)

// folder is a store on the local disk.
type folder struct{ *Options }

func (f folder) path(name string) string { return filepath.Join(f.Dir, name) }

func (f folder) has(name string) bool {
	_, err := os.Stat(f.path(name))
	return !errors.Is(err, fs.ErrNotExist)
}

// lockedDatabase is a database with the lock on its folder.
type lockedDatabase struct {
	*sqlstore.Store
	unlock func() error
}

func (l lockedDatabase) Close() error { return errors.Join(l.Store.Close(), l.unlock()) }

func (f folder) lock() (unlock func() error, err error) {
	if err := os.MkdirAll(f.Dir, 0o700); err != nil {
		return nil, err
	}
	file, err := disk.Lock(f.path(lockFile))
	if errors.Is(err, backend.ErrLocked) {
		return nil, fmt.Errorf("it is %w; give each process its own, or let them share a cluster", err)
	} else if err != nil {
		return nil, err
	}
	return sync.OnceValue(file.Close), nil
}

// version is 0 for a folder that holds no store.
func (f folder) version() (int, error) {
	data, err := os.ReadFile(f.path(versionFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return 0, err
	}
	text := strings.TrimSpace(strings.TrimPrefix(string(data), "\uFEFF"))
	version, err := strconv.Atoi(text)
	switch {
	case text == "" && f.has(databaseFile):
		return formatVersion, nil
	case text == "" && f.has(streamsFolder):
		return 1, nil
	case text == "":
		return 0, nil
	case err != nil || version < 1:
		return 0, fmt.Errorf("the store's format version %.20q is not a positive number", text)
	case version > formatVersion:
		return 0, fmt.Errorf("the store was %w: its format is version %d, and this release reads up to version %d; upgrade dragoman",
			backend.ErrNewerFormat, version, formatVersion)
	case version == 1 && f.has(databaseFile):
		return 0, fmt.Errorf("it says that it is of format 1, but holds %s of format 2; move that away, or write 2 in the file %s", databaseFile, versionFile)
	case version == 1 && !f.has(streamsFolder):
		return 0, nil
	}
	return version, nil
}

func (f folder) serve(ctx context.Context) (backend.Engine, error) {
	unlock, err := f.lock()
	if err != nil {
		return nil, err
	}
	var opened *sqlstore.Store
	if err = f.prepare(ctx); err == nil {
		opened, err = f.openDatabase(ctx, databaseFile, backend.Serve)
	}
	if err != nil {
		return nil, errors.Join(err, unlock())
	}
	return lockedDatabase{opened, unlock}, nil
}

// prepare brings the folder to the current format, from wherever a crash left it.
func (f folder) prepare(ctx context.Context) error {
	version, err := f.version()
	switch {
	case err != nil:
		return err
	case version == 0:
		return f.build(ctx, func(backend.Engine) error { return nil })
	case version == 1:
		return f.migrate(ctx)
	case !f.has(versionFile):
		return f.writeVersion()
	}
	return f.adoptNewDatabase()
}

func (f folder) inspect(ctx context.Context) (backend.Engine, error) {
	version, err := f.version()
	switch {
	case err != nil:
		return nil, err
	case version == 0:
		return nil, backend.ErrNoStore
	case version == 1:
		return f.inspectFormat1(ctx)
	case !f.has(databaseFile) && f.has(newDatabaseFile):
		return f.openDatabase(ctx, newDatabaseFile, backend.Inspect)
	}
	return f.openDatabase(ctx, databaseFile, backend.Inspect)
}

func (f folder) openDatabase(ctx context.Context, file string, mode backend.Mode) (*sqlstore.Store, error) {
	if mode != backend.Fill && !f.has(file) {
		return nil, fmt.Errorf("%w: %s is missing", core.ErrDamaged, file)
	}
	opened, err := sqlstore.Open(ctx, sqlstore.Options{File: f.path(file), Mode: mode, SyncInterval: f.SyncInterval, MaxBytes: f.MaxBytes, Logger: f.Log})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return opened, nil
}

// build makes the database under another name, and has fill fill it. Writing
// the version is the one step at which the folder changes its meaning.
func (f folder) build(ctx context.Context, fill func(backend.Engine) error) error {
	target, err := f.openDatabase(ctx, newDatabaseFile, backend.Fill)
	if err == nil {
		err = errors.Join(fill(target), target.Close())
	}
	if err == nil {
		err = errors.Join(disk.Sync(f.path(newDatabaseFile)), disk.SyncNames(f.Dir))
	}
	if err != nil {
		return errors.Join(err, os.RemoveAll(f.path(newDatabaseFile)))
	}
	if err := f.writeVersion(); err != nil {
		return err
	}
	return f.adoptNewDatabase()
}

func (f folder) writeVersion() error {
	draft := f.path(versionFile + ".new")
	err := os.WriteFile(draft, fmt.Appendln(nil, formatVersion), 0o600)
	if err == nil {
		err = disk.Sync(draft)
	}
	if err != nil {
		return err
	}
	return f.rename(draft, versionFile)
}

func (f folder) rename(from, name string) error {
	if err := os.Rename(from, f.path(name)); err != nil {
		return err
	}
	return disk.SyncNames(f.Dir)
}

// adoptNewDatabase does what follows the writing of the version.
func (f folder) adoptNewDatabase() error {
	if f.has(newDatabaseFile) && !f.has(databaseFile) {
		// Of the old files, only those that were just copied may go.
		if f.has(streamsFolder) {
			if err := f.rename(f.path(streamsFolder), copiedFolder); err != nil {
				return err
			}
		}
		if err := f.rename(f.path(newDatabaseFile), databaseFile); err != nil {
			return err
		}
	}
	if !f.has(databaseFile) {
		return nil
	}
	return errors.Join(os.RemoveAll(f.path(copiedFolder)), os.RemoveAll(f.path(scratchFolder)))
}

// requireEmpty allows only what an attempt that failed, or the file system, has left.
func (f folder) requireEmpty() error {
	entries, err := os.ReadDir(f.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		if !slices.Contains([]string{lockFile, newDatabaseFile, "lost+found"}, entry.Name()) {
			return errNotEmpty
		}
	}
	return err
}
