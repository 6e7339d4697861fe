// Package jsonstate applies JSON patches (RFC 6902) to an agent's state, at a
// cost that follows the size of the patches and not that of the state.
package jsonstate

import (
	"slices"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// copyLimit bounds what the copy operations of all patches add, since each can double the state.
const copyLimit = 16 << 20

// State is a JSON value. The zero value is none, and is patched as an empty object.
type State struct {
	given []byte
	// root is nil until a patch has applied.
	root         *node
	size, copied int
	undo         []func()
}

// Of returns a state that starts as value, which must not change afterwards.
func Of(value []byte) State { return State{given: value, size: len(value)} }

// Size is an upper bound of the bytes of JSON that the state holds.
func (s *State) Size() int { return s.size + s.copied }

// JSON returns the state, or nil. One that patches have nested too deeply to be read again loses them.
func (s *State) JSON() []byte {
	if s.root == nil {
		return s.given
	}
	if patched := s.root.appendTo(nil); jsonscan.Check(patched) == nil {
		return patched
	}
	return s.given
}

// Patch applies all operations of a clean JSON list, or, as clients do, none if one of them fails.
func (s *State) Patch(operations []byte) (applied bool) {
	if !jsonscan.IsArray(operations) {
		return false
	}
	before := s.root
	if s.root == nil {
		if s.root = (&node{raw: jsonscan.Cleaned(s.given)}); s.root.raw == nil {
			s.root.raw = []byte("{}")
		}
		if s.given != nil {
			before = s.root // so that patches that fail do not each read it again
		}
	}
	s.undo = s.undo[:0]
	for list := jsonscan.Walk(slices.Clone(operations)); list.Next(); {
		if !s.apply(list.Value) {
			for _, undo := range slices.Backward(s.undo) {
				undo()
			}
			s.root = before
			return false
		}
	}
	s.size += len(operations)
	return true
}

func (s *State) apply(operation []byte) bool {
	path, ok := pointer(jsonscan.Get(operation, "path"))
	if !ok {
		return false
	}
	value := &node{raw: jsonscan.Get(operation, "value")}
	from, hasFrom := pointer(jsonscan.Get(operation, "from"))
	switch jsonscan.Text(jsonscan.Get(operation, "op")) {
	case "add":
		return value.raw != nil && s.put(path, value, true)
	case "replace":
		return value.raw != nil && s.find(path) != nil && s.put(path, value, false)
	case "remove":
		return s.remove(path)
	case "test":
		return value.raw != nil && s.find(path).equals(value)
	case "move":
		moved := s.find(from)
		intoItself := len(path) > len(from) && slices.Equal(path[:len(from)], from)
		return hasFrom && moved != nil && !intoItself && (slices.Equal(from, path) || s.remove(from) && s.put(path, moved, true))
	case "copy":
		source := s.find(from)
		if !hasFrom || source == nil || s.copied > copyLimit {
			return false
		}
		value.raw = source.appendTo(nil)
		s.copied += len(value.raw)
		return s.copied <= copyLimit && s.put(path, value, true)
	}
	return false
}

var unescapeSegment = strings.NewReplacer("~1", "/", "~0", "~")

func pointer(value []byte) (segments []string, ok bool) {
	segments = strings.Split(jsonscan.Text(value), "/")
	for i, segment := range segments {
		segments[i] = unescapeSegment.Replace(segment)
	}
	return segments[1:], jsonscan.IsString(value) && segments[0] == ""
}

func (s *State) find(path []string) *node {
	at := s.root
	for _, segment := range path {
		if at = at.child(segment); at == nil {
			return nil
		}
	}
	return at
}

// put sets a member or an item. With insert, the items from there on move up.
func (s *State) put(path []string, value *node, insert bool) bool {
	if len(path) == 0 {
		s.root = value
		return true
	}
	parent, name := s.find(path[:len(path)-1]).open(), path[len(path)-1]
	if parent == nil {
		return false
	}
	if parent.members != nil {
		s.keepMember(parent, name)
		parent.set(name, value)
		return true
	}
	at := index(name)
	if name == "-" {
		at = len(parent.items)
	}
	switch {
	case at < 0 || at > len(parent.items):
		return false
	case insert:
		parent.items = slices.Insert(parent.items, at, value)
		s.undo = append(s.undo, func() { parent.items = slices.Delete(parent.items, at, at+1) })
	default:
		old := parent.items[at]
		parent.items[at] = value
		s.undo = append(s.undo, func() { parent.items[at] = old })
	}
	return true
}

func (s *State) remove(path []string) bool {
	old := s.find(path)
	if old == nil || len(path) == 0 {
		return false
	}
	parent, name := s.find(path[:len(path)-1]), path[len(path)-1]
	if parent.members != nil {
		s.keepMember(parent, name)
		delete(parent.members, name)
		return true
	}
	at := index(name)
	parent.items = slices.Delete(parent.items, at, at+1)
	s.undo = append(s.undo, func() { parent.items = slices.Insert(parent.items, at, old) })
	return true
}

// keepMember notes how to restore a member that is about to change.
func (s *State) keepMember(parent *node, name string) {
	old, existed := parent.members[name]
	s.undo = append(s.undo, func() {
		if delete(parent.members, name); existed {
			parent.members[name] = old
		}
	})
}

// index is -1 for a segment that is no array index.
func index(segment string) int {
	n, err := strconv.Atoi(segment)
	if err != nil || n < 0 || strconv.Itoa(n) != segment {
		return -1
	}
	return n
}
