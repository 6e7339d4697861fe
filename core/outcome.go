package core

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/jsonstate"
	"github.com/dragoman/dragoman/internal/events/transcript"
)

// outcome is what a run's log means for its session. It follows from the log
// alone, so that a new owner comes to the same.
type outcome struct {
	transcript  transcript.Builder
	attachments attachments
	title       string
	state       jsonstate.State
	usage       event.TokenUsage
	aliases     []string
	// requeued holds the leftovers that are to be the session's next turns.
	requeued   []*event.Event
	highlights []*event.Event
	// end is the offset up to which the log has been added.
	end int64
}

// keptOutcome bounds the text that a live run holds to save its ending a read of the journal.
const keptOutcome = 128 << 10

// fold adds the records that are leaving memory to the run's outcome so far.
func (l *runLog) fold(records []byte) {
	o := l.folded
	if o == nil || o.end != l.base || eachRecord(records, o.add) != nil || o.transcript.Size()+o.attachments.bytes+o.state.Size() > keptOutcome {
		l.folded = nil
		return
	}
	o.end += int64(len(records))
}

// finalOutcome is readOutcome for a log that has its ending.
func (l *runLog) finalOutcome(ctx context.Context, state json.RawMessage) (*outcome, error) {
	l.mu.Lock()
	o, base, window := l.folded, l.base, l.window // which no longer changes
	l.folded = nil
	l.mu.Unlock()
	if o == nil || o.end != base {
		return l.readOutcome(ctx, state)
	}
	return o, eachRecord(window, o.add)
}

func (o *outcome) add(e *event.Event) {
	if o.transcript.Add(e); e.Kind == event.Usage {
		o.usage.Add(e)
	}
	if e.Kind <= event.ToolEnd && !e.Kind.Ends() || e.Has(event.FieldChild) {
		return
	}
	switch e.Kind {
	case event.Usage, event.Done, event.Cancelled, event.Error:
		o.highlight(e)
	case event.Files, event.Citations, event.Followups:
		o.attachments.add(e)
	case event.Title:
		o.title = e.Text(event.FieldText)
		o.highlight(e)
	case event.State:
		o.state = jsonstate.Of(slices.Clone(e.Get(event.FieldValue)))
	case event.StatePatch:
		o.state.Patch(e.Get(event.FieldPatch))
	case event.Answer:
		if alias := e.Text(event.FieldOrigin); alias != "" && !slices.Contains(o.aliases, alias) {
			o.aliases = append(o.aliases, alias)
		}
	case event.Leftover:
		if e.Has(event.FieldOrigin) {
			o.requeued = append(o.requeued, e.Clone())
		}
	}
}

func (o *outcome) highlight(e *event.Event) {
	bare := new(event.Event).Borrow(e).Set(event.FieldRest, nil).Set(event.FieldRule, nil)
	o.highlights = append(o.highlights[max(0, len(o.highlights)-maxHighlights):], bare.Clone())
}

// readOutcome folds the log so far: from the journal, then from memory. It is called without the lock.
func (l *runLog) readOutcome(ctx context.Context, state json.RawMessage) (*outcome, error) {
	o := &outcome{state: jsonstate.Of(state)}
	l.mu.Lock()
	base, window := l.base, slices.Clone(l.window)
	l.mu.Unlock()
	if base > 0 {
		var damage error
		var end int64
		err := l.run.engine.readLog(ctx, l.run.doc.key(), 0, func(b batch, _ uint64) bool {
			damage, end = eachRecord(b.records, o.add), b.end()
			return damage == nil && end < base
		})
		if err = errors.Join(err, damage); err != nil {
			return nil, err
		}
		if end != base {
			return nil, ErrDamaged
		}
	}
	return o, eachRecord(window, o.add)
}
