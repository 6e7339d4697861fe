package main

import "syscall"

// childAttributes ends a child even if this process is killed.
func childAttributes(a *syscall.SysProcAttr) *syscall.SysProcAttr {
	a.Setpgid, a.Pdeathsig = true, syscall.SIGKILL
	return a
}
