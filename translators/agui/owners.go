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

func (c *Encoder) isAnothers(l *lane, id []byte) bool {
	return c.used.has(spaceOwned, id) && !c.used.has(l.space(), id)
}

// mayName reports whether a lane's frame can refer to an id. The parent's can refer to any.
func (c *Encoder) mayName(l *lane, id []byte) bool { return l == &c.root || !c.isAnothers(l, id) }

func (l *lane) space() space { return space(maphash.Bytes(seed, l.id)) }
