package draft

import (
	"cmp"
	"regexp"
	"slices"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// guessFailures finds the frames that are named for an error or a cancel, or that have an error member.
func (r *recording) guessFailures() {
	for _, c := range r.columns {
		n, kind := c.nodes[0], c.group.words()
		if partWords.MatchString(kind) || n.taken {
			continue
		}
		isGroup := n.parent == nil && n.frame == c.group.frames[0]
		switch {
		case isGroup && failureWords.MatchString(kind):
			r.emitForGroup("error", c.group).with("message", messageIn(n)).note = "A failure."
		case isGroup && cancelWords.MatchString(kind):
			r.emitForGroup("cancelled", c.group).note = "The agent has stopped."
		case n.parent == n.frame.root && errorKeys.MatchString(n.name) && !n.isEmpty() && !toolWords.MatchString(c.context):
			r.emit("error", c.nodes, filledIfNeeded(c.nodes)...).with("message", messageIn(n)).note = "A failure."
			for _, n := range c.nodes {
				n.take()
			}
		}
	}
}

func (r *recording) emitForGroup(kind string, g *group) *emission {
	e := &emission{kind: kind, first: g.frames[0].index, last: g.frames[len(g.frames)-1].index}
	g.emissions = append(g.emissions, e)
	for _, f := range g.frames {
		f.root.take()
	}
	return e
}

// messageIn finds the words for a user in an error, or returns nil.
func messageIn(failure *node) *node {
	var named, longest *node
	failure.walk(func(n *node) {
		switch {
		case n.text() == "" || n.column.list != nil || string(n.value) == n.frame.group.tag:
		case named == nil && messageKeys.MatchString(n.name):
			named = n
		case !labelKeys.MatchString(n.name) && (longest == nil || len(n.value) > len(longest.value)):
			longest = n
		}
	})
	return cmp.Or(named, longest)
}

// guessUsage takes each count from the last column that has it, since usage events are summed.
func (r *recording) guessUsage() {
	input, output := r.lastCount(inputKeys), r.lastCount(outputKeys)
	if input != nil && output != nil && input.parent == output.parent {
		r.emitUsage(input).with("input", input).with("output", output)
		return
	}
	if input != nil {
		r.emitUsage(input).with("input", input)
	}
	if output != nil {
		r.emitUsage(output).with("output", output)
	}
}

func (r *recording) lastCount(keys *regexp.Regexp) (last *node) {
	for _, c := range r.columns {
		n := c.nodes[len(c.nodes)-1]
		if !keys.MatchString(n.name) || jsonscan.Number(n.value) == nil {
			continue
		}
		if last == nil || cmp.Or(n.frame.index-last.frame.index, len(last.column.list)-len(c.list), len(last.column.path)-len(c.path)) > 0 {
			last = n
		}
	}
	return last
}

func (r *recording) emitUsage(last *node) *emission {
	counts := slices.DeleteFunc(slices.Clone(last.column.nodes), func(n *node) bool { return jsonscan.IsNull(n.value) })
	if len(counts) > 2 && counts[len(counts)-2].frame.index+1 == last.frame.index {
		counts = counts[len(counts)-1:] // a running total
	}
	e := r.emit("usage", counts)
	e.note = "The tokens of one model call; a run's are their sum."
	return e
}

// guessEnding looks for a success among the frames after which nothing more is said.
func (r *recording) guessEnding() {
	const maxTrailing = 32
	last := max(0, len(r.frames)-maxTrailing)
	for _, g := range r.groups {
		for _, e := range g.emissions {
			last = max(last, e.last)
		}
	}
	const note = "A guess at the ending. With this rule, a reply that closes without one has failed."
	for _, f := range slices.Backward(r.frames[last:]) {
		g := f.group
		if slices.ContainsFunc(g.emissions, (*emission).ends) {
			break
		}
		if g.mayEnd() {
			e := r.emitForGroup("done", g)
			if status := f.root.member(statusKeys); status != nil && successes.MatchString(words(status.text())) {
				e.when = []condition{{path: status.column.path, value: string(status.value)}}
			}
			e.note = note
			return
		}
		if flag, found := lastFrameFlag(f); found {
			g.emissions = append(g.emissions, &emission{kind: "done", when: []condition{flag}, first: f.index, last: f.index, note: note})
			return
		}
	}
	r.notes = append(r.notes, "No frame was seen to end a run, so the close of the reply does.")
}

// lastFrameFlag finds a member such as done or finish_reason that no other frame of the group sets.
func lastFrameFlag(f *frame) (flag condition, found bool) {
	roots := make([]*node, len(f.group.frames))
	for i, other := range f.group.frames {
		roots[i] = other.root
	}
	f.root.walk(func(n *node) {
		c := condition{path: n.column.path}
		switch {
		case found || n.column.list != nil || partWords.MatchString(f.group.words()):
			return
		case string(n.value) == "true" && endingWords.MatchString(n.name):
			c.value = "true"
		case statusKeys.MatchString(n.name) && successes.MatchString(words(n.text())) && runWords.MatchString(f.group.words()):
			c.value = string(n.value)
		case n.text() != "" && reasonKeys.MatchString(n.name):
			c.value, c.negated = nonEmpty, true
		default:
			return
		}
		flag, found = c, c.failing(roots) == len(roots)-1
	})
	return flag, found
}
