package koder

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

const (
	// heldBytes bounds the cards that wait, and likewise the asides.
	heldBytes = 256 << 10
	// heldCards bounds the documents and activities that wait.
	heldCards = 32
	// cardInterval is the least time between the cards of activities, in milliseconds.
	cardInterval = 1000
)

// held keeps the extension slot quiet. Documents and activities come in many
// small pieces, each of which would be a tool call that shaping cannot merge.
// It goes by the log alone, so a replay merges as the live stream did.
type held struct {
	cards    []*card
	cardSize int
	due      int64
	// asides wait for the ending.
	asides    []*event.Event
	asideSize int
	usage     translators.UsageSum
}

// card is consecutive pieces of one document or activity.
type card struct {
	head *event.Event
	// field is text or patch, and body its joined value, without the closing quote or bracket.
	field event.Field
	body  []byte
}

func (k *card) continuedBy(e *event.Event) bool {
	same := func(field event.Field) bool { return bytes.Equal(k.head.Get(field), e.Get(field)) }
	return k.head.Kind == e.Kind && same(event.FieldChild) && same(event.FieldName) && same(event.FieldID) &&
		same(event.FieldType) && same(event.FieldSubtype)
}

func (k *card) add(piece []byte) {
	switch {
	case len(piece) < 2:
	case len(k.body) == 0:
		k.body = append(k.body, piece[:len(piece)-1]...)
	case k.field == event.FieldText:
		k.body = append(k.body, translators.Inside(piece)...)
	default:
		items := bytes.TrimSpace(piece[1 : len(piece)-1])
		if len(items) > 0 && len(bytes.TrimSpace(k.body)) > 1 {
			k.body = append(k.body, ',')
		}
		k.body = append(k.body, items...)
	}
}

func (k *card) whole() *event.Event {
	switch {
	case len(k.body) == 0:
		return k.head
	case k.field == event.FieldText:
		return k.head.Set(k.field, append(k.body, '"'))
	}
	return k.head.Set(k.field, append(k.body, ']'))
}

// merge holds a piece. A document waits until it is completed or a control event comes.
func (c *Encoder) merge(e *event.Event) {
	field := event.FieldText
	if e.Kind == event.Activity {
		field = event.FieldPatch
	}
	if e.Bool(event.FieldFresh) || e.Has(event.FieldValue) {
		c.cards = slices.DeleteFunc(c.cards, func(k *card) bool { return k.continuedBy(e) })
	}
	// A patch cannot join a whole value.
	i := slices.IndexFunc(c.cards, func(k *card) bool { return k.continuedBy(e) && !k.head.Has(event.FieldValue) })
	if i < 0 {
		i, c.cards = len(c.cards), append(c.cards, &card{head: e.Clone(), field: field})
	}
	c.cards[i].add(e.Get(field))
	c.cardSize += len(e.Get(field)) + len(e.Get(event.FieldValue))
	if e.Bool(event.FieldCompleted) {
		c.write(c.cards[i].whole().SetBool(event.FieldCompleted, true))
		c.cards = slices.Delete(c.cards, i, i+1)
	}
	if c.cardSize > heldBytes || len(c.cards) > heldCards {
		c.releaseCards()
	}
	c.releaseDue()
}

// releaseDue sends the activities, if the last ones went long enough ago.
func (c *Encoder) releaseDue() {
	if len(c.cards) == 0 || c.now < c.due {
		return
	}
	c.cards = slices.DeleteFunc(c.cards, func(k *card) bool {
		if k.head.Kind != event.Activity {
			return false
		}
		c.due = c.now + cardInterval
		c.write(k.whole())
		return true
	})
}

func (c *Encoder) releaseCards() {
	for _, k := range c.cards {
		c.write(k.whole())
	}
	c.cards, c.cardSize = nil, 0
}

// setAside keeps an event for the ending, unless a user's rule has sent it.
func (c *Encoder) setAside(e *event.Event) {
	before := c.run.Seq
	if c.write(e); c.run.Seq > before {
		return
	}
	if e.Has(event.FieldChild) { // it cannot outlive its child
		c.writePart("slot", e)
		return
	}
	if e.Kind == event.Usage {
		c.usage.Add(e)
		return
	}
	if e.Kind == event.State || e.Kind == event.Title {
		c.asides = slices.DeleteFunc(c.asides, func(old *event.Event) bool {
			replaced := old.Kind == e.Kind || e.Kind == event.State && old.Kind == event.StatePatch
			if replaced {
				c.asideSize -= len(old.AppendJSON(nil))
			}
			return replaced
		})
	}
	c.asides = append(c.asides, e.Clone())
	if c.asideSize += len(e.AppendJSON(nil)); c.asideSize > heldBytes {
		for _, aside := range c.asides {
			c.writePart("slot", aside)
		}
		c.asides, c.asideSize = nil, 0
	}
}

func (c *Encoder) asideList() []byte {
	if sum := c.usage.Take(); sum != nil {
		c.asides = append(c.asides, sum)
	}
	if len(c.asides) == 0 {
		return nil
	}
	list := []byte{'['}
	for _, e := range c.asides {
		list = translators.AppendQuoted(append(list, `{"name":`...), "dragoman."+e.Kind.String())
		list = append(e.AppendJSON(append(list, `,"value":`...)), "},"...)
	}
	list[len(list)-1] = ']'
	return list
}
