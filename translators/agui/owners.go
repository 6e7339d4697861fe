package agui

import "hash/maphash"

// The official client gives an id to the first scope that uses it, and fails the
// run if a subagent uses another's. Subagents that number their own messages do.

// claim gives a scope an id, and reports false if another scope has it.
func (c *Encoder) claim(sc *scope, id []byte) bool {
	if c.isAnothers(sc, id) {
		return false
	}
	c.used.add(spaceOwned, id)
	c.used.add(sc.space(), id)
	return true
}

// use notes what sort of message has an id that is not another scope's.
func (c *Encoder) use(sc *scope, sort space, id []byte) {
	c.used.add(sort, id)
	c.claim(sc, id)
}

func (c *Encoder) isUsed(id []byte) bool { return c.used.has(spaceOwned, id) }

func (c *Encoder) isAnothers(sc *scope, id []byte) bool {
	return c.isUsed(id) && !c.used.has(sc.space(), id)
}

// mayName reports whether a scope's frame can refer to an id. The parent's can refer to any.
func (c *Encoder) mayName(sc *scope, id []byte) bool { return sc == &c.root || !c.isAnothers(sc, id) }

func (sc *scope) space() space { return space(maphash.Bytes(seed, sc.id)) }
