package agui

import (
	"hash/maphash"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// memory is a set of ids. It holds hashes, so that a long history costs a live run little.
type memory map[uint64]struct{}

type space uint64

const (
	spaceMessage space = iota
	spaceReasoning
	spaceCall
	spaceChunked
	spaceResult
	spaceOwned
	spaceSent
	spaceKept
)

var seed = maphash.MakeSeed()

func hashOf(in space, id []byte) uint64 { return maphash.Bytes(seed, id) + uint64(in) }

func hashOfWords(words translators.Digest) uint64 { return maphash.Comparable(seed, words) }

func (m memory) add(in space, id []byte) {
	if len(id) > 0 {
		m[hashOf(in, id)] = struct{}{}
	}
}

func (m memory) has(in space, id []byte) bool {
	_, known := m[hashOf(in, id)]
	return known
}

// Know takes the JSON list of messages that the agent was sent, so that a
// snapshot which repeats them adds nothing to the run.
func (d *Decoder) Know(messages []byte) {
	for _, message := range translators.Items(messages) {
		d.seen.add(spaceMessage, stringAt(message, "id"))
		d.seen.add(spaceSent, stringAt(message, "id"))
		d.seen.add(spaceResult, stringAt(message, "toolCallId"))
		for _, call := range translators.Items(translators.Get(message, "toolCalls")) {
			d.seen.add(spaceCall, stringAt(call, "id"))
		}
	}
}

// snapshot emits what the agent says only there: the messages after the user's
// last one that were neither streamed nor sent to it.
func (d *Decoder) snapshot(list []byte, keep bool) {
	messages, first := translators.Items(list), 0
	for i, message := range messages {
		if translators.Says(translators.Get(message, "role"), "user") {
			first = i + 1
		}
	}
	for _, message := range messages[first:] {
		switch translators.Text(translators.Get(message, "role")) {
		case "assistant", "reasoning":
			d.snapshotText(message)
			d.snapshotCalls(message)
		case "tool":
			if id := stringAt(message, "toolCallId"); id != nil && !d.seen.has(spaceResult, id) {
				d.item("item.message", message, d.take)
			}
		}
	}
	if keep {
		d.keep(messages[first:])
	}
}

// keep emits the agent's own record of the turn, without what an earlier
// snapshot had. An agent with a checkpoint adds each message whose id it lacks.
func (d *Decoder) keep(turn [][]byte) {
	turn = slices.DeleteFunc(turn, func(message []byte) bool {
		role := translators.Text(translators.Get(message, "role"))
		return stringAt(message, "id") == nil || role != "assistant" && role != "tool" && role != "reasoning" || d.seen.has(spaceKept, message)
	})
	if !slices.ContainsFunc(turn, func(message []byte) bool { return !d.seen.has(spaceSent, stringAt(message, "id")) }) {
		return
	}
	for _, message := range turn {
		d.seen.add(spaceKept, message)
	}
	d.emit(event.ProviderState{Upstream: d.Upstream, Data: translators.Array(turn), Verbatim: true}.Event())
}

func (d *Decoder) snapshotText(message []byte) {
	content := translators.Get(message, "content")
	if translators.IsArray(content) {
		content = partsText(content)
		message = translators.AppendMerged(nil, object("content", content), message)
	}
	if translators.Filled(content) == nil || d.seen.has(spaceMessage, stringAt(message, "id")) {
		return
	}
	var words translators.Digest
	words.AddString(content)
	_, streamed := d.seen[hashOfWords(words)]
	for _, s := range d.sources {
		streamed = streamed || s.text.words == words || s.reasoning.words == words
	}
	if !streamed {
		d.item("item.message", message, d.take)
	}
}

func (d *Decoder) snapshotCalls(message []byte) {
	for _, call := range translators.Items(translators.Get(message, "toolCalls")) {
		if id := stringAt(call, "id"); id != nil && !d.seen.has(spaceCall, id) {
			d.item("item.call", call, func(e *event.Event) {
				d.take(e.Set(event.FieldChild, translators.Filled(translators.Get(message, "subagentRunId"))).Set(event.FieldParent, stringAt(message, "id")))
			})
		}
	}
}
