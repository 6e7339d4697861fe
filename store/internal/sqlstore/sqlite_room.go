package sqlstore

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/disk"
)

const (
	maxWALBytes = 16 << 20
	// The reserve grows with the store, between these bounds, by at most reserveStep in a beat.
	minReserve, maxReserve, reserveStep = 256 << 10, 64 << 20, 4 << 20
)

// room decides when a folder takes no more turns. Even a deletion is written to
// the log first, so room holds a file in reserve, and gives it up when the disk
// is full.
type room struct {
	reserveFile string
	// maxBytes is shared out: walBytes for the log, as much for the reserve, and limit for the data.
	maxBytes, limit, walBytes int64
	// held is the size of the reserve.
	held   int64
	health backend.Health
}

func (r *room) init(options Options) {
	r.reserveFile, r.health.Log = filepath.Join(filepath.Dir(options.File), "reserve"), options.Logger
	r.maxBytes, r.walBytes = options.MaxBytes, maxWALBytes
	if fileLimit := disk.FileLimit(); fileLimit > 0 && (r.maxBytes == 0 || fileLimit < r.maxBytes) {
		r.maxBytes = fileLimit
	}
	if r.maxBytes > 0 {
		r.walBytes = min(r.walBytes, max(r.maxBytes/16, 16*pageSize))
		r.limit = max(r.maxBytes-2*r.walBytes, 1)
	}
}

func (r *room) makeRoomToStart() {
	if free, err := disk.Free(filepath.Dir(r.reserveFile)); err == nil && free < minReserve {
		r.exhausted(diskFull(free))
	}
}

// covers reports whether half the reserve would let the database file take in
// so much from the log. A log that it cannot take in would block all deletions.
func (r *room) covers(growth int64) bool { return growth <= max(r.held, minReserve/4)/2 }

// admit refuses a large write unless it fits on the disk both in the log and in the file.
func (r *room) admit(growth int64) error {
	if growth <= minReserve/16 {
		return nil
	}
	if free, err := disk.Free(filepath.Dir(r.reserveFile)); err == nil && free < 2*growth+minReserve/2 {
		return diskFull(free)
	}
	return nil
}

// tight reports whether the disk is so full that the log's space matters.
func (r *room) tight() bool {
	free, err := disk.Free(filepath.Dir(r.reserveFile))
	return err == nil && free < r.walBytes+2*r.held
}

// exhausted follows a write that found no room.
func (r *room) exhausted(cause error) {
	r.health.Set(cause)
	r.held = 0
	_ = os.Remove(r.reserveFile) // it may be gone already
}

func diskFull(free int64) error {
	return fmt.Errorf("%w: the disk has only %d bytes free", core.ErrStoreFull, free)
}

func errAtLimit(limit int64) error {
	return fmt.Errorf("%w: it has reached its limit of %d bytes (storage.max_size)", core.ErrStoreFull, limit)
}

// review decides anew, for a store with so many bytes of data.
func (r *room) review(used int64) {
	err := r.keepReserve(used)
	if r.limit > 0 && used >= r.limit {
		err = errAtLimit(r.maxBytes)
	}
	r.health.Set(err)
}

// keepReserve holds as much of the reserve as leaves room for a deletion. It fails
// unless the disk has room for all of it, and as much again for the turns under way.
func (r *room) keepReserve(used int64) error {
	wanted := min(max(used/4, minReserve), maxReserve)
	if r.maxBytes > 0 {
		wanted = min(wanted, r.walBytes)
	}
	r.held = 0
	if info, err := os.Stat(r.reserveFile); err == nil {
		r.held = info.Size()
	}
	free, err := disk.Free(filepath.Dir(r.reserveFile))
	if err != nil {
		return err
	}
	missing := max(wanted-r.held, 0)
	if more := min(missing, reserveStep, free-minReserve/2); more > 0 {
		err = r.growReserve(more)
	}
	if free < wanted+missing {
		return diskFull(free)
	}
	return sqliteError(err)
}

func (r *room) growReserve(more int64) error {
	file, err := os.OpenFile(r.reserveFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	added, err := io.CopyN(file, rand.Reader, more) // zeros might take no space
	r.held += added
	return errors.Join(err, file.Close())
}
