package agui

import "hash/maphash"

// The official client gives an id to the first lane that uses it, and fails the
// run if a subagent uses another's. Subagents that number their own messages do.

// claim gives a lane an id, and reports false if another lane has it.
func (c *Encoder) claim(l *lane, id []byte) bool {
	if c.isAnothers(l, id) {
		return false
	}
	c.used.add(spaceOwned, id)
	c.used.add(l.space(), id)
	return true
}

// use notes what sort of message has an id that is not another lane's.
func (c *Encoder) use(l *lane, sort space, id []byte) {
	c.used.add(sort, id)
	c.claim(l, id)
}

func (c *Encoder) isUsed(id []byte) bool { return c.used.has(spaceOwned, id) }

func (c *Encoder) isAnothers(l *lane, id []byte) bool {
	return c.isUsed(id) && !c.used.has(l.space(), id)
}

// mayName reports whether a lane's frame can refer to an id. The parent's can refer to any.
func (c *Encoder) mayName(l *lane, id []byte) bool { return l == &c.root || !c.isAnothers(l, id) }

func (l *lane) space() space { return space(maphash.Bytes(seed, l.id)) }
