package kdcube

import "github.com/dragoman/dragoman/translators"

// focus is the turn that a decoder reads. A stream also carries the statuses,
// titles and usage of every other turn in its user session.
type focus struct {
	conversation, turn string
	// adopting takes the conversation's next turn that starts, unless it is before.
	adopting bool
	before   string
	// live is false for a recording, whose frames count until a start says whose it is.
	live, heard bool
}

// Follow names the turn to read.
func (d *Decoder) Follow(conversation, turn string) {
	d.focus = focus{conversation: conversation, turn: turn, live: true}
}

// Await reads the turn that is expected to have the given id, or else the next
// that starts in the conversation. before is the turn that is running now, if any.
func (d *Decoder) Await(conversation, turn, before string) {
	d.focus = focus{conversation: conversation, turn: turn, before: before, adopting: true, live: true}
}

// Turn is the agent's id of the turn, as far as it is known.
func (d *Decoder) Turn() string { return d.focus.turn }

// Awaiting reports whether the turn has yet to start.
func (d *Decoder) Awaiting() bool { return d.focus.adopting }

func (d *Decoder) owns() bool {
	f := &d.focus
	conversation, turn := d.rules.Peek(d.peeks.conversation), d.rules.Peek(d.peeks.turn)
	here := f.conversation == "" || translators.IsNull(conversation) || translators.Says(conversation, f.conversation)
	if subagent := d.rules.Peek(d.peeks.subagent); translators.IsObject(subagent) {
		return !f.live || !f.adopting && (here || mentions(subagent, f.conversation))
	}
	switch {
	case !here:
		return false
	case len(translators.Inside(turn)) == 0:
		return !d.isStatus || !f.adopting
	case translators.Says(turn, f.turn):
		f.adopting = d.parked
		return true
	case !f.adopting:
		return false
	case d.says(d.peeks.typ, "chat.start") && !translators.Says(turn, f.before):
		f.conversation, f.turn, f.adopting = translators.Text(conversation), translators.Text(turn), false
		d.turnState = turnState{continued: d.parked || d.continued}
		return true
	case f.live:
		d.trackState()
		return false
	}
	f.heard = f.heard || !d.isStatus
	return f.heard
}

func mentions(object []byte, id string) bool {
	for member := translators.Walk(object); member.Next(); {
		if translators.Says(member.Value, id) {
			return true
		}
	}
	return false
}
