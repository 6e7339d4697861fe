package mapping

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// pieceField is the field of each kind that can be cumulative.
var pieceField = [256]event.Field{
	event.Text: event.FieldText, event.Reasoning: event.FieldText, event.ToolArgs: event.FieldDelta, event.Artifact: event.FieldText,
}

// maxMessages is how many interleaved messages a decoder follows.
const maxMessages = 16

// sofar is what has been sent of the messages whose frames repeat all their text.
type sofar struct {
	messages []*sentText // the latest last
	incoming []byte
}

type sentText struct {
	kind event.Kind
	id   []byte
	text []byte // unescaped, since an agent need not escape the same text the same way twice
	// recent is where the plain deltas since the last cumulative value begin.
	recent int
}

func (s *sofar) messageOf(e *event.Event) *sentText {
	id := e.Get(event.FieldID)
	if e.Kind == event.Artifact {
		id = e.Get(event.FieldName)
	}
	for i := len(s.messages) - 1; i >= 0; i-- {
		if m := s.messages[i]; m.kind == e.Kind && bytes.Equal(m.id, id) {
			return m
		}
	}
	m := &sentText{kind: e.Kind, id: bytes.Clone(id)}
	s.messages = append(s.messages[max(0, len(s.messages)+1-maxMessages):], m)
	return m
}

// addDelta notes a plain piece, so that a cumulative value does not repeat it.
func (s *sofar) addDelta(e *event.Event) {
	m := s.messageOf(e)
	m.text = jsonscan.AppendUnescaped(m.text, jsonscan.Inside(e.Get(pieceField[e.Kind])))
}

// news returns the part of a cumulative value that has not been sent. A value
// that does not go on from the text so far is all new, and restarts the message.
func (s *sofar) news(e *event.Event) (text []byte, restarts bool) {
	m := s.messageOf(e)
	inside, _ := jsonscan.SplitSurrogate(jsonscan.Inside(e.Get(pieceField[e.Kind])))
	s.incoming = jsonscan.AppendUnescaped(s.incoming[:0], inside)
	// Half a character is completed by the next frame.
	all := bytes.TrimRight(s.incoming, "\uFFFD")
	text, goesOn := bytes.CutPrefix(all, m.text)
	if !goesOn && m.recent < len(m.text) {
		text, goesOn = bytes.CutPrefix(all, m.text[m.recent:])
	}
	if !goesOn && bytes.HasPrefix(m.text, all) {
		return nil, false
	}
	m.text, m.recent = append(m.text[:0], all...), len(all)
	return text, !goesOn
}

// Recall prepares a decoder to go on with a run that another began, so that a cumulative value does not
// repeat what the run has said. said gives that, and is called only if the table has such values.
func (d *Decoder) Recall(said func() ([]event.Message, error)) error {
	if d.sofar == nil {
		return nil
	}
	messages, err := said()
	for _, message := range messages {
		for kind, text := range map[event.Kind]string{event.Text: message.Text, event.Reasoning: message.Reasoning} {
			// A stored message has an id, whether or not its agent gave it one.
			for _, id := range slices.Compact([]string{message.ID, ""}) {
				if text != "" && message.Role == event.RoleAssistant {
					m := d.sofar.messageOf(event.New(kind).SetString(event.FieldID, id))
					m.text, m.recent = append(m.text, text...), len(m.text)
				}
			}
		}
	}
	return err
}
