package mapping

import (
	"bytes"
	"fmt"
	"slices"
	"sync"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// maxKeptSize bounds a kept value, which is stored with its session.
const maxKeptSize = 64 << 10

// Kept holds the JSON values that a table's keep has saved. Its zero value is
// empty, and its methods are goroutine-safe.
type Kept struct {
	// OnNew, if set, is called when keep first gives a name a value. Set it before any use.
	OnNew func()

	mu     sync.Mutex
	values []keptValue
}

type keptValue struct {
	name  string
	value []byte
	isNew bool
}

// Restore adds a value that an earlier run kept.
func (k *Kept) Restore(name string, value []byte) { k.put(name, jsonscan.Cleaned(value), false) }

// IsNew reports whether keep has saved the name, as opposed to [Kept.Restore].
func (k *Kept) IsNew(name string) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.ContainsFunc(k.values, func(v keptValue) bool { return v.name == name && v.isNew })
}

// AppendJSON appends all values as one object.
func (k *Kept) AppendJSON(dst []byte) []byte {
	k.mu.Lock()
	defer k.mu.Unlock()
	dst = append(dst, '{')
	for _, v := range k.values {
		if len(v.value) > 0 {
			if dst[len(dst)-1] != '{' {
				dst = append(dst, ',')
			}
			dst = append(append(jsonscan.AppendQuoted(dst, v.name), ':'), v.value...)
		}
	}
	return append(dst, '}')
}

func (k *Kept) put(name string, value []byte, isNew bool) (becameNew bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	i := slices.IndexFunc(k.values, func(v keptValue) bool { return v.name == name })
	if i < 0 {
		i, k.values = len(k.values), append(k.values, keptValue{name: name})
	}
	v := &k.values[i]
	becameNew = isNew && !v.isNew
	v.value, v.isNew = append(v.value[:0], value...), isNew
	return becameNew
}

// keeper is one entry of a keep.
type keeper struct {
	name  string
	value template
}

// keep saves what the keeper's template gave. A value that is missing, null or
// "" leaves the old one, but a literal null removes it.
func (k *Kept) keep(by *keeper, value []byte) error {
	switch {
	case by.value.op == opLiteral && jsonscan.IsNull(value):
		k.put(by.name, nil, false)
	case jsonscan.IsNull(value) || bytes.Equal(value, emptyText):
	case len(value) > maxKeptSize:
		return fmt.Errorf("the value to keep as %q is larger than the limit of %d bytes", by.name, maxKeptSize)
	case k.put(by.name, value, true) && k.OnNew != nil:
		k.OnNew()
	}
	return nil
}

// keptNames matches the names that a table reads under $kept with those that it keeps.
type keptNames struct {
	kept  []string
	reads []keptRead
}

type keptRead struct {
	source *source
	node   *yaml.Node
	name   string
}

func (n *keptNames) keepers(x expressions, node *yaml.Node) []keeper {
	var all []keeper
	for _, p := range x.pairs(node) {
		all, n.kept = append(all, keeper{p.key.Value, x.template(p.value)}), append(n.kept, p.key.Value)
	}
	return all
}

func (n *keptNames) check() {
	for _, read := range n.reads {
		if !slices.Contains(n.kept, read.name) {
			read.source.unknown(read.node, "kept value", read.name, n.kept)
		}
	}
}

// keeps reports whether the file has a keep anywhere.
func (s *source) keeps() bool {
	return s.keys["keep"] != nil || hasKeep(s.keys["decode"]) || hasKeep(s.keys["request"]) ||
		slices.ContainsFunc(s.pairs(s.keys["calls"]), func(p pair) bool { return hasKeep(p.value) })
}

func hasKeep(node *yaml.Node) bool {
	return slices.ContainsFunc(oneOrMany(node), func(item *yaml.Node) bool {
		return memberNode(item, "keep") != nil || hasKeep(memberNode(item, "also"))
	})
}
