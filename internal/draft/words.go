package draft

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// guessWords finds the answer and the reasoning.
func (r *recording) guessWords() {
	var answers, thoughts []*passage
	for _, c := range r.columns {
		switch p := readPassage(c); {
		case p == nil:
		case reasoningWords.MatchString(c.context):
			thoughts = append(thoughts, p)
		default:
			answers = append(answers, p)
		}
	}
	discountMixtures(answers, thoughts)
	answer := r.emitBest("text", answers)
	if answer == "" {
		r.notes = append(r.notes, "No answer was found in the recording: add a rule that emits text.")
	}
	r.emitBest("reasoning", slices.DeleteFunc(thoughts, func(p *passage) bool { return p.repeats(answer) }))
}

// discountMixtures lowers the score of a member that copies the reasoning as well as the answer.
func discountMixtures(answers, thoughts []*passage) {
	thought := map[*frame]string{}
	for _, p := range thoughts {
		for _, n := range p.pieces {
			thought[n.frame] = n.text()
		}
	}
	for _, p := range answers {
		if slices.ContainsFunc(p.pieces, func(n *node) bool { return thought[n.frame] == n.text() }) {
			p.score -= 4
		}
	}
}

// emitBest emits the likeliest passage and those that go on with it, and returns their text.
func (r *recording) emitBest(kind string, all []*passage) string {
	slices.SortStableFunc(all, byScore)
	all = all[:min(len(all), maxMembers)]
	for _, p := range all {
		// What is streamed and then said again in one piece is surely meant for the user.
		if len(p.pieces) > 1 && (len(p.wholes) > 0 || slices.ContainsFunc(all, func(q *passage) bool { return len(q.pieces) == 1 && q.text == p.text })) {
			p.score += 2
		}
	}
	if slices.SortStableFunc(all, byScore); len(all) == 0 || all[0].score <= 0 {
		return ""
	}
	best, said := all[0], all[0].text
	r.emitPassage(kind, best)
	for _, p := range all[1:] {
		switch {
		case best.cumulative && p.group != best.group && len(p.pieces) == 1 && strings.HasPrefix(p.text, best.text) && p.inSameMemberAs(best):
			p.cumulative = true
			r.emitPassage(kind, p)
		case p.repeats(said) || p.beginsLike(best):
			p.group.repeats = p.group.repeats || p.score > 0
		case !p.continues(best):
		case kind == "text" && p.isMessages() && strings.Contains(said, p.pieces[0].text()):
			r.emitWholes(p.pieces)
		default:
			r.emitPassage(kind, p)
			said += p.text
		}
	}
	return said
}

func byScore(a, b *passage) int { return cmp.Compare(b.score, a.score) }

func (p *passage) repeats(said string) bool {
	said = unspaced(said)
	return !slices.ContainsFunc(p.pieces, func(n *node) bool { return !strings.Contains(said, unspaced(n.text())) })
}

// beginsLike finds a whole answer that was touched up after it was streamed.
func (p *passage) beginsLike(best *passage) bool {
	start := []rune(unspaced(best.text))
	return len(best.pieces) > 1 && len(p.pieces) == 1 && strings.HasPrefix(unspaced(p.text), string(start[:(len(start)+1)/2]))
}

func unspaced(text string) string { return strings.Join(strings.Fields(text), "") }

func (p *passage) inSameMemberAs(other *passage) bool {
	return slices.Equal(p.path, other.path) && slices.Equal(p.list, other.list) &&
		slices.EqualFunc(p.tags, other.tags, func(a, b condition) bool { return a.value == b.value })
}

// continues reports whether other frames carry more of a passage, in the same member.
func (p *passage) continues(best *passage) bool {
	kind := p.group.words()
	return p.score > 0 && p.inSameMemberAs(best) && !asideWords.MatchString(p.context) &&
		p.group != best.group && (answerWords.MatchString(kind) || endingWords.MatchString(kind))
}

func (r *recording) emitPassage(kind string, p *passage) {
	e := r.emit(kind, p.pieces, p.isPiece...).with("text", p.pieces[0])
	e.cumulative, e.note = p.cumulative, fmt.Sprintf("The %s: %s.", map[string]string{"text": "answer", "reasoning": "reasoning"}[kind], excerpt(p.text))
	switch {
	case p.cumulative:
		e.note += " Each frame has all of it so far."
	case p.isMessages():
		e.set, e.note = append(e.set, "fresh: true"), e.note+" Each is a message of its own."
	}
	switch {
	case len(p.wholes) == 0:
	case p.isPiece == nil:
		e.note += " Some frames repeat it, and nothing was found that tells them apart: add a condition."
	case kind == "text" && !sharesFrames(p.wholes):
		r.emitWholes(p.wholes, p.isPiece[0].opposite())
	}
}

func (r *recording) emitWholes(wholes []*node, when ...condition) {
	r.emit("final", wholes, when...).with("text", wholes[0]).note = "A whole message, which counts only if it was not streamed."
}

func sharesFrames(nodes []*node) bool {
	return len(slices.CompactFunc(slices.Clone(nodes), func(a, b *node) bool { return a.frame == b.frame })) < len(nodes)
}

func excerpt(text string) string {
	if runes := []rune(text); len(runes) > 40 {
		text = string(runes[:40]) + "…"
	}
	return fmt.Sprintf("%q", text)
}
