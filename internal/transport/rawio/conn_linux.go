package rawio

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
)

// tcpConn keeps each call's arguments in fields, so that the callbacks that
// RawConn needs are allocated once.
type tcpConn struct {
	// open is held for reading while fd is in use, so that Close cannot free its number.
	open   sync.RWMutex
	fd     int
	closed bool
	// reading belongs to whoever has the turn.
	reading readMode
	member  member

	write, read call
	*net.TCPConn
	raw        syscall.RawConn
	onReadable func(fd uintptr) bool
	onWritable func(fd uintptr) bool
}

// readMode says what the next Read does.
type readMode uint8

const (
	waiting readMode = iota // outside Serve
	untilEmpty
	once
	// After these two, Read gives ErrLater: the socket is empty, or this turn has had its share.
	emptied
	usedUp
)

// call is the state of the one read or write in progress.
type call struct {
	sync.Mutex
	buf   []byte
	n     int
	errno syscall.Errno
}

func wrap(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	c := &tcpConn{TCPConn: tcp, raw: raw}
	if raw.Control(func(fd uintptr) { c.fd = int(fd) }) != nil {
		return conn
	}
	c.onReadable, c.onWritable = c.readOnce, c.writeAll
	return c
}

func (c *tcpConn) Close() error {
	c.open.Lock()
	c.closed = true
	c.open.Unlock()
	defer c.wakeReader()
	return c.TCPConn.Close()
}

// withDescriptor reports whether the connection is open and use succeeded.
func (c *tcpConn) withDescriptor(use func(fd int) error) bool {
	c.open.RLock()
	defer c.open.RUnlock()
	return !c.closed && use(c.fd) == nil
}

func (c *tcpConn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if c.reading != waiting {
		return c.readInTurn(p)
	}
	c.read.begin(p)
	n, err := c.finish("read", &c.read, c.raw.Read(c.onReadable))
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

// readInTurn takes a short read for an empty socket: more input brings another turn.
func (c *tcpConn) readInTurn(p []byte) (n int, err error) {
	if c.reading >= emptied {
		return 0, ErrLater
	}
	var errno syscall.Errno
	c.open.RLock()
	closed := c.closed
	if !closed {
		n, errno = retried(sysRead, uintptr(c.fd), p)
	}
	c.open.RUnlock()
	if n < len(p) {
		c.reading = emptied
	} else if c.reading == once {
		c.reading = usedUp
	}
	switch {
	case closed:
		return 0, c.failure("read", net.ErrClosed)
	case errno == syscall.EAGAIN:
		return 0, ErrLater
	case errno != 0:
		return 0, c.failure("read", os.NewSyscallError("read", errno))
	case n == 0:
		return 0, io.EOF
	}
	return n, nil
}

func (c *tcpConn) Write(p []byte) (int, error) {
	c.write.begin(p)
	return c.finish("write", &c.write, c.raw.Write(c.onWritable))
}

func (c *tcpConn) TryWrite(p []byte) (int, error) {
	if len(p) == 0 || !c.write.TryLock() {
		return 0, nil
	}
	defer c.write.Unlock()
	c.open.RLock()
	defer c.open.RUnlock()
	if c.closed {
		return 0, c.failure("write", net.ErrClosed)
	}
	n, errno := retried(sysWrite, uintptr(c.fd), p)
	if errno != 0 && errno != syscall.EAGAIN {
		return 0, c.failure("write", os.NewSyscallError("write", errno))
	}
	return n, nil
}

func (s *call) begin(p []byte) {
	s.Lock()
	s.buf, s.n, s.errno = p, 0, 0
}

// finish ends a call that may have waited.
func (c *tcpConn) finish(op string, s *call, err error) (int, error) {
	n, errno := s.n, s.errno
	s.buf = nil
	s.Unlock()
	switch {
	case err != nil:
		if cause := errors.Unwrap(err); cause != nil {
			err = cause
		}
	case errno != 0 && errno != syscall.EAGAIN:
		err = os.NewSyscallError(op, errno)
	default:
		return n, nil
	}
	return n, c.failure(op, err)
}

// failure gives an error the shape that package net would.
func (c *tcpConn) failure(op string, err error) error {
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}

func retried(transfer func(fd uintptr, p []byte) (int, syscall.Errno), fd uintptr, p []byte) (int, syscall.Errno) {
	for {
		if n, errno := transfer(fd, p); errno != syscall.EINTR {
			return n, errno
		}
	}
}

func (c *tcpConn) readOnce(fd uintptr) (done bool) {
	s := &c.read
	s.n, s.errno = retried(sysRead, fd, s.buf)
	return s.errno != syscall.EAGAIN
}

func (c *tcpConn) writeAll(fd uintptr) (done bool) {
	s := &c.write
	for s.n < len(s.buf) {
		var n int
		if n, s.errno = retried(sysWrite, fd, s.buf[s.n:]); s.errno != 0 {
			return s.errno != syscall.EAGAIN
		}
		s.n += n
	}
	return true
}
