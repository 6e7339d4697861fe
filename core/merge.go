package core

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

// merge is what a client's messages mean for the stored conversation. The
// stored one is the truth: a client's copy may be short, stale or lossy, so only
// its end counts, and only a stored user message there takes anything back.
type merge struct {
	// Instructions are the system messages that lead the client's. They hold for this turn only.
	Instructions []event.Message `json:"instructions,omitempty"`
	// Imported is the client's earlier messages, for a conversation that has none.
	Imported []event.Message `json:"imported,omitempty"`

	input  []event.Message
	prompt string
	// keep is how many stored messages stay, of the number that there were after the run named last.
	keep, stored int
	last         string
}

func isInstruction(m event.Message) bool {
	return m.Role == event.RoleSystem || m.Role == event.RoleDeveloper
}

func isUsers(m event.Message) bool { return m.Role == event.RoleUser }

// leadingInstructions counts the system messages with which a conversation begins.
func leadingInstructions(messages []event.Message) (n int) {
	for n < len(messages) && isInstruction(messages[n]) {
		n++
	}
	return n
}

// lastIndex is the place of the last message that passes a test, or -1.
func lastIndex(messages []event.Message, test func(event.Message) bool) int {
	for i, m := range slices.Backward(messages) {
		if test(m) {
			return i
		}
	}
	return -1
}

func lastReply(messages []event.Message) int {
	return lastIndex(messages, func(m event.Message) bool { return m.Role == event.RoleAssistant })
}

// mergeInto reads a client's messages. again is its word that it has sent the last one before.
func mergeInto(c conversation, session *Session, given []event.Message, again bool) *merge {
	n := leadingInstructions(given)
	m := &merge{Instructions: slices.Clone(given[:n]), keep: len(c.messages), stored: len(c.messages), last: session.Last}
	given = given[n:]
	first := lastReply(given) + 1
	if at := c.resent(given, again); at >= 0 {
		m.keep, c.messages, first = at, c.messages[:at], len(given)-1
	}
	// A conversation that its user emptied does not come back from a stale page.
	if cleared := m.stored == 0 && m.last != ""; !cleared && !slices.ContainsFunc(c.messages, isForAgents) {
		m.Imported, m.input = c.without(given[:first], 0), c.without(given[first:], 1)
	} else {
		m.input = append(c.newResults(given), c.newWords(given, first)...)
	}
	m.prompt = promptOf(m.input, given)
	return m
}

// resent is the place of the stored user message on which a client's history ends, or -1.
func (c conversation) resent(given []event.Message, again bool) int {
	if len(given) == 0 || !isUsers(given[len(given)-1]) {
		return -1
	}
	last := given[len(given)-1]
	if at := c.indexOf(last.ID); at >= 0 && isUsers(c.messages[at]) {
		return at
	}
	if !again {
		return -1
	}
	// A message that was stored without the client's id has one that was made from its run's.
	if at := lastIndex(c.messages, isUsers); at >= 0 && opening(c.messages[at].Text) == opening(last.Text) &&
		(last.ID == "" || strings.HasPrefix(c.messages[at].ID, c.messages[at].Run+"-")) {
		return at
	}
	return -1
}

// without leaves out the messages that are stored, though never the last few.
// One that has no id is compared with as many of the latest as are given.
func (c conversation) without(given []event.Message, exempt int) (unknown []event.Message) {
	words := func(m event.Message) [2]string { return [2]string{m.Role, opening(m.Text)} }
	latest, wanted := map[[2]string]bool{}, len(given)-exempt
	for i := len(c.messages) - 1; i >= 0 && wanted > 0; i-- {
		if m := c.messages[i]; isUsers(m) || isInstruction(m) {
			latest[words(m)], wanted = true, wanted-1
		}
	}
	for i, m := range given {
		if repeats := m.ID == "" && i < len(given)-exempt && latest[words(m)]; !repeats && c.indexOf(m.ID) < 0 {
			unknown = append(unknown, m)
		}
	}
	return unknown
}

// newWords returns what the user and the page have said from first on, as far as
// it is not stored. A reply at the very end, behind new words, is the start of the answer.
func (c conversation) newWords(given []event.Message, first int) []event.Message {
	spoken := func(messages []event.Message) []event.Message {
		return slices.DeleteFunc(slices.Clone(messages), func(m event.Message) bool { return !isUsers(m) && !isInstruction(m) })
	}
	if last := len(given) - 1; first > last && last >= 0 {
		if words := c.without(spoken(given[lastReply(given[:last])+1:last]), 0); len(words) > 0 {
			return append(words, given[last])
		}
	}
	words := spoken(given[first:])
	return c.without(words, len(words)-max(lastIndex(words, isUsers), 0))
}

// newResults returns a client's results for the calls that the last reply left
// open. A history that ends on the results of the page's own calls brings those too.
func (c conversation) newResults(given []event.Message) (results []event.Message) {
	answers := map[string]event.Message{}
	for _, m := range given {
		if m.Role == event.RoleTool {
			answers[m.CallID] = m
		}
	}
	take := func(calls []event.Call) {
		for _, call := range calls {
			if result, ok := answers[call.ID]; ok {
				results = append(results, result)
				delete(answers, call.ID)
			}
		}
	}
	tail := c.messages[lastIndex(c.messages[:lastReply(c.messages)+1], isUsers)+1:]
	for _, m := range tail {
		if m.Role == event.RoleTool && isForAgents(m) {
			delete(answers, m.CallID)
		}
	}
	for _, m := range tail {
		take(m.Calls)
	}
	last := lastReply(given)
	if last < 0 || given[len(given)-1].Role != event.RoleTool || len(results) > 0 {
		return results
	}
	if take(given[last].Calls); results == nil || lastIndex(c.messages, makes(results[0].CallID)) >= 0 {
		return nil
	}
	return append([]event.Message{given[last]}, results...)
}

func makes(call string) func(event.Message) bool {
	return func(m event.Message) bool {
		return slices.ContainsFunc(m.Calls, func(made event.Call) bool { return made.ID == call })
	}
}

// promptOf is a turn in words, for an agent that reads no history. A turn with nothing new repeats the client's last words.
func promptOf(input, given []event.Message) string {
	speaks := func(m event.Message) bool { return isUsers(m) || m.Role == event.RoleTool }
	if at := lastIndex(given, speaks); at >= 0 && !slices.ContainsFunc(input, speaks) {
		return given[at].Text
	}
	var users, results []string
	for _, m := range input {
		if m.Text != "" && isUsers(m) {
			users = append(users, m.Text)
		} else if m.Text != "" && speaks(m) {
			results = append(results, m.Text)
		}
	}
	return cmp.Or(strings.Join(users, "\n\n"), strings.Join(results, "\n\n"))
}

// rewrites reports whether the conversation before the turn is no longer the one that its agents know.
func (m *merge) rewrites() bool { return m != nil && (m.keep < m.stored || len(m.Imported) > 0) }

// applyTo takes messages back, in the write that admits the turn. It fails if the conversation has moved on.
func (m *merge) applyTo(s *sessionDoc) error {
	switch {
	case !m.rewrites():
		return nil
	case s.Active != "":
		return busy(s.Active)
	case s.Last != m.last || s.Messages != m.stored:
		return stale()
	}
	s.cut(m.keep)
	return nil
}
