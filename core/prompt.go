package core

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// Answer is a user's reply to a prompt.
type Answer struct {
	// Prompt is the prompt's id. Empty means the oldest open one.
	Prompt   string `json:"prompt,omitempty"`
	Approved bool   `json:"approved,omitempty"`
	// Text answers a question, or is a comment on an approval.
	Text string `json:"text,omitempty"`
	// Choice is how far an approval reaches, in the client's word: once, session or always.
	Choice string `json:"choice,omitempty"`
	// Value is a structured answer, as the client gave it.
	Value json.RawMessage `json:"value,omitempty"`
	// Status is timeout or cancelled where the user gave no answer.
	Status string `json:"status,omitempty"`
	// State and Extra are as in a [Request], where the answer came in one. They
	// reach the agent with the answer and are not stored.
	State json.RawMessage `json:"state,omitempty"`
	Extra json.RawMessage `json:"extra,omitempty"`
	// Question is the prompt. The core sets it for an [Answerer].
	Question *event.Event `json:"-"`
}

var clearYeses = []string{"yes", "y", "yes please", "ok", "okay", "approve", "approved", "allow", "confirm", "confirmed"}

// Reply is the answer that a chat message gives. Only a clear yes approves.
func Reply(text string) Answer {
	word := strings.ToLower(strings.Trim(text, " \t\r\n.!"))
	return Answer{Text: text, Approved: slices.Contains(clearYeses, word)}
}

// questions is a run's state of prompts.
type questions struct {
	open []*event.Event
	// incomplete is true while the last prompt has promised more.
	incomplete bool
	prompts    int
	// answered waits until no prompt is open, and for a link.
	answered      []Answer
	lastAnswer    string
	questionTimer *time.Timer
	// changedAt is the offset after the last prompt or answer that has not been announced.
	changedAt int64
	// gated is true while the core's own planning gate is shut.
	gated bool
}

func noQuestion() *Error {
	return refuse(CodeNoQuestion, "no such question is open: it has been answered, or has timed out")
}

func (r *run) openPrompt(id string) *event.Event {
	if i := slices.IndexFunc(r.open, func(p *event.Event) bool { return p.Is(event.FieldID, id) }); i >= 0 {
		return r.open[i]
	}
	return nil
}

func (r *run) trackPrompt(e *event.Event) {
	r.open, r.incomplete, r.changedAt = append(r.open, e.Clone()), e.Bool(event.FieldMore), r.end()
	r.prompts++
	r.watchQuestions()
}

func (r *run) trackAnswer(e *event.Event) {
	prompt := r.openPrompt(e.Text(event.FieldID))
	r.open = slices.DeleteFunc(r.open, func(p *event.Event) bool { return p == prompt })
	r.changedAt, r.lastHeard = r.end(), r.clock
	r.watchQuestions()
	r.unwatched()
}

func (r *run) takeQuestionChange() bool {
	changed := r.changedAt != 0 && r.changedAt <= r.stored
	if changed {
		r.changedAt = 0
	}
	return changed
}

func (r *run) deadline(prompt *event.Event) int64 {
	limit := prompt.Time + r.settings.Question.Milliseconds()
	if expires := prompt.Int(event.FieldExpires); expires > prompt.Time {
		return min(limit, expires)
	}
	return limit
}

// watchQuestions denies each prompt that is still open at its deadline.
func (r *run) watchQuestions() {
	stopTimer(r.questionTimer)
	if r.questionTimer = nil; len(r.open) == 0 {
		return
	}
	first := slices.MinFunc(r.open, func(a, b *event.Event) int { return int(r.deadline(a) - r.deadline(b)) })
	r.setTimer(&r.questionTimer, time.Duration(r.deadline(first)-nowMillis())*time.Millisecond, func() {
		r.incomplete = false
		r.logAnswer(Answer{Question: first, Status: "timeout"}, "")
		r.redeliver()
	})
}

func (r *run) answer(ctx context.Context, c command) (prompts int, err error) {
	if r.replay.catchingUp {
		r.awaitLink(ctx, time.Second)
	}
	if c.ID == r.lastAnswer {
		return r.prompts, nil
	}
	if r.closing != nil || len(c.Answers) == 0 {
		return 0, noQuestion()
	}
	remaining := slices.Clone(r.open)
	answers := slices.Clone(c.Answers)
	for i, a := range answers {
		at := slices.IndexFunc(remaining, func(p *event.Event) bool { return a.Prompt == "" || p.Is(event.FieldID, a.Prompt) })
		if at < 0 {
			return 0, noQuestion()
		}
		answers[i].Question = remaining[at]
		remaining = slices.Delete(remaining, at, at+1)
	}
	r.lastAnswer, prompts = c.ID, r.prompts
	// Prompts that came after the answered ones are still to be shown under the alias.
	for i := len(r.open) - 1; slices.Contains(remaining, r.open[i]); i-- {
		prompts--
	}
	for _, a := range answers {
		r.logAnswer(a, c.Origin)
	}
	r.redeliver()
	if !r.awaitStored(ctx) {
		return 0, unstored()
	}
	return prompts, nil
}

