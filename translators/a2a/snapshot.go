package a2a

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// origin says how far an update can be trusted that was taken out of a whole task.
type origin struct {
	// mayLag is true if the task may be older than the updates that were read before it.
	mayLag bool
	// sampled is true if its working messages are history, and no part of a live answer.
	sampled bool
}

// Continue tells a new decoder what its task was when it asked, so that only
// what follows the answer is passed on. With nil the decoder assumes that a task
// which opens in input-required is that old one.
func (d *Decoder) Continue(task []byte) {
	if d.unknownPast = task == nil; d.unknownPast {
		d.text.pause()
		return
	}
	out := d.out
	d.out = func(*event.Event) {}
	d.text.emit = d.out
	_ = d.takeTask(task) // what it cannot read was never passed on
	d.text.pause()
	d.out, d.text.emit, d.asking = out, out, false
}

// takeTask decodes what is new in a whole task as the updates that would have told of it.
func (d *Decoder) takeTask(task []byte) (err error) {
	status := translators.Get(task, "status")
	working, asks := isProgress(translators.Get(status, "state")), StateNamed(textAt(status, "state")) == InputRequired
	if d.unknownPast && asks {
		d.Continue(task)
		return nil
	}
	d.name(task)
	from := origin{mayLag: working && !d.Polled, sampled: !working || d.Polled}
	replay := func(opening string, value []byte, closing string) {
		frame := event.Frame{Data: slices.Concat([]byte(`{"result":{`+opening), value, []byte(closing+"}}"))}
		err = cmp.Or(err, d.decode(&frame, from))
	}
	message, asked := translators.Get(status, "message", "messageId"), d.question
	question := cmp.Or(string(message), textAt(status, "timestamp"), "unnamed")
	isNew := !working || !bytes.Equal(message, d.lastMessage)
	for _, missed := range d.missedMessages(task, message) {
		replay(`"statusUpdate":{"status":{"state":"working","message":`, missed, "}}")
	}
	for _, artifact := range translators.Items(translators.Get(task, "artifacts")) {
		replay(`"artifactUpdate":{"artifact":`, artifact, "}")
	}
	if d.question, d.unknownPast = "", false; status != nil && isNew && (!asks || question != asked) {
		replay(`"statusUpdate":{"status":`, status, "}")
	}
	if asks {
		d.question = question
	}
	return err
}

// missedMessages picks from a task's history the agent's messages since the last that was read, but for the current one.
func (d *Decoder) missedMessages(task, current []byte) (missed [][]byte) {
	found := len(d.lastMessage) == 0
	for _, message := range translators.Items(translators.Get(task, "history")) {
		switch id, role := translators.Get(message, "messageId"), textAt(message, "role"); {
		case id != nil && bytes.Equal(id, d.lastMessage):
			found, missed = true, nil
		case role == "user" || role == "ROLE_USER":
			if len(d.lastMessage) == 0 {
				missed = nil
			}
		case found && id != nil && !bytes.Equal(id, current):
			missed = append(missed, message)
		}
	}
	return missed
}
