// Package rawio makes reads and writes on a TCP connection cheaper.
//
// Go's sockets never block, yet package net announces every call on them to
// the scheduler, which wakes its monitor thread. For a relay of small events
// that costs more than the translation. On Linux this package makes the same
// calls unannounced; waiting and deadlines stay with the runtime's poller.
package rawio

import "net"

// TryWriter is a connection that can write without waiting.
type TryWriter interface {
	// TryWrite makes at most one write and returns how much of p was taken.
	// A full socket or a Write in progress gives a short count and no error.
	// The write deadline does not apply.
	TryWrite(p []byte) (int, error)
}

// Wrap returns a connection that behaves like conn and allocates nothing per
// call. A TCP connection on Linux becomes a TryWriter; any other is returned as it is.
func Wrap(conn net.Conn) net.Conn {
	return wrap(conn)
}