func (r *run) logAnswer(a Answer, alias string) {
	a.Prompt = a.Question.Text(event.FieldID)
	if a.Question.Is(event.FieldType, "question") && a.Text != "" {
		a.Approved = true // any words answer a question
	}
	a.Approved = a.Approved && a.Status == ""
	r.answered = append(r.answered, a)
	r.logOwn(event.New(event.Answer).SetString(event.FieldID, a.Prompt).SetBool(event.FieldApproved, a.Approved).
		SetString(event.FieldText, a.Text).SetString(event.FieldChoice, a.Choice).SetJSON(event.FieldValue, a.Value).
		SetString(event.FieldStatus, a.Status).SetString(event.FieldOrigin, alias))
}

func answerIn(e, prompt *event.Event) Answer {
	return Answer{
		Prompt: e.Text(event.FieldID), Approved: e.Bool(event.FieldApproved), Text: e.Text(event.FieldText), Choice: e.Text(event.FieldChoice),
		Value: slices.Clone(e.Get(event.FieldValue)), Status: e.Text(event.FieldStatus), Question: prompt,
	}
}

// redeliver sends the answers that are due to the agent, once they are stored.
func (r *run) redeliver() {
	grouped := slices.ContainsFunc(r.open, func(p *event.Event) bool { return p.Bool(event.FieldMore) }) ||
		slices.ContainsFunc(r.answered, func(a Answer) bool { return a.Question.Bool(event.FieldMore) })
	if len(r.answered) == 0 || r.current == nil || grouped && len(r.open) > 0 || r.incomplete {
		return
	}
	answers, link, repeated := r.answered, r.current.link, r.replay.answersRepeated
	r.answered, r.replay.answersRepeated = nil, false
	r.engine.spawn(func() {
		r.mu.Lock()
		stored := r.awaitStored(r.ctx)
		r.mu.Unlock()
		if !stored {
			return
		}
		// An agent may well refuse an answer that it had from the run's last owner.
		if err := r.deliver(link, answers); err != nil && !repeated {
			f := failureOf(err)
			f.Message, f.Cause = "it did not take the answer: "+f.Message, err
			r.failUpstream(&f)
		}
	})
}

func (r *run) deliver(link Link, answers []Answer) error {
	answerer, ok := link.(Answerer)
	if !ok {
		return errors.New("its dialect has no way to send one")
	}
	giveUpAt := time.Now().Add(r.settings.Busy)
	for attempt := 0; ; attempt++ {
		ctx, cancel := context.WithTimeout(r.ctx, r.settings.Start)
		err := guard(func() error { return answerer.Answer(ctx, answers) })
		cancel()
		if later, retry := errors.AsType[*NotNow](err); !retry || !r.waitToRetry(later, attempt, giveUpAt) {
			return err
		}
	}
}

// passGate supplies a planning gate for an agent that has none, and reports
// whether the turn may go ahead. It cannot show the agent's plan, and says so.
func (r *run) passGate() bool {
	gate := r.doc.Request.Gate
	if gate == "" || r.route.Upstream.Traits().Plans {
		return true
	}
	if gate != "required" {
		r.logOwn(phase(StateRunning, "the agent cannot preview a plan"))
		return true
	}
	type step struct {
		ID     string `json:"id"`
		Title  string `json:"title"`
		Intent string `json:"intent"`
	}
	wording := "The agent cannot propose a plan. Send it this request? " + shortened(r.doc.Request.Prompt, 500)
	plan, _ := codec.Marshal(struct { // strings always marshal
		ID    string `json:"id"`
		Steps []step `json:"steps"`
	}{"plan_gate", []step{{"s1", wording, "other"}}})
	r.gated = true
	r.logOwn(phase(StatePlanning, ""))
	r.logOwn(event.New(event.Prompt).SetString(event.FieldID, "plan_gate").SetString(event.FieldType, "plan").
		SetString(event.FieldMessage, wording).SetJSON(event.FieldPlan, plan))
	r.broadcast()
	if !r.await(r.ctx, func() bool { return len(r.answered) > 0 || r.closing != nil }) || r.closing != nil {
		return false
	}
	approved := r.answered[0].Approved
	if r.answered, r.gated = nil, false; !approved {
		r.cancelFor("the plan was not approved")
		return false
	}
	r.logOwn(phase(StateRunning, ""))
	return r.awaitStored(r.ctx)
}
