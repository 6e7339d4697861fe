package core

import "github.com/dragoman/dragoman/core/event"

// planGateID names the prompt with which the core supplies a planning gate to an agent that has none.
const planGateID = "plan_gate"

// askPlanGate reports whether it has parked the run at the core's own gate. It cannot show the agent's plan, and says so.
func (p *prompts) askPlanGate() bool {
	r := p.run
	gate := r.doc.Request.Gate
	if gate == "" || r.route.Upstream == nil || r.route.Upstream.Traits().Plans {
		return false
	}
	if gate != "required" {
		r.log.addOwn(phase(StateRunning, "the agent cannot preview a plan"))
		return false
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
	}{planGateID, []step{{"s1", wording, "other"}}})
	r.log.addOwn(phase(StatePlanning, ""))
	r.log.addOwn(event.New(event.Prompt).SetString(event.FieldID, planGateID).SetString(event.FieldType, "plan").
		SetString(event.FieldMessage, wording).SetJSON(event.FieldPlan, plan))
	p.atPlanGate = true
	return r.moveTo(stageParked)
}

// passPlanGate acts on the gate's answer.
func (p *prompts) passPlanGate() {
	r := p.run
	if !p.answered[0].Approved {
		r.cancelFor("the plan was not approved")
		return
	}
	p.answered, p.atPlanGate = nil, false
	r.log.addOwn(phase(StateRunning, ""))
	r.link.open(startTurn, nil)
}
