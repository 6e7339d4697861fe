package openai

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// Issued is the data of an [event.ProviderState]: what a server gave with a
// message or a call, and needs back with it.
type Issued struct {
	// Extra is Gemini's extra_content.
	Extra json.RawMessage `json:"extra_content,omitempty"`
	// Details is OpenRouter's reasoning_details.
	Details json.RawMessage `json:"reasoning_details,omitempty"`
	// Reasoning is true if the message's reasoning came as reasoning_content.
	Reasoning bool `json:"reasoning_content,omitempty"`
}

func (i Issued) event(upstream string, call []byte) *event.Event {
	data, _ := sonic.Marshal(i) // checked JSON always marshals
	return event.ProviderState{Upstream: upstream, Call: translators.Text(call), Data: translators.Cleaned(data)}.Event()
}

// details joins the fragments of reasoning_details. A server streams a block's
// text in many, its signature last, and takes back only whole blocks.
type details struct {
	// closed holds the finished blocks, each followed by a comma.
	closed []byte
	// members is the open block without its words, and key the member that those go in.
	members, words []byte
	key            string
	fresh, merged  []byte
}

func (d *details) add(fragment []byte) {
	key, typ := "", translators.Get(fragment, "type")
	if translators.Says(typ, "reasoning.text") {
		key = "text"
	} else if translators.Says(typ, "reasoning.summary") {
		key = "summary"
	}
	if key != d.key || !d.continuedBy(fragment) {
		d.closeBlock()
	}
	if d.key = key; key == "" {
		d.closed = append(append(d.closed, fragment...), ',')
		return
	}
	d.fresh = append(d.fresh[:0], '{')
	for member := translators.Walk(fragment); member.Next(); {
		blank := translators.IsNull(member.Value) || string(member.Value) == `""`
		if translators.Says(member.Key, key) {
			d.words = append(d.words, translators.Inside(member.Value)...)
		} else if !blank || len(d.members) == 0 {
			d.fresh = append(translators.AppendKey(d.fresh, member.Key), member.Value...)
		}
	}
	d.fresh = append(d.fresh, '}')
	d.members, d.merged = translators.AppendMerged(d.merged[:0], d.fresh, d.members), d.members
}

func (d *details) continuedBy(fragment []byte) bool {
	signed := translators.Filled(translators.Get(d.members, "signature")) != nil
	return bytes.Equal(translators.Get(fragment, "index"), translators.Get(d.members, "index")) &&
		(!signed || translators.Filled(translators.Get(fragment, d.key)) == nil)
}

func (d *details) closeBlock() {
	if len(d.members) > 0 {
		words := slices.Concat([]byte(`{"`+d.key+`":"`), d.words, []byte(`"}`))
		d.closed = append(translators.AppendMerged(d.closed, d.members, words), ',')
	}
	d.members, d.words = d.members[:0], d.words[:0]
}

// list returns the blocks, or nil if there are none.
func (d *details) list() []byte {
	if d.closeBlock(); len(d.closed) == 0 {
		return nil
	}
	return slices.Concat([]byte("["), d.closed[:len(d.closed)-1], []byte("]"))
}
