package draft

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// mention is an object that tells of a tool call. Any member may be nil.
type mention struct {
	object, id, name, args, result *node
	// starts and ends are true if it is the first to tell of the call's start or result.
	starts, ends bool
}

// callState is what the frames so far have said of one call.
type callState struct {
	startedIn *node
	ended     bool
}

func (r *recording) guessTools() {
	calls, byColumn := map[string]*callState{}, map[*column][]mention{}
	for _, f := range r.frames {
		if len(calls) > 0 && f.group.mayEnd() {
			continue // it sums up the run
		}
		f.root.walk(func(n *node) {
			if m, found := mentionIn(n, calls); found {
				m.follow(calls)
				byColumn[n.column] = append(byColumn[n.column], m)
			}
		})
	}
	streamed := slices.ContainsFunc(r.columns, func(c *column) bool { return hasPieces(byColumn[c]) })
	for _, c := range r.columns {
		mentions := byColumn[c]
		// Beside pieces, whole arguments are only half parsed.
		halfParsed := !hasPieces(mentions) && slices.ContainsFunc(r.columns, func(other *column) bool {
			return len(mentions) > 0 && other.group == c.group && !slices.Equal(other.list, c.list) && hasPieces(byColumn[other])
		})
		if !halfParsed {
			r.emitCalls(mentions, streamed)
		}
		r.emitResults(mentions)
	}
}

func mentionIn(n *node, calls map[string]*callState) (m mention, found bool) {
	if n.taken || !jsonscan.IsObject(n.value) || n.isEcho() {
		return m, false
	}
	m = mention{object: n, id: cmp.Or(n.member(callIDKeys), n.member(idKeys)), name: n.member(toolNameKeys), args: n.member(argsKeys), result: n.member(resultKeys)}
	if m.id == nil && n.scope != n {
		m.id = cmp.Or(n.parent.member(callIDKeys), n.parent.member(idKeys))
	}
	if m.name != nil && m.name.text() == "" {
		m.name = nil
	}
	if m.result != nil && string(m.result.value) == `""` {
		m.result = nil
	}
	named := toolWords.MatchString(n.column.context) || m.name != nil && toolWords.MatchString(m.name.name) || n.member(callIDKeys) != nil ||
		n.member(partialJSONKeys) != nil
	if piece := n.member(pieceKeys); named && m.args == nil && piece != nil && jsonscan.IsString(piece.value) {
		m.args = piece
	}
	if named && m.args == nil && m.result == nil && n.member(callIDKeys) != nil {
		m.result = n.member(contentKeys)
	}
	if named && m.result == nil && endingWords.MatchString(n.column.context) {
		m.result = n.member(previewKeys)
	}
	switch {
	case n.member(descriptionKeys) != nil && m.id == nil: // the definition of a tool
		return m, false
	case named:
		found = m.name != nil || m.args != nil || m.result != nil
	default:
		found = m.name != nil && m.args != nil || m.result != nil && m.id != nil && calls[string(m.id.value)] != nil
	}
	for _, part := range []*node{m.name, m.args, m.result} {
		if found && part != nil {
			part.take()
		}
	}
	return m, found
}

func (n *node) isEcho() bool {
	return n != nil && (echoKeys.MatchString(n.name) || n.parent.isEcho())
}

// follow notes what is new in a mention.
func (m *mention) follow(calls map[string]*callState) {
	var key string
	if known := cmp.Or(m.id, m.name); known != nil {
		key = string(known.value)
	}
	if calls[key] == nil {
		calls[key] = new(callState)
	}
	call := calls[key]
	// The core ignores a second start under the same id, until the call has ended.
	again := m.id != nil && m.args != nil && m.result == nil && !call.ended
	if m.starts = m.name != nil && (call.startedIn == nil || again); m.starts {
		call.startedIn = m.object
	}
	m.ends = m.result != nil && !call.ended
	call.ended = call.ended || m.ends
}

// hasPieces reports whether the arguments come as pieces of JSON text.
func hasPieces(mentions []mention) bool {
	return slices.ContainsFunc(mentions, func(m mention) bool {
		if m.args == nil || m.args.text() == "" || m.result != nil {
			return false
		}
		text := m.args.text()
		return pieceKeys.MatchString(m.args.name) || jsonscan.Cleaned([]byte(text)) == nil && (m.name == nil || strings.HasPrefix(text, "{"))
	})
}

// parts returns one member of each mention that has it, and the fullest of those mentions.
func parts(mentions []mention, part func(mention) *node) (nodes []*node, fullest mention) {
	for _, m := range mentions {
		if n := part(m); n != nil {
			if nodes = append(nodes, n); len(nodes) == 1 || fullest.args == nil && m.args != nil {
				fullest = m
			}
		}
	}
	return nodes, fullest
}

func (r *recording) emitCalls(mentions []mention, streamed bool) {
	inPieces := hasPieces(mentions)
	if slices.ContainsFunc(mentions, func(m mention) bool { return m.starts }) {
		names, m := parts(mentions, func(m mention) *node { return m.name })
		kind := "tool.start"
		if inPieces && len(names) > 1 && slices.Equal(names[0].value, names[1].value) {
			kind = "tool.open" // each piece has the name, and a second tool.start would close the arguments
		}
		e := r.emit(kind, names, filledIfNeeded(names)...).with("id", m.id).with("name", m.name)
		e.note = "A call of " + excerpt(m.name.text()) + "."
		switch {
		case m.args == nil || inPieces || streamed && m.args.isEmpty():
		case jsonscan.Cleaned([]byte(m.args.text())) != nil:
			e.set = append(e.set, "args: {$json: "+m.args.ref()+"}")
		case m.args.text() != "" || !jsonscan.IsString(m.args.value):
			e.with("args", m.args)
		}
	}
	if inPieces {
		pieces, m := parts(mentions, func(m mention) *node { return m.args })
		e := r.emit("tool.args", pieces)
		if m.id != nil && callIDKeys.MatchString(m.id.name) {
			e.with("id", m.id)
		}
		e.with("delta", m.args).note = "A piece of a call's arguments."
	}
}

func (r *recording) emitResults(mentions []mention) {
	if !slices.ContainsFunc(mentions, func(m mention) bool { return m.ends }) {
		return
	}
	results, m := parts(mentions, func(m mention) *node { return m.result })
	e := r.emit("tool.end", results, filledIfNeeded(results)...).with("id", m.id).with("name", m.name).with("result", m.result)
	e.with("failed", m.object.member(failedKeys)).note = "A call's result."
}

// filledIfNeeded is the condition for a member that is "" until it is known.
func filledIfNeeded(nodes []*node) []condition {
	if c := nodes[0].column; slices.ContainsFunc(c.nodes, func(n *node) bool { return string(n.value) == `""` }) {
		return []condition{{path: c.path, value: nonEmpty, negated: true}}
	}
	return nil
}
