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

// keptOutcome bounds the text that a live run holds to spare its ending a read of the journal.
const keptOutcome = 128 << 10

// fold adds the records that are leaving memory to the run's outcome so far.
func (r *run) fold(records []byte) {
	o := r.folded
	if o == nil || o.end != r.base || eachRecord(records, o.add) != nil || o.transcript.Size()+o.attachments.bytes+o.state.Size() > keptOutcome {
		r.folded = nil
		return
	}
	o.end += int64(len(records))
}

// finalOutcome is readOutcome for a log that has its ending.
func (r *run) finalOutcome(ctx context.Context, session *sessionDoc) (*outcome, error) {
	r.mu.Lock()
	o, base, window := r.folded, r.base, r.window // which no longer changes
	r.folded = nil
	r.mu.Unlock()
	if o == nil || o.end != base {
		return r.readOutcome(ctx, session)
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

// readOutcome folds the log so far: from the journal, then from memory.
func (r *run) readOutcome(ctx context.Context, session *sessionDoc) (*outcome, error) {
	o := &outcome{state: jsonstate.Of(session.State)}
	if given := r.doc.Request.State; given != nil {
		o.state = jsonstate.Of(given)
	}
	r.mu.Lock()
	base, window := r.base, slices.Clone(r.window)
	r.mu.Unlock()
	if base > 0 {
		var damage error
		var end int64
		err := r.engine.readLog(ctx, r.doc.key(), 0, func(b batch, _ uint64) bool {
			damage, end = eachRecord(b.records, o.add), b.end()
			return damage == nil && end < base
		})
		if err = errors.Join(err, damage); err != nil {
			return nil, err
		}
		if end != base {
			return nil, errDamaged
		}
	}
	return o, eachRecord(window, o.add)
}

// messages is [Turn.Messages].
func (r *run) messages(ctx context.Context) (all []event.Message, err error) {
	e := r.engine
	defer func() { err = e.explain(err, "session") }()
	session, err := e.loadSession(ctx, r.doc.sessionKey())
	if err != nil {
		return nil, err
	}
	earlier, err := e.transcripts.earlier(ctx, r.doc, session)
	if err != nil {
		return nil, err
	}
	o, err := r.readOutcome(ctx, session)
	if err != nil {
		return nil, err
	}
	all = r.doc.withInstructions(appendTurn(earlier, r.doc.own(o.transcript.Messages())), r.route.Upstream.Traits())
	for i := range all {
		if all[i].Files, err = e.files.withData(ctx, &r.doc.RunInfo, all[i].Files); err != nil {
			return nil, err
		}
	}
	return all, nil
}

// currentState is [Turn.CurrentState].
func (r *run) currentState(ctx context.Context) (json.RawMessage, error) {
	session, err := r.engine.loadSession(ctx, r.doc.sessionKey())
	if err != nil {
		return nil, r.engine.explain(err, "session")
	}
	o, err := r.readOutcome(ctx, session)
	if err != nil {
		return nil, r.engine.explain(err, "session")
	}
	return o.state.JSON(), nil
}
