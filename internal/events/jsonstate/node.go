package jsonstate

import (
	"bytes"
	"maps"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// node is a JSON value. It stays raw text until a path leads through it.
type node struct {
	raw []byte
	// Once open, an object has members, and an array has none.
	members map[string]member
	items   []*node
	added   int
}

// member remembers its place, so that an object keeps its order.
type member struct {
	*node
	place int
}

// open splits a container into its children, and returns nil for any other value.
func (n *node) open() *node {
	if n == nil || n.raw == nil {
		return n
	}
	if jsonscan.IsObject(n.raw) {
		n.members = map[string]member{}
	} else if !jsonscan.IsArray(n.raw) {
		return nil
	}
	for children := jsonscan.Walk(n.raw); children.Next(); {
		if child := (&node{raw: children.Value}); n.members != nil {
			n.set(jsonscan.Text(children.Key), child)
		} else {
			n.items = append(n.items, child)
		}
	}
	n.raw = nil
	return n
}

func (n *node) set(name string, value *node) {
	m, exists := n.members[name]
	if m.node = value; !exists {
		n.added++
		m.place = n.added
	}
	n.members[name] = m
}

func (n *node) child(name string) *node {
	if n.open() == nil {
		return nil
	}
	if at := index(name); 0 <= at && at < len(n.items) {
		return n.items[at]
	}
	return n.members[name].node
}

func (n *node) equals(other *node) bool {
	switch {
	case n == nil || (n.open() == nil) != (other.open() == nil):
		return false
	case n.raw == nil:
		return (n.members == nil) == (other.members == nil) && slices.EqualFunc(n.items, other.items, (*node).equals) &&
			maps.EqualFunc(n.members, other.members, func(a, b member) bool { return a.equals(b.node) })
	case jsonscan.IsString(other.raw):
		return jsonscan.IsString(n.raw) && jsonscan.Says(n.raw, jsonscan.Text(other.raw))
	case jsonscan.IsString(n.raw):
		return false
	}
	a, errA := strconv.ParseFloat(string(n.raw), 64)
	b, errB := strconv.ParseFloat(string(other.raw), 64)
	return bytes.Equal(n.raw, other.raw) || errA == nil && errB == nil && a == b
}

func (n *node) appendTo(dst []byte) []byte {
	if n.raw != nil {
		return append(dst, n.raw...)
	}
	if n.members == nil {
		dst = append(dst, '[')
		for i, item := range n.items {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = item.appendTo(dst)
		}
		return append(dst, ']')
	}
	dst = append(dst, '{')
	for i, name := range slices.SortedFunc(maps.Keys(n.members), func(a, b string) int { return n.members[a].place - n.members[b].place }) {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = n.members[name].appendTo(append(jsonscan.AppendQuoted(dst, name), ':'))
	}
	return append(dst, '}')
}
