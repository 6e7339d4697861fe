//go:build unix

package disk

import (
	"errors"
	"math"
	"os"
	"syscall"

	"github.com/dragoman/dragoman/store/internal/backend"
)

// Lock holds path until the file is closed or the process ends in any way.
func Lock(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err = syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == nil {
		return file, nil
	}
	if errors.Is(err, syscall.EWOULDBLOCK) {
		err = backend.ErrLocked
	}
	return nil, errors.Join(err, file.Close())
}

// Free is the bytes that this process may still write to the folder's disk.
func Free(folder string) (int64, error) {
	var stat syscall.Statfs_t
	if err := syscall.Statfs(folder, &stat); err != nil {
		return 0, err
	}
	if stat.Blocks == 0 { // a file system that does not say
		return math.MaxInt64 / 2, nil
	}
	return int64(stat.Bavail) * int64(stat.Bsize), nil //nolint:unconvert // the types differ between systems
}

// FileLimit is the size to which this process may grow a file, or 0 for any.
func FileLimit() int64 {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit) != nil || limit.Cur >= math.MaxInt64 {
		return 0
	}
	return int64(limit.Cur)
}

// SyncNames makes the creations and renamings in a folder durable.
func SyncNames(folder string) error {
	err := sync(folder, os.O_RDONLY)
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil // a file system that cannot
	}
	return err
}
