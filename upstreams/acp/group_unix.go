//go:build unix

package acp

import (
	"os/exec"
	"syscall"
)

// ownGroup lets endGroup reach the children that launchers such as npx leave.
func ownGroup(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} }

func endGroup(cmd *exec.Cmd, force bool) {
	signal := syscall.SIGTERM
	if force {
		signal = syscall.SIGKILL
	}
	_ = syscall.Kill(-cmd.Process.Pid, signal) // it fails if none is left
}
