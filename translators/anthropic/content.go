package anthropic

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/translators"
)

// contentLimit bounds what a live run holds of its message. A longer one goes back as plain text and calls.
const contentLimit = 8 << 20

// content puts a streamed message's blocks together again, since signed
// thinking, the server's own tools and citations must go back as they came.
type content struct {
	blocks []*block
	size   int
}

type block struct {
	index, opening []byte
	// words is the text, the thinking or the input's JSON, still escaped.
	words, signature []byte
	citations        [][]byte
}

func (c *content) fits(piece []byte) bool {
	if c.size += len(piece); c.size > contentLimit {
		c.blocks = nil
	}
	return c.size <= contentLimit
}

func (c *content) open(index, opening []byte) {
	if c.fits(opening) {
		c.blocks = append(c.blocks, &block{index: bytes.Clone(index), opening: bytes.Clone(opening)})
	}
}

// grow returns the block that a piece is for, or nil.
func (c *content) grow(index, piece []byte) *block {
	if !c.fits(piece) {
		return nil
	}
	for _, b := range slices.Backward(c.blocks) {
		if bytes.Equal(b.index, index) {
			return b
		}
	}
	return nil
}

// isPlain reports whether the transcript's text and calls say all that the blocks do.
func (c *content) isPlain() bool {
	return !slices.ContainsFunc(c.blocks, func(b *block) bool {
		return b.typ() != "text" && b.typ() != "tool_use" || len(b.citations) > 0 || translators.Get(b.opening, "citations", "0") != nil
	})
}

// list returns the blocks that the API takes back, or nil if there are none.
// In a cut message, thinking without a signature is not among them.
func (c *content) list(cut bool) []byte {
	var all [][]byte
	for _, b := range c.blocks {
		unsigned := b.typ() == "thinking" && len(b.signature) == 0 && translators.Filled(translators.Get(b.opening, "signature")) == nil
		if (!cut || !unsigned) && (b.typ() != "text" || len(b.words) > 0) {
			all = append(all, translators.AppendMerged(nil, b.streamed(), b.opening))
		}
	}
	if len(all) == 0 {
		return nil
	}
	return translators.Array(all)
}

func (b *block) typ() string { return translators.Text(translators.Get(b.opening, "type")) }

// streamed returns the members that deltas have filled.
func (b *block) streamed() []byte {
	members := []byte("{")
	add := func(key string, value ...[]byte) {
		members = append(translators.AppendKey(members, translators.AppendQuoted(nil, key)), slices.Concat(value...)...)
	}
	quote := []byte(`"`)
	if typ := b.typ(); typ == "text" || typ == "thinking" {
		add(typ, quote, b.words, quote)
	} else if input := translators.Cleaned(translators.AppendUnescaped(nil, b.words)); translators.IsObject(input) {
		add("input", input)
	}
	if len(b.signature) > 0 {
		add("signature", quote, b.signature, quote)
	}
	if len(b.citations) > 0 {
		add("citations", translators.Array(b.citations))
	}
	return append(members, '}')
}
