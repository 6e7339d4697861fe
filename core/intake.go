package core

import (
	"cmp"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/normalize"
)

// intake turns the agent's events into the log's. Its run's lock guards it.
type intake struct {
	run        *run
	normalizer *normalize.Normalizer
	// consumed counts the agent's events. After a takeover, skip counts those of its replay that the log already has.
	consumed, skip int64
	// muted is true while a normalizer is only being brought up to date.
	muted bool
	// spoken is true from the first text or reasoning on.
	spoken bool
	// restored has seen the stored log. It closes what that left open, if the run ends before the replay has caught up.
	restored *normalize.Normalizer
}

// reset prepares for the agent's first event.
func (in *intake) reset(earlier normalize.Earlier) {
	in.normalizer = normalize.After(earlier, in.record)
}

func endsRun(e *event.Event) bool { return e.Kind.Ends() && !e.Has(event.FieldChild) }

// isOwn tells the core's own words, which reach it from another proxy in front of the agent.
func isOwn(e *event.Event) bool { return e.Kind == event.Start || e.Kind == event.Steer }

// take passes one of the agent's events toward the log.
func (in *intake) take(e *event.Event) {
	r := in.run
	if e.Kind > event.ToolStart && reportsFailure(e) {
		rewriteStrings(e, r.mask().forLog)
	}
	switch {
	case !endsRun(e):
		in.consumed++
		if e.Time = r.log.clock; !isOwn(e) {
			in.normalizer.Event(e)
			r.checkSize(0)
		}
	case e.Kind == event.Error:
		r.fail(cmp.Or(e.Text(event.FieldMessage), e.Text(event.FieldCode)), e.Clone())
	default:
		r.close(e.Clone())
	}
}

// skipReplayed brings the normalizer to the state that the last owner's was in.
func (in *intake) skipReplayed(e *event.Event) {
	if !isOwn(e) {
		in.remember(in.normalizer, e)
	}
	if in.skip--; in.skip == 0 {
		in.restored = nil
	}
}

func (in *intake) remember(n *normalize.Normalizer, e *event.Event) {
	in.muted = true
	n.Event(e)
	in.muted = false
}

// end logs the ending, after whatever must be closed before it.
func (in *intake) end(ending *event.Event) {
	log := &in.run.log
	log.withhold()
	ending.Time = log.tick()
	cmp.Or(in.restored, in.normalizer).Event(ending)
}

// record takes a normalizer's output.
func (in *intake) record(e *event.Event) {
	if in.muted {
		return
	}
	r := in.run
	switch e.Kind {
	case event.Text, event.Reasoning:
		if in.spoken {
			break
		}
		in.spoken, r.report.FirstToken = true, max(time.Since(r.report.began), 1)
	case event.Prompt, event.Answer:
		// A repeated prompt is nothing new, and neither is the agent's echo of an answer.
		if open := r.prompts.find(e.Text(event.FieldID)) != nil; open == (e.Kind == event.Prompt) || !r.stage.isLive() {
			return
		}
		r.log.withhold()
	case event.Done, event.Cancelled, event.Error:
		r.log.endingAt = r.log.end()
		r.log.commitBy(0)
	case event.Leftover:
		r.steers.claimLeftover(e)
	default:
		r.log.urgent = r.log.urgent || !runsAlongside(e.Kind)
	}
	if r.log.add(e); e.Kind == event.ToolEnd {
		r.steers.repromptIfDue()
	}
}
