package hermes

import (
	"bytes"
	"hash/crc32"

	"github.com/dragoman/dragoman/core/event"
	translator "github.com/dragoman/dragoman/translators/hermes"
)

// cursor lets each frame through once, over any number of connections. A server
// may replay from the start whatever it is asked, so the overlap is dropped here.
type cursor struct {
	// seq is that of the last frame taken.
	seq int64
	// Until a frame has an id, frames are counted, and a connection whose first
	// frame has the checksum first is taken for a replay.
	numbered bool
	position int64
	first    uint32
}

// reopen returns the value of after_seq for a new connection.
func (c *cursor) reopen() int64 {
	if c.position = 0; !c.numbered {
		return 0
	}
	return c.seq
}

func (c *cursor) accept(frame *event.Frame) bool {
	if translator.Closes(frame) {
		return true // a live cancel repeats the id of the frame before it
	}
	seq := sequence(frame.ID)
	switch {
	case seq > 0 && !c.numbered:
		c.numbered, c.seq = true, 0 // what was counted so far may have been noise
	case seq > 0:
	case c.numbered:
		return true
	default:
		seq = c.count(frame)
	}
	if seq <= c.seq {
		return false
	}
	c.seq = seq
	return true
}

func (c *cursor) count(frame *event.Frame) int64 {
	if c.position == 0 {
		if sum := crc32.ChecksumIEEE(frame.Data); c.seq == 0 {
			c.first = sum
		} else if sum != c.first {
			c.position = c.seq
		}
	}
	c.position++
	return c.position
}

// sequence is the number after an id's last colon, or 0.
func sequence(id []byte) (seq int64) {
	digits := id[bytes.LastIndexByte(id, ':')+1:]
	for _, digit := range digits {
		if digit < '0' || digit > '9' || len(digits) > 18 {
			return 0
		}
		seq = seq*10 + int64(digit-'0')
	}
	return seq
}
