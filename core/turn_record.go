package core

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// attachments collects the files, sources and suggestions that come with a run's answer.
type attachments struct {
	files                []event.File
	listed               map[string]bool // an agent may list a file twice
	citations, followups []byte
	bytes                int
}

func (a *attachments) add(e *event.Event) {
	items := e.Get(event.FieldItems)
	a.bytes += len(items)
	switch e.Kind {
	case event.Files:
		if a.listed == nil {
			a.listed = map[string]bool{}
		}
		for item := jsonscan.Walk(items); item.Next(); {
			if !a.listed[string(item.Value)] {
				a.listed[string(item.Value)] = true
				a.files = append(a.files, event.FileOf(bytes.Clone(item.Value)))
			}
		}
	case event.Citations:
		for item := jsonscan.Walk(items); item.Next(); {
			a.citations = append(append(a.citations, ','), item.Value...)
		}
	case event.Followups:
		a.followups = bytes.Clone(items)
	}
}

// attachTo gives them to the last of a run's messages if that is the assistant's, or else to a new one.
func (a *attachments) attachTo(output []event.Message, at int64) []event.Message {
	if a.files == nil && a.citations == nil && a.followups == nil {
		return output
	}
	if len(output) == 0 || output[len(output)-1].Role != event.RoleAssistant {
		output = append(output, event.Message{Role: event.RoleAssistant, Time: at})
	}
	last := &output[len(output)-1]
	if last.Files, last.Followups = a.files, a.followups; a.citations != nil {
		last.Citations = slices.Concat([]byte("["), a.citations[1:], []byte("]"))
	}
	return output
}

// recordedTurn is a run's part of its transcript.
type recordedTurn struct {
	// summary lacks the earlier messages unless it is whole.
	summary event.Summary
	whole   bool
	// reached is true if the agent has certainly had the turn.
	reached  bool
	position uint64
	messages int
}

// record appends a run's turn to the transcript, unless an earlier attempt has.
func (s *transcriptStore) record(ctx context.Context, doc *runDoc, session *sessionDoc, o *outcome, ending *event.Event) (recordedTurn, error) {
	batch, reached := turnBatch(doc, session, o, ending)
	key, load := doc.sessionKey(), s.outline
	if len(doc.Request.History) > 0 {
		load = s.whole
	}
	c, err := load(ctx, key, session)
	for err == nil && (c.turn.run != doc.ID || c.turn.position <= session.Transcript) {
		if c, err = s.append(ctx, key, session, c, batch.after(c, doc.Request.History)); !errors.Is(err, ErrConflict) {
			break
		}
		c, err = s.reread(ctx, key, session)
	}
	if err != nil {
		return recordedTurn{}, err
	}
	return recorded(c, batch, reached), nil
}

func turnBatch(doc *runDoc, session *sessionDoc, o *outcome, ending *event.Event) (batch transcriptBatch, reached bool) {
	output := o.attachments.attachTo(o.transcript.Messages(), ending.Time)
	batch = batchOf(doc, output, ending)
	batch.Title, batch.Agent = session.titleAfter(doc, o), cmp.Or(session.Agent, doc.Upstream)
	return batch, len(output) > 0 || ending.Kind == event.Done
}

// recorded describes a turn in a conversation that has its batch, and perhaps a later one.
func recorded(c conversation, batch transcriptBatch, reached bool) recordedTurn {
	turn := recordedTurn{whole: !c.outline && c.turn.run == batch.Run && c.turn.end == len(c.messages), reached: reached, position: c.position, messages: len(c.messages)}
	if turn.whole {
		turn.summary = c.summary()
	} else {
		turn.summary = event.Summary{Turn: batch.Messages[len(batch.Messages)-batch.Own:], Title: batch.Title, Agent: batch.Agent}
	}
	return turn
}

// batchOf holds a run's messages. Those of a refused turn are marked, and the history that came with it is left out.
func batchOf(doc *runDoc, output []event.Message, ending *event.Event) transcriptBatch {
	refused := ending.Kind == event.Error && ending.Is(event.FieldType, string(FailureRefused)) && len(output) == 0
	if ending.Kind == event.Error {
		output = append(output, event.Message{
			Role: event.RoleError, Code: ending.Text(event.FieldCode), Text: ending.Text(event.FieldMessage), Time: ending.Time,
		})
	}
	own := doc.own(output)
	if !refused {
		return transcriptBatch{Run: doc.ID, Own: len(own), Messages: slices.Concat(doc.imported(), own)}
	}
	for i := range doc.input() {
		own[i].Refused = true
	}
	return transcriptBatch{Run: doc.ID, Own: len(own), Messages: own}
}

// after places the batch behind a conversation, or behind the history that replaces it.
func (b transcriptBatch) after(c conversation, history []event.Message) transcriptBatch {
	if b.Keep = len(c.messages); len(history) > 0 {
		b.Keep = commonPrefix(c.messages, history)
		b.Messages = slices.Concat(history[b.Keep:], b.Messages)
	}
	return b
}

func commonPrefix(stored, given []event.Message) (n int) {
	for n < min(len(stored), len(given)) {
		a, b := &stored[n], &given[n]
		if b.ID != "" && a.ID != b.ID || a.Role != b.Role || a.Text != b.Text || !slices.Equal(a.Calls, b.Calls) || !bytes.Equal(a.Raw, b.Raw) {
			break
		}
		n++
	}
	return n
}

// titleAfter is the user's title, or else the agent's latest, or else the first prompt.
func (s *sessionDoc) titleAfter(doc *runDoc, o *outcome) string {
	if o.title != "" && !s.Named {
		return shortened(o.title, maxTitle)
	}
	return cmp.Or(s.Title, shortened(doc.Request.Prompt, 60))
}

// noteTurn brings the session up to date with its transcript.
func (s *sessionDoc) noteTurn(upstream string, turn recordedTurn) {
	s.Transcript, s.Messages, s.Cut = turn.position, turn.messages, nil
	if turn.reached {
		s.KnownTo, s.Rewritten = upstream, false
	}
}
