//go:build !unix

package acp

import "os/exec"

func ownGroup(*exec.Cmd) {}

// endGroup reaches only the program itself here, and has no gentle form.
func endGroup(cmd *exec.Cmd, force bool) {
	if force {
		_ = cmd.Process.Kill() // it fails if the program has exited
	}
}
