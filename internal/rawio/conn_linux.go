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
	*net.TCPConn
	raw syscall.RawConn

	read, write call
	onReadable  func(fd uintptr) bool
	onWritable  func(fd uintptr) bool
	onTry       func(fd uintptr)
}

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
	c.onReadable, c.onWritable, c.onTry = c.readOnce, c.writeAll, c.writeOnce
	return c
}

func (c *tcpConn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	c.read.begin(p)
	n, err := c.finish("read", &c.read, c.raw.Read(c.onReadable))
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (c *tcpConn) Write(p []byte) (int, error) {
	c.write.begin(p)
	return c.finish("write", &c.write, c.raw.Write(c.onWritable))
}

func (c *tcpConn) TryWrite(p []byte) (int, error) {
	if len(p) == 0 || !c.write.TryLock() {
		return 0, nil
	}
	c.write.buf, c.write.n, c.write.errno = p, 0, 0
	return c.finish("write", &c.write, c.raw.Control(c.onTry))
}

func (s *call) begin(p []byte) {
	s.Lock()
	s.buf, s.n, s.errno = p, 0, 0
}

// finish ends a call and gives its error the shape that package net would.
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
	return n, &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}

func (c *tcpConn) readOnce(fd uintptr) (done bool) {
	s := &c.read
	for {
		if s.n, s.errno = sysRead(fd, s.buf); s.errno != syscall.EINTR {
			return s.errno != syscall.EAGAIN
		}
	}
}

func (c *tcpConn) writeOnce(fd uintptr) {
	s := &c.write
	for {
		var n int
		if n, s.errno = sysWrite(fd, s.buf[s.n:]); s.errno != syscall.EINTR {
			s.n += n
			return
		}
	}
}

func (c *tcpConn) writeAll(fd uintptr) (done bool) {
	s := &c.write
	for s.n < len(s.buf) {
		if c.writeOnce(fd); s.errno != 0 {
			return s.errno != syscall.EAGAIN
		}
	}
	return true
}
