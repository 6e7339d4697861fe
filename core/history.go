package core

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// turnDoc is one batch of a session's transcript. The conversation after it is
// the first Keep messages before it, then Messages; the last Own of those are
// the run's. A client that edits its history thus adds only the difference.
type turnDoc struct {
	Run      string          `json:"run"`
	Keep     int             `json:"keep"`
	Own      int             `json:"own"`
	Messages []event.Message `json:"messages"`
}

// history is a transcript as read so far. It is not changed once it is cached.
type history struct {
	created  time.Time // tells a session from a deleted one of the same id
	position uint64
	size     int
	turns    []turnDoc
}

// cachedHistory is the largest transcript that the cache holds.
const cachedHistory = 512 << 10

func (e *Engine) loadHistory(ctx context.Context, key scoped, session *sessionDoc, trustPosition bool) (*history, error) {
	h := &history{created: session.Created}
	if cached, ok := e.turns.Get(key); ok && cached.created.Equal(session.Created) {
		*h = *cached
		h.turns = slices.Clip(h.turns)
	}
	if trustPosition && h.position >= session.Transcript {
		return h, nil
	}
	var damage error
	err := e.journal.Read(ctx, key.key(spaceTranscript), h.position, func(data []byte, position uint64) bool {
		var turn turnDoc
		if codec.Unmarshal(data, &turn) != nil {
			damage = errDamaged
		}
		h.add(turn, len(data), position)
		return damage == nil
	})
	if err = errors.Join(err, damage); err != nil {
		return nil, err
	}
	e.cacheHistory(key, h)
	return h, nil
}

func (h *history) add(turn turnDoc, size int, position uint64) {
	h.turns, h.size, h.position = append(h.turns, turn), h.size+size, position
}

func (e *Engine) cacheHistory(key scoped, h *history) {
	if h.size <= cachedHistory {
		e.turns.Add(key, h)
	} else {
		e.turns.Remove(key)
	}
}

// upTo is the conversation as of a run's ending, or the latest if the run is not in it.
func (h *history) upTo(run string) event.Summary {
	var all []event.Message
	for _, turn := range h.turns {
		all = append(all[:min(max(turn.Keep, 0), len(all))], turn.Messages...)
		if turn.Run == run {
			first := len(all) - min(max(turn.Own, 0), len(all))
			return event.Summary{Earlier: all[:first:first], Turn: all[first:]}
		}
	}
	return event.Summary{Earlier: all}
}

func (h *history) messages() []event.Message {
	return h.upTo("").Earlier
}

// addTurn appends a run's messages to the transcript, unless they are there.
func (e *Engine) addTurn(ctx context.Context, doc *runDoc, session *sessionDoc, own []event.Message) (*history, error) {
	key := doc.sessionKey()
	for trust := true; ; trust = false {
		h, err := e.loadHistory(ctx, key, session, trust)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(h.turns, func(t turnDoc) bool { return t.Run == doc.ID }) {
			return h, nil
		}
		stored := h.messages()
		turn := turnDoc{Run: doc.ID, Keep: len(stored), Own: len(own), Messages: own}
		if given := doc.Request.History; len(given) > 0 {
			turn.Keep = commonPrefix(stored, given)
			turn.Messages = slices.Concat(given[turn.Keep:], own)
		}
		data, err := codec.Marshal(turn)
		if err != nil {
			return nil, errors.Join(errDamaged, err)
		}
		position, err := e.journal.Append(ctx, key.key(spaceTranscript), data, h.position)
		if err == nil {
			longer := *h
			longer.turns = slices.Clip(h.turns)
			longer.add(turn, len(data), position)
			e.cacheHistory(key, &longer)
			return &longer, nil
		}
		if !errors.Is(err, ErrConflict) {
			return nil, err
		}
		e.turns.Remove(key)
	}
}

func commonPrefix(a, b []event.Message) int {
	n := 0
	for n < min(len(a), len(b)) && a[n].ID == b[n].ID && a[n].Role == b[n].Role && a[n].Text == b[n].Text &&
		slices.Equal(a[n].Calls, b[n].Calls) && bytes.Equal(a[n].Raw, b[n].Raw) {
		n++
	}
	return n
}

// summary is the conversation as of a finished run's ending.
func (e *Engine) summary(ctx context.Context, info *RunInfo) (event.Summary, error) {
	session, err := e.loadSession(ctx, info.sessionKey())
	if err != nil {
		return event.Summary{}, err
	}
	h, err := e.loadHistory(ctx, info.sessionKey(), session, true)
	if err != nil {
		return event.Summary{}, err
	}
	return h.upTo(info.ID), nil
}

// earlier is the conversation that a run follows.
func (e *Engine) earlier(ctx context.Context, doc *runDoc, session *sessionDoc) ([]event.Message, error) {
	if len(doc.Request.History) > 0 {
		return doc.Request.History, nil
	}
	h, err := e.loadHistory(ctx, doc.sessionKey(), session, true)
	if err != nil {
		return nil, err
	}
	return h.messages(), nil
}

// input is the messages with which a run's turn begins.
func (d *runDoc) input() []event.Message {
	if d.Request == nil {
		return nil
	}
	if len(d.Request.Input) > 0 {
		return d.Request.Input
	}
	return []event.Message{{Role: event.RoleUser, Text: d.Request.Prompt, Files: d.Request.Files, Time: d.Created.UnixMilli()}}
}
