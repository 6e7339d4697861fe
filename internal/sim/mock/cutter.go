package mock

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"sync"
)

// pendingMarks bounds the marks of runs that nobody has watched.
const pendingMarks = 256

// cutter breaks the first connection that carries a mark. Looking for the mark
// in what is written finds a run's client on any transport, and leaves all others alone.
type cutter struct {
	mu    sync.Mutex
	made  int
	marks [][]byte
}

// newMark returns text that no dialect needs to escape.
func (c *cutter) newMark() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.made++
	mark := fmt.Sprintf("[cut %d]", c.made)
	c.marks = append(c.marks[max(0, len(c.marks)+1-pendingMarks):], []byte(mark))
	return mark
}

// take uses up the first mark in output, and returns where it ends, or -1.
func (c *cutter) take(output []byte) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, mark := range c.marks {
		if at := bytes.Index(output, mark); at >= 0 {
			c.marks = slices.Delete(c.marks, i, i+1)
			return at + len(mark)
		}
	}
	return -1
}

type cuttingListener struct {
	net.Listener
	cutter *cutter
}

func (l cuttingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return cuttingConn{conn, l.cutter}, nil
}

type cuttingConn struct {
	net.Conn
	cutter *cutter
}

// Write stops inside the frame that holds the mark, as a failing network would.
func (c cuttingConn) Write(p []byte) (int, error) {
	end := c.cutter.take(p)
	if end < 0 {
		return c.Conn.Write(p)
	}
	n, _ := c.Conn.Write(p[:end]) // the connection ends either way
	_ = c.Close()
	return n, net.ErrClosed
}
