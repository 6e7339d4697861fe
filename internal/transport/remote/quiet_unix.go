//go:build unix

package remote

import (
	"errors"
	"net"
	"syscall"
)

// canCheck reports whether isQuiet can see into a connection.
func canCheck(conn net.Conn) bool {
	_, ok := conn.(syscall.Conn)
	return ok
}

// isQuiet reports whether the peer has neither sent anything nor closed. It does not wait.
func isQuiet(conn net.Conn) (quiet bool) {
	raw, err := conn.(syscall.Conn).SyscallConn()
	return err == nil && raw.Control(func(fd uintptr) {
		_, _, err := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK)
		quiet = errors.Is(err, syscall.EAGAIN)
	}) == nil && quiet
}
