package jsonscan

import (
	"bytes"
	"hash/crc32"

	"github.com/dragoman/dragoman/internal/base/scratch"
)

// Digest stands for a text that arrives in pieces and is not kept.
type Digest struct {
	Size int
	Sum  uint32
}

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli) // which processors have an instruction for
	unescaped  scratch.Pool[[]byte]
)

// DigestOf returns the digest of a whole text.
func DigestOf(text string) (d Digest) {
	d.Add([]byte(text))
	return d
}

// Add adds plain text.
func (d *Digest) Add(text []byte) {
	d.Size, d.Sum = d.Size+len(text), crc32.Update(d.Sum, castagnoli, text)
}

// AddString adds what a clean string says.
func (d *Digest) AddString(value []byte) {
	inside := Inside(value)
	if bytes.IndexByte(inside, '\\') < 0 {
		d.Add(inside)
		return
	}
	scratch := unescaped.Take()
	*scratch = AppendUnescaped((*scratch)[:0], inside)
	if d.Add(*scratch); cap(*scratch) <= 64<<10 {
		unescaped.Give(scratch)
	}
}

// Begins reports whether the digest is that of the start of text.
func (d *Digest) Begins(text string) bool {
	return len(text) >= d.Size && DigestOf(text[:d.Size]) == *d
}
