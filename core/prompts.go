package core

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// prompts is a run's questions to its user, and the answers on their way to the agent. Its run's lock guards it.
type prompts struct {
	run  *run
	open []*event.Event
	// incomplete is true while the last prompt has promised more.
	incomplete bool
	count      int
	// answered waits for the rest of its group, and for a link. delivering counts the groups under way.
	answered   []Answer
	delivering int
	// repeated marks answers that the last owner may have delivered.
	repeated bool
	// lastCommand is the id of the command that answered last.
	lastCommand string
	timer       timer
	// changedAt is the offset after the last prompt or answer that has not been announced.
	changedAt int64
	// atPlanGate is true while the question is the core's own, and the agent has not had the turn.
	atPlanGate bool
}

func (p *prompts) find(id string) *event.Event {
	if i := slices.IndexFunc(p.open, func(prompt *event.Event) bool { return prompt.Is(event.FieldID, id) }); i >= 0 {
		return p.open[i]
	}
	return nil
}

func (p *prompts) trackPrompt(e *event.Event) {
	p.open, p.incomplete, p.changedAt = append(p.open, e.Clone()), e.Bool(event.FieldMore), p.run.log.end()
	p.count++
	p.watchDeadline()
}

func (p *prompts) trackAnswer(e *event.Event) {
	r, settled := p.run, p.find(e.Text(event.FieldID))
	p.open = slices.DeleteFunc(p.open, func(prompt *event.Event) bool { return prompt == settled })
	p.changedAt, r.link.lastHeard = r.log.end(), r.log.clock
	p.watchDeadline()
	r.unwatched()
}

// areNew reports whether there are open prompts that the store may not have yet.
func (p *prompts) areNew() bool { return len(p.open) > 0 && p.changedAt > p.run.log.stored }

// takeChange reports, once, that a prompt or an answer has been stored.
func (p *prompts) takeChange() bool {
	changed := p.changedAt != 0 && p.changedAt <= p.run.log.stored
	if changed {
		p.changedAt = 0
	}
	return changed
}

func (p *prompts) deadline(prompt *event.Event) int64 {
	limit := prompt.Time + p.run.settings.Question.Milliseconds()
	if expires := prompt.Int(event.FieldExpires); expires > prompt.Time {
		return min(limit, expires)
	}
	return limit
}

// watchDeadline denies each prompt that is still open at its deadline.
func (p *prompts) watchDeadline() {
	if p.timer.stop(); len(p.open) == 0 {
		return
	}
	first := slices.MinFunc(p.open, func(a, b *event.Event) int { return cmp.Compare(p.deadline(a), p.deadline(b)) })
	p.timer.set(p.run, time.Duration(p.deadline(first)-nowMillis())*time.Millisecond, func() {
		p.incomplete = false
		p.logAnswer(Answer{Question: first, Status: "timeout"}, "")
		p.deliver()
	})
}

// answer returns the number of prompts that a stream under the command's alias skips.
func (p *prompts) answer(ctx context.Context, c command) (skipped int, err error) {
	r := p.run
	if r.stage == stageReplaying {
		r.link.await(ctx, time.Second)
	}
	if c.ID == p.lastCommand {
		return p.count, nil
	}
	if !r.stage.isLive() || len(c.Answers) == 0 {
		return 0, noQuestion()
	}
	remaining, answers := slices.Clone(p.open), slices.Clone(c.Answers)
	for i, a := range answers {
		at := slices.IndexFunc(remaining, func(prompt *event.Event) bool { return a.Prompt == "" || prompt.Is(event.FieldID, a.Prompt) })
		if at < 0 {
			return 0, noQuestion()
		}
		answers[i].Question = remaining[at]
		remaining = slices.Delete(remaining, at, at+1)
	}
	p.lastCommand, skipped = c.ID, p.count
	// Prompts that came after the answered ones are still to be shown under the alias.
	for i := len(p.open) - 1; slices.Contains(remaining, p.open[i]); i-- {
		skipped--
	}
	if c.Caller.hasTokens() {
		r.caller.Token, r.caller.IDToken = c.Caller.Token, c.Caller.IDToken
	}
	for _, a := range answers {
		p.logAnswer(a, c.Origin)
	}
	p.deliver()
	return skipped, r.log.awaitStored(ctx)
}

func (p *prompts) logAnswer(a Answer, alias string) {
	a.Prompt = a.Question.Text(event.FieldID)
	if a.Question.Is(event.FieldType, "question") && a.Text != "" {
		a.Approved = true // any words answer a question
	}
	a.Approved = a.Approved && a.Status == ""
	p.answered = append(p.answered, a)
	p.run.log.addOwn(a.event(alias))
}

// areDue reports whether there are answers that wait for no other.
func (p *prompts) areDue() bool {
	promises := func(prompt *event.Event) bool { return prompt.Bool(event.FieldMore) }
	grouped := slices.ContainsFunc(p.open, promises) || slices.ContainsFunc(p.answered, func(a Answer) bool { return promises(a.Question) })
	return len(p.answered) > 0 && !p.incomplete && (!grouped || len(p.open) == 0)
}

// park follows a link that has closed on a question.
func (p *prompts) park() {
	p.incomplete = false
	p.run.moveTo(stageParked)
	p.deliver()
}

// deliver sends the answers that are due to the agent, over a new link if the run is parked.
func (p *prompts) deliver() {
	r := p.run
	switch c, parked := r.link.current, r.stage == stageParked; {
	case parked && len(p.open)+len(p.answered)+p.delivering == 0 && !r.pause.holding:
		r.link.fail(errEarlyEnd)
	case !r.stage.isLive() || !p.areDue():
	case p.atPlanGate:
		p.passPlanGate()
	case parked:
		r.link.open(answerParked, nil)
	case c != nil && !c.parking:
		answers, repeated := p.answered, p.repeated
		p.answered, p.repeated = nil, false
		p.delivering++
		r.spawn(func() {
			err := p.send(c.link, answers)
			switch p.delivering--; {
			case errors.Is(err, ErrParked):
				c.parking, p.answered = true, append(answers, p.answered...)
			case err != nil && !repeated: // an agent may well refuse an answer that it had from the run's last owner
				f := failureOf(err)
				f.Message, f.Cause = "it did not take the answer: "+f.Message, err
				r.link.fail(&f)
			}
			p.deliver()
		})
	}
}

// send gives up the lock while the answers are stored, and then taken.
func (p *prompts) send(link Link, answers []Answer) error {
	r := p.run
	answerer, ok := link.(Answerer)
	if !ok {
		return errors.New("its dialect has no way to send one")
	}
	if err := r.log.awaitStored(r.ctx); err != nil {
		return err
	}
	for giveUpAt, attempt := time.Now().Add(r.settings.Busy), 0; ; attempt++ {
		err := r.link.call(r.ctx, r.settings.Start, func(ctx context.Context) error { return answerer.Answer(ctx, answers) })
		if !r.link.waitToRetry(err, attempt, giveUpAt) {
			return err
		}
	}
}
