// Package rawio makes reads and writes on a TCP connection cheaper.
//
// Go's sockets never block, yet package net announces every call on them to
// the scheduler, which wakes its monitor thread. For a relay of small events
// that costs more than the translation. On Linux this package makes the same
// calls unannounced, and [Serve] reads many quiet connections on one goroutine.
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

// ErrLater is what a Read within [Serve] may return in place of waiting. It is
// never wrapped, and is temporary, so that TLS can go on after it.
var ErrLater net.Error = later{}

// IsLater reports whether err is [ErrLater].
func IsLater(err error) bool {
	_, is := err.(later) //nolint:errorlint // errors.Is costs more, for every event
	return is
}

type later struct{}

func (later) Error() string   { return "no input yet" }
func (later) Timeout() bool   { return true }
func (later) Temporary() bool { return true }

// Serve calls turn until it returns false. A turn reads conn, and returns true
// when a Read gives [ErrLater]; the next one begins once there is more to read.
// Any other error must end the turns. The read deadline may not apply.
//
// Turns never overlap, but may run on a goroutine that other connections
// share, so they should not wait for anything. A panic in one comes out of Serve.
func Serve(conn net.Conn, turn func() (again bool)) {
	if shared, ok := conn.(interface{ serve(func() bool) bool }); ok && shared.serve(turn) {
		return
	}
	for again := true; again; {
		again = turn()
	}
}
