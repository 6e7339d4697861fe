package draft

import (
	"math"
	"regexp"
	"slices"
	"strings"
)

// passage is the strings of one column, read as a text.
type passage struct {
	*column
	// pieces are its nodes that are not empty, and wholes those that repeat the pieces before them.
	pieces, wholes []*node
	// isPiece tells the two apart, if anything does.
	isPiece    []condition
	cumulative bool
	text       string
	score      float64
}

var sentence = regexp.MustCompile(`(?s)^\S.*[.!?:]$`)

// isMessages reports whether the pieces would run into each other if they were joined.
func (p *passage) isMessages() bool {
	return len(p.pieces) > 1 && strings.Contains(p.text, " ") && !slices.ContainsFunc(p.pieces, func(n *node) bool { return !sentence.MatchString(n.text()) })
}

// readPassage returns nil for a column that cannot be words for the user.
func readPassage(c *column) *passage {
	p := &passage{column: c, pieces: slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return n.taken || n.text() == "" })}
	if len(p.pieces) == 0 || c.group.marker != "" || labelKeys.MatchString(p.pieces[0].name) || toolWords.MatchString(c.context) ||
		string(p.pieces[0].value) == c.group.tag && len(c.path) == 1 {
		return nil
	}
	if p.cumulative = grows(p.pieces); !p.cumulative {
		p.setWholesApart()
	}
	var text strings.Builder
	for i, n := range p.pieces {
		if !p.cumulative || i+1 == len(p.pieces) || !strings.HasPrefix(p.pieces[i+1].text(), n.text()) {
			text.WriteString(n.text())
		}
	}
	p.text = text.String()
	p.score = p.likelihood()
	return p
}

// grows reports whether most values go on from the one before.
func grows(nodes []*node) bool {
	longer, other := 0, 0
	for i := 1; i < len(nodes); i++ {
		if before, now := nodes[i-1].text(), nodes[i].text(); !strings.HasPrefix(now, before) {
			other++
		} else if now != before {
			longer++
		}
	}
	return longer > other
}

// setWholesApart finds the frames that repeat what was streamed, and what marks them.
func (p *passage) setWholesApart() {
	repeated, wholes := repetitions(p.pieces, 2)
	if p.wholes = wholes; len(wholes) == 0 {
		repeated, wholes = repetitions(p.pieces, 1)
	}
	if len(wholes) == 0 {
		return
	}
	// One piece may come twice by chance, so only a flag shows that to be a repetition.
	if isPiece, found := separator(scopesOf(repeated), scopesOf(wholes)); found && (p.wholes != nil || isPiece.value == "true") {
		p.isPiece = []condition{isPiece}
		p.wholes = slices.DeleteFunc(slices.Clone(p.pieces), func(n *node) bool { return isPiece.holds(n.scope) })
		p.pieces = slices.DeleteFunc(p.pieces, func(n *node) bool { return !isPiece.holds(n.scope) })
	}
}

// repetitions finds the runs of at least so many pieces that the next frame says again.
func repetitions(pieces []*node, atLeast int) (repeated, wholes []*node) {
	var run []*node
	var sofar strings.Builder
	for len(pieces) > 0 {
		count, text := 0, ""
		for ; count < len(pieces) && pieces[count].frame == pieces[0].frame; count++ {
			text += pieces[count].text()
		}
		if words := strings.TrimSpace(text); len(run) >= atLeast && words != "" && words == strings.TrimSpace(sofar.String()) {
			repeated, wholes, run = append(repeated, run...), append(wholes, pieces[:count]...), nil
			sofar.Reset()
		} else {
			run = append(run, pieces[:count]...)
			sofar.WriteString(text)
		}
		pieces = pieces[count:]
	}
	return repeated, wholes
}

var prose = regexp.MustCompile(`\s|[^\x00-\x7F]|[,.!?]$`)

// likelihood is above 0 for what may be meant for the user. Many different pieces of prose count most.
func (p *passage) likelihood() float64 {
	distinct := map[string]bool{}
	for _, n := range p.pieces {
		distinct[n.text()] = true
	}
	score := min(math.Log2(float64(len(distinct))), 4) - 1
	for _, sign := range []struct {
		holds  bool
		weight float64
	}{
		{prose.MatchString(p.text), 3},
		{answerWords.MatchString(p.pieces[0].name) || len(p.path) == 0, 2},
		{answerWords.MatchString(p.group.words()), 1},
		{slices.ContainsFunc(p.tags, func(tag condition) bool { return tag.value == `"answer"` }), 3},
		{deltaWords.MatchString(p.context), 1},
		{p.cumulative, -0.5},
		{endingWords.MatchString(p.context), -0.5},
		{len(distinct) == 1 && len(p.pieces) > 1, -2},
		{asideWords.MatchString(p.context), -4},
	} {
		if sign.holds {
			score += sign.weight
		}
	}
	return score
}
