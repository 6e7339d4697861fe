//go:build race

package rawio

import (
	"errors"
	"syscall"
)

// The race detector learns from syscall.Read and syscall.Write which memory
// the kernel touches, and that a write happens before the peer's read.

func sysRead(fd uintptr, p []byte) (int, syscall.Errno) {
	return outcome(syscall.Read(int(fd), p))
}

func sysWrite(fd uintptr, p []byte) (int, syscall.Errno) {
	return outcome(syscall.Write(int(fd), p))
}

func outcome(n int, err error) (int, syscall.Errno) {
	if errno, failed := errors.AsType[syscall.Errno](err); failed {
		return 0, errno
	}
	return n, 0
}
