//go:build unix && !linux

package main

import "syscall"

func childAttributes(a *syscall.SysProcAttr) *syscall.SysProcAttr {
	a.Setpgid = true
	return a
}
