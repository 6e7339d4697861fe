//go:build unix

package pgtest

import (
	"os"
	"syscall"
)

// unprivileged runs a program as nobody if this is root, as whom PostgreSQL refuses to run.
func unprivileged() *syscall.SysProcAttr {
	if os.Getuid() != 0 {
		return nil
	}
	return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
}
