package jsonscan

import (
	"bytes"
	"slices"
)

// Paths is a set of paths that a [Picker] finds in one pass. Each path, and
// each of its prefixes, has a slot; slot 0 is the whole document. Add every
// path before the first use; after that it is goroutine-safe.
type Paths struct {
	nodes []*node
}

type node struct {
	slot int
	// lengths has the bit of each child's length of name, up to 63.
	lengths  uint64
	names    []string // of the children, at hand without a visit to each
	children []*node
	index    int // in an array; -1 if name is no number
	parent   *node
}

// NewPaths returns a set that holds only the whole document.
func NewPaths() *Paths { return &Paths{nodes: []*node{{}}} }

// Add returns the slot of a path.
func (p *Paths) Add(path []string) int {
	at := p.nodes[0]
	for _, name := range path {
		i := slices.Index(at.names, name)
		if i < 0 {
			child := &node{index: arrayIndex(name), slot: len(p.nodes), parent: at}
			p.nodes = append(p.nodes, child)
			at.lengths |= 1 << min(len(name), 63)
			at.names = append(at.names, name)
			i, at.children = len(at.children), append(at.children, child)
		}
		at = at.children[i]
	}
	return at.slot
}

// Name is the last part of a slot's path, and empty for the whole document.
func (p *Paths) Name(slot int) string {
	if n := p.nodes[slot]; n.parent != nil {
		return n.parent.names[slices.Index(n.parent.children, n)]
	}
	return ""
}

func (n *node) member(key []byte) *node {
	inside := key[1 : len(key)-1]
	if n.lengths&(1<<min(len(inside), 63)) != 0 {
		for i, name := range n.names {
			if name == string(inside) {
				return n.children[i]
			}
		}
	}
	if bytes.IndexByte(inside, '\\') >= 0 {
		for i, name := range n.names {
			if Says(key, name) {
				return n.children[i]
			}
		}
	}
	return nil
}

func (n *node) item(index int) *node {
	for _, child := range n.children {
		if child.index == index {
			return child
		}
	}
	return nil
}

type slotSet []uint64

func (s slotSet) add(slot int)      { s[slot>>6] |= 1 << (slot & 63) }
func (s slotSet) has(slot int) bool { return s[slot>>6]&(1<<(slot&63)) != 0 }

func (p *Paths) newSet() slotSet { return make(slotSet, len(p.nodes)/64+1) }

// Picker checks documents and finds a set of paths in them. It serves one stream.
type Picker struct {
	paths  *Paths
	data   []byte
	spans  [][2]int32
	found  slotSet
	strays slotSet // containers with a member that no path names
}

// NewPicker returns a picker for the paths.
func (p *Paths) NewPicker() *Picker {
	return &Picker{paths: p, spans: make([][2]int32, len(p.nodes)), found: p.newSet(), strays: p.newSet()}
}

// Pick scans a document, which must be clean. The picker borrows it until the next call.
func (p *Picker) Pick(data []byte) error {
	p.data = data
	clear(p.found)
	clear(p.strays)
	err := verdict(data, p.scan(p.paths.nodes[0], skipSpace(data, 0), 0))
	if err != nil {
		clear(p.found)
	}
	return err
}

// Value is the raw JSON in a slot, or nil if the document has none.
func (p *Picker) Value(slot int) []byte {
	if !p.found.has(slot) {
		return nil
	}
	return p.data[p.spans[slot][0]:p.spans[slot][1]]
}

func (p *Picker) scan(at *node, start, depth int) (end int) {
	if len(at.children) > 0 && start < len(p.data) && (p.data[start] == '{' || p.data[start] == '[') {
		end = p.scanContainer(at, start, depth)
	} else {
		end = skipValue(p.data, start, depth)
		p.strays.add(at.slot)
	}
	p.found.add(at.slot)
	p.spans[at.slot] = [2]int32{int32(start), int32(end)}
	return end
}

func (p *Picker) scanContainer(at *node, i, depth int) int {
	data, closer := p.data, p.data[i]+2
	if i = skipSpace(data, i+1); i < len(data) && data[i] == closer {
		return i + 1
	}
	for index := 0; ; index++ {
		var child *node
		if closer == ']' {
			child = at.item(index)
		} else {
			keyEnd, value := skipKey(data, i)
			if value < 0 {
				return value
			}
			child, i = at.member(data[i:keyEnd]), value
		}
		if child != nil {
			i = p.scan(child, i, depth+1)
		} else {
			i = skipValue(data, i, depth+1)
			p.strays.add(at.slot)
		}
		if i < 0 {
			return i
		}
		var more bool
		if i, more = skipSeparator(data, i, closer); !more {
			return i
		}
	}
}

// Cover is the part of a document that some slots account for.
type Cover struct {
	whole  slotSet // the slots and all below them
	partly slotSet // what lies above them
}

// Cover returns the cover of some slots.
func (p *Paths) Cover(slots []int) *Cover {
	cover := &Cover{whole: p.newSet(), partly: p.newSet()}
	cover.partly.add(0)
	for _, slot := range slots {
		cover.whole.add(slot)
		for above := p.nodes[slot].parent; above != nil; above = above.parent {
			cover.partly.add(above.slot)
		}
	}
	for _, n := range p.nodes[1:] {
		if cover.whole.has(n.parent.slot) {
			cover.whole.add(n.slot)
		}
	}
	return cover
}

// AppendRest appends an object of the document's members outside the cover,
// nested as they were, or nothing if there are none.
func (p *Picker) AppendRest(dst []byte, cover *Cover) []byte {
	for i, found := range p.found {
		if (found&^cover.partly[i]|p.strays[i])&^cover.whole[i] != 0 {
			return appendRest(dst, p.Value(0), p.paths.nodes[0], cover)
		}
	}
	return dst
}

func appendRest(dst, object []byte, at *node, cover *Cover) []byte {
	if !IsObject(object) {
		return dst
	}
	start := len(dst)
	dst = append(dst, '{')
	for cursor := Walk(object); cursor.Next(); {
		child := at.member(cursor.Key)
		switch {
		case child != nil && cover.whole.has(child.slot):
		case child != nil && cover.partly.has(child.slot):
			before := len(dst)
			dst = AppendKey(dst, cursor.Key)
			keyed := len(dst)
			if dst = appendRest(dst, cursor.Value, child, cover); len(dst) == keyed {
				dst = dst[:before]
			}
		default:
			dst = append(AppendKey(dst, cursor.Key), cursor.Value...)
		}
	}
	if len(dst) == start+1 {
		return dst[:start]
	}
	return append(dst, '}')
}
