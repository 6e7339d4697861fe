package openai

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// call is a tool call, which later pieces name only by its index.
type call struct {
	index, id, name []byte
	// early holds the arguments that came before the name, still escaped.
	early []byte
	// last is the last character of the arguments so far that is no space, or 0.
	last   byte
	opened bool
	// extra is the extra_content in which Gemini signs a call.
	extra []byte
}

// calls sorts the pieces of a completion's tool calls. Some servers give every
// call the same index, or none, and some give no ids, or one id to all.
type calls []*call

// piece is an item of a chunk's tool_calls. Its id and name are nil unless they say something.
type piece struct{ index, id, name, args []byte }

func readPiece(item []byte) piece {
	function := translators.Get(item, "function")
	p := piece{
		index: translators.Number(translators.Get(item, "index")), id: translators.Filled(translators.Get(item, "id")),
		name: translators.Filled(translators.Get(function, "name")), args: translators.Get(function, "arguments"),
	}
	if !translators.IsObject(p.args) {
		p.args = bytes.Trim(translators.Inside(p.args), " ")
	}
	return p
}

// find returns the call that an item belongs to, which may be a new one.
func (all *calls) find(item []byte) *call {
	p := readPiece(item)
	c := all.continuedBy(p)
	if c == nil {
		c = &call{index: bytes.Clone(p.index), id: bytes.Clone(p.id)}
		if p.id == nil || slices.ContainsFunc(*all, func(other *call) bool { return bytes.Equal(other.id, p.id) }) {
			c.id = append(strconv.AppendInt([]byte(`"call_`), int64(len(*all)+1), 10), '"')
		}
		*all = append(*all, c)
	}
	if c.name == nil {
		c.name = bytes.Clone(p.name)
	}
	if len(p.args) > 0 {
		c.last = p.args[len(p.args)-1]
	}
	if extra := translators.Get(item, "extra_content"); translators.IsObject(extra) {
		c.extra = bytes.Clone(extra)
	}
	return c
}

func (all calls) continuedBy(p piece) *call {
	for _, c := range slices.Backward(all) {
		otherID := p.id != nil && !bytes.Equal(c.id, p.id)
		renamed := p.name != nil && c.name != nil
		if p.index != nil && !bytes.Equal(c.index, p.index) || otherID && (p.index == nil || renamed) {
			continue
		}
		whole := c.last == '}'
		restarts := whole && bytes.HasPrefix(p.args, []byte("{"))
		if restarts && (renamed || otherID) || renamed && p.id == nil && (p.index == nil || !bytes.Equal(c.name, p.name) && (whole || c.last == 0)) {
			return nil
		}
		return c
	}
	return nil
}

// pass emits an event of the call. Arguments wait for the opening, which has the name.
func (c *call) pass(e *event.Event, emit func(*event.Event)) {
	switch e.Set(event.FieldID, c.id); {
	case e.Kind == event.ToolArgs && !c.opened:
		c.early = append(c.early, translators.Inside(e.Get(event.FieldDelta))...)
	case e.Kind == event.ToolArgs:
		emit(e)
	case !c.opened:
		c.opened = true
		if emit(e); len(c.early) > 0 {
			emit(event.New(event.ToolArgs).Set(event.FieldID, c.id).Set(event.FieldDelta, slices.Concat(quote, c.early, quote)))
		}
	}
}

var quote = []byte(`"`)
