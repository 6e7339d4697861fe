package agui

import (
	"bytes"
	"slices"
	"strconv"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// response is the state between a RUN_STARTED and its ending.
type response struct {
	open     bool
	count    int
	brackets []bracket
	// prompts is the group that the response will end on.
	prompts []*event.Event
	// usages has an AG-UI agent's own entries, and models a sum for each model of another agent.
	usages [][]byte
	models []modelUsage
	// farewell is the frame with which an AG-UI agent announced the prompts.
	farewell  []byte
	postponed []*event.Event
}

type modelUsage struct {
	model string
	translators.UsageSum
}

// maxPostponed bounds the events that wait for the response after an interrupt.
const maxPostponed = 64

// postpone holds back an event that does not show the run to go on after an
// interrupt, so that a recording which stops there has no response left open.
func (c *Encoder) postpone(e *event.Event) bool {
	switch e.Kind {
	case event.Answer, event.Text, event.Reasoning, event.ToolEnd, event.Prompt, event.Done, event.Cancelled, event.Error:
		return false
	}
	if c.count == 0 || len(c.postponed) >= maxPostponed {
		return false
	}
	c.postponed = append(c.postponed, e.Clone())
	return true
}

func (c *Encoder) begin(e *event.Event) {
	id := c.run.ID
	if c.count++; c.count > 1 {
		if id = c.client.Alias; id == "" {
			id = c.run.ID + "-r" + strconv.Itoa(c.count)
		}
	}
	c.rules.Set(c.vars.response, translators.AppendQuoted(nil, id))
	if e.Kind != event.Start {
		e = event.New(event.Start)
	}
	// A rule for start takes that event's word on the agent's dialect, which only the first one has.
	native := c.run.Native
	c.send(&c.root, "", e, nil, nil)
	c.open, c.run.Native = true, c.run.Native || native
	for _, held := range c.postponed {
		c.dispatch(held)
	}
	c.postponed = nil
}

func (c *Encoder) ask(e *event.Event) {
	c.scopeOf(e)
	if c.prompts = append(c.prompts, e.Clone()); e.Bool(event.FieldMore) {
		return
	}
	if c.client.PromptsAsText {
		c.askInText()
		return
	}
	interrupts := make([][]byte, len(c.prompts))
	for i, prompt := range c.prompts {
		interrupts[i] = c.interrupt(prompt)
	}
	c.closeAll()
	c.extra = c.farewell
	c.finish(e.Set(event.FieldRest, nil), translators.Array(interrupts))
}

func (c *Encoder) interrupt(prompt *event.Event) []byte {
	var child, expires, schema []byte
	if !c.client.Legacy {
		child = prompt.Get(event.FieldChild)
	}
	if at := time.UnixMilli(prompt.Int(event.FieldExpires)).UTC(); at.Unix() > 0 && at.Year() <= 9999 {
		expires = translators.AppendQuoted(nil, at.Format(time.RFC3339Nano))
	}
	if translators.IsObject(prompt.Get(event.FieldSchema)) {
		schema = prompt.Get(event.FieldSchema)
	}
	item, original := c.item(prompt, child, expires, schema), prompt.Get(event.FieldData)
	if c.run.Native && stringAt(original, "reason") != nil {
		return translators.AppendMerged(nil, item, c.appendPassable(nil, original, event.Prompt))
	}
	return item
}

// settle forgets a prompt that was answered before its group was complete.
func (c *Encoder) settle(answer *event.Event) {
	c.prompts = slices.DeleteFunc(c.prompts, func(p *event.Event) bool { return bytes.Equal(p.Get(event.FieldID), answer.Get(event.FieldID)) })
}

func (c *Encoder) end(e *event.Event) {
	for _, prompt := range c.prompts {
		c.send(&c.root, "slot", prompt, nil, nil)
	}
	if e.Kind == event.Error {
		c.closeMessages(&c.root) // steps stay open: they did not finish
	} else {
		c.closeAll()
	}
	c.finish(e, nil)
}

// closeAll leaves nothing open. Subagents that have not ended are suspended.
func (c *Encoder) closeAll() {
	for _, sc := range slices.Backward(c.children) {
		if !sc.announced {
			continue
		}
		var waitsFor [][]byte
		for _, prompt := range c.prompts {
			if bytes.Equal(prompt.Get(event.FieldChild), sc.id) {
				waitsFor = append(waitsFor, prompt.Get(event.FieldID))
			}
		}
		c.closeScope(sc)
		c.sendMade(sc, "close", event.ChildStart, nil, translators.Array(waitsFor))
		sc.announced = false
	}
	c.closeScope(&c.root)
}

func (c *Encoder) finish(e *event.Event, body []byte) {
	for _, m := range c.models {
		c.usages = append(c.usages, appendMembers(nil, c.item(m.Take(), nil, nil, nil), wellTyped))
	}
	if c.rules.Set(c.vars.usage, nil); len(c.usages) > 0 {
		c.rules.Set(c.vars.usage, translators.Array(c.usages))
	}
	c.send(&c.root, "", e, nil, body)
	c.response = response{count: c.count}
}

// usage keeps counts for the ending. What has no place there rides the slot too.
func (c *Encoder) usage(sc *scope, e *event.Event) {
	if entries := translators.Items(translators.Get(e.Get(event.FieldRest), "usage")); c.run.Native && len(entries) > 0 {
		for _, entry := range entries {
			c.usages = append(c.usages, appendMembers(nil, entry, wellTyped))
		}
		return
	}
	if sc != &c.root || e.Has(event.FieldCost) || e.Has(event.FieldData) {
		c.send(sc, "", e, nil, nil)
	}
	if sc == &c.root {
		model := e.Text(event.FieldModel)
		at := slices.IndexFunc(c.models, func(m modelUsage) bool { return m.model == model })
		if at < 0 {
			at, c.models = len(c.models), append(c.models, modelUsage{model: model})
		}
		c.models[at].Add(e)
	}
}
