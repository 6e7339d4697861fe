package disk

import (
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/windows"

	"github.com/dragoman/dragoman/store/internal/backend"
)

const errSharingViolation = syscall.Errno(32)

// Lock holds path until the file is closed or the process ends in any way.
func Lock(path string) (*os.File, error) {
	name, err := syscall.UTF16PtrFromString(path)
	if err != nil {
		return nil, err
	}
	const unshared = 0
	handle, err := syscall.CreateFile(name, syscall.GENERIC_READ|syscall.GENERIC_WRITE, unshared, nil,
		syscall.OPEN_ALWAYS, syscall.FILE_ATTRIBUTE_NORMAL, 0)
	if errors.Is(err, errSharingViolation) {
		return nil, backend.ErrLocked
	} else if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(handle), path), nil
}

// Free is the bytes that this process may still write to the folder's disk.
func Free(folder string) (int64, error) {
	name, err := windows.UTF16PtrFromString(folder)
	if err != nil {
		return 0, err
	}
	var free uint64
	err = windows.GetDiskFreeSpaceEx(name, &free, nil, nil)
	return int64(free), err
}

// FileLimit is the size to which this process may grow a file, or 0 for any.
func FileLimit() int64 { return 0 }

// SyncNames does nothing: Windows cannot flush a folder.
func SyncNames(string) error { return nil }
