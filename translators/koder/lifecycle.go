package koder

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// lifecycle is what an encoder needs to send one event for each change of state.
type lifecycle struct {
	// open holds the prompts, oldest first. approve_plan answers the oldest, so
	// only that one is proposed, and proposed says whether it has been.
	open     []*event.Event
	proposed bool
	// lastPlan is the last proposal for information, which a prompt need not repeat.
	lastPlan []byte
}

// start announces a state, unless the agent speaks Koder and will.
func (c *Encoder) start(e *event.Event) {
	if !c.run.Native {
		c.enter(cmp.Or(e.Text(event.FieldStatus), StateRunning), "")
	}
}

func (c *Encoder) enter(state, reason string) {
	c.show(event.New(event.Phase).SetString(event.FieldStatus, state).SetString(event.FieldMessage, reason))
}

func (c *Encoder) show(phase *event.Event) {
	sc, state := c.scope(phase.Get(event.FieldChild)), phase.Text(event.FieldStatus)
	if before := c.run.Seq; state != sc.state {
		if c.write(phase); c.run.Seq > before {
			sc.state = state
		}
	}
}

func (c *Encoder) changePhase(e *event.Event) {
	goesOn := !e.Has(event.FieldChild) && (e.Is(event.FieldStatus, StateRunning) || e.Is(event.FieldStatus, StatePlanning))
	if goesOn && len(c.open) > 0 {
		c.ask()
	} else {
		c.show(e)
	}
}

// proceed is for output that shows the run to be no longer waiting.
func (c *Encoder) proceed(e *event.Event) {
	if c.root.state != StateAwaiting || e.Has(event.FieldChild) {
		return
	}
	if c.Recorded {
		c.open, c.proposed = nil, false
	}
	if len(c.open) == 0 {
		c.enter(StateRunning, "")
	}
}

func (c *Encoder) prompt(e *event.Event) {
	if c.open = append(c.open, e.Clone()); len(c.open) > 1 {
		c.writePart("slot", e)
	} else if c.root.state != StatePaused {
		c.ask()
	}
}

// ask makes the run wait on the oldest prompt.
func (c *Encoder) ask() {
	if prompt := c.open[0]; !c.proposed {
		if c.root.state == StateAwaiting {
			c.enter(StateRunning, "")
		}
		if c.proposed = true; c.lastPlan == nil || !bytes.Equal(prompt.Get(event.FieldPlan), c.lastPlan) || !c.run.Native {
			c.propose(prompt)
		}
		c.lastPlan = nil
	}
	c.enter(StateAwaiting, "")
}

func (c *Encoder) answer(e *event.Event) {
	i := slices.IndexFunc(c.open, func(p *event.Event) bool { return bytes.Equal(p.Get(event.FieldID), e.Get(event.FieldID)) })
	if i < 0 {
		return
	}
	asker := c.open[i].Get(event.FieldChild)
	if c.open = slices.Delete(c.open, i, i+1); i > 0 {
		return
	}
	c.proposed = false
	// A Koder agent says itself what follows an answer.
	if c.root.state != StateAwaiting || c.run.Native && len(c.open) == 0 && asker == nil {
		return
	}
	c.rules.Set(c.vars.answer, e.AppendJSON(nil))
	c.enter(StateRunning, outcome(e))
	c.rules.Set(c.vars.answer, nil)
	if len(c.open) > 0 {
		c.ask()
	}
}

func outcome(answer *event.Event) string {
	switch {
	case answer.Is(event.FieldStatus, "timeout"):
		return "no answer came in time"
	case answer.Has(event.FieldStatus):
		return "the question was withdrawn"
	case answer.Bool(event.FieldApproved):
		return "approved"
	case answer.Has(event.FieldApproved):
		return "not approved"
	}
	return ""
}

// propose sends a plan or a prompt as a proposal.
func (c *Encoder) propose(e *event.Event) {
	c.scope(e.Get(event.FieldChild)).stepKind = "plan"
	c.rules.Set(c.vars.plan, c.wholePlan(e))
	c.write(e)
	if e.Kind == event.Plan {
		c.lastPlan = bytes.Clone(e.Get(event.FieldPlan))
	}
}

// wholePlan gives a plan this run's id, and whatever else it lacks. A prompt
// without a plan becomes one step, whose title is the question.
func (c *Encoder) wholePlan(e *event.Event) []byte {
	plan := e.Get(event.FieldPlan)
	if !translators.IsArray(translators.Get(plan, "steps")) {
		plan = oneStep(e)
	} else if !c.run.Native {
		plan = translators.AppendMerged(nil, wholeSteps(plan), plan)
	}
	run := fmt.Appendf(nil, `{"run_id":%s}`, translators.AppendQuoted(nil, c.run.ID))
	id := cmp.Or(e.Text(event.FieldID), fmt.Sprintf("plan_%d", c.run.Seq+1))
	return translators.AppendMerged(nil, translators.AppendMerged(nil, run, plan), fmt.Appendf(nil, `{"id":%s}`, translators.AppendQuoted(nil, id)))
}

var intents = []string{"research", "write", "edit", "execute", "verify", "report", "other"}

// wholeSteps is an object with a plan's steps, each with the id, title and intent that Koder demands.
func wholeSteps(plan []byte) []byte {
	var steps [][]byte
	for step := translators.Walk(translators.Get(plan, "steps")); step.Next(); {
		text := func(name string) string { return translators.Text(translators.Get(step.Value, name)) }
		id, title, intent := cmp.Or(text("id"), fmt.Sprintf("s%d", len(steps)+1)), text("title"), text("intent")
		if !translators.IsObject(step.Value) {
			title = translators.Text(step.Value)
		}
		if !slices.Contains(intents, intent) {
			intent = "other"
		}
		needed := fmt.Appendf(nil, `{"id":%s,"title":%s,"intent":%q}`, translators.AppendQuoted(nil, id), translators.AppendQuoted(nil, cmp.Or(title, id)), intent)
		steps = append(steps, translators.AppendMerged(nil, needed, step.Value))
	}
	return fmt.Appendf(nil, `{"steps":[%s]}`, bytes.Join(steps, []byte(",")))
}

func oneStep(e *event.Event) []byte {
	title, intent := cmp.Or(e.Text(event.FieldMessage), e.Text(event.FieldPlan)), "other"
	if command := e.Text(event.FieldCommand); command != "" {
		if intent = "execute"; !strings.Contains(title, command) {
			title = strings.TrimSpace(title + "\n" + command)
		}
	}
	return fmt.Appendf(nil, `{"steps":[{"id":"s1","title":%s,"intent":%q,"est_tools":[],"est_cost_usd":0}],"est_total_cost_usd":0}`,
		translators.AppendQuoted(nil, cmp.Or(title, wording(nil))), intent)
}
