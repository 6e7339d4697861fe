package draft

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/transport/framing"
)

const head = `# A draft, guessed from one recorded reply. To see what its rules make of each frame:
#   dragoman translate --mapping THIS_FILE --from %[1]s --explain RECORDING
dialect: %[1]s

# A reply does not show its request. Write here what you sent, with $message for the user's text,
# and $session for the conversation's id, or $messages if the agent wants the whole conversation.
request:
  json: {message: $message, session: $session}
`

func (r *recording) write(dialect string) string {
	var out strings.Builder
	fmt.Fprintf(&out, head, dialect)
	if i := slices.IndexFunc(r.columns, func(c *column) bool { return c.list == nil && sessionKeys.MatchString(c.nodes[0].name) }); i >= 0 {
		fmt.Fprintf(&out, "  # If the agent issues this id, keep it and send $kept.session instead:\n  # keep: {session: %s}\n", r.columns[i].nodes[0].ref())
	}
	if r.kind == framing.Text {
		out.WriteString("\nframing: text\n")
	} else if !r.named && r.tagKey != "0" && slices.ContainsFunc(r.frames, func(f *frame) bool { return jsonscan.IsArray(f.data) }) {
		out.WriteString("\nignore: [$0] # naming an index keeps each list one frame\n")
	}
	out.WriteString("\n# The first rule that matches wins. A frame that none matches is passed on as a custom event.\n")
	for _, note := range r.notes {
		out.WriteString("# " + note + "\n")
	}
	out.WriteString("decode:\n")
	if !r.emits("error") && r.kind != framing.Text {
		out.WriteString("  # No failure was recorded, so this is only the usual form of one.\n  - " + r.usualFailure() + "\n")
	}
	// A rule for a marker or for bare text comes before one that would take those frames too.
	groups := slices.Clone(r.groups)
	slices.SortStableFunc(groups, func(a, b *group) int { return r.breadth(a) - r.breadth(b) })
	for _, g := range groups {
		if r.writeRule(&out, g); r.breadth(g) < broad {
			r.writeDrops(&out, []*group{g}, g.repeats)
		}
	}
	groups = slices.DeleteFunc(groups, func(g *group) bool { return r.breadth(g) < broad })
	r.writeDrops(&out, groups, true)
	r.writeDrops(&out, groups, false)
	return out.String()
}

const broad = 2

func (r *recording) breadth(g *group) int {
	switch {
	case g.marker != "" && slices.ContainsFunc(r.groups, func(other *group) bool { return other.name == g.name && other.marker == "" && other.tag == "" }):
		return 0
	case g.scalar && g.marker == "" && r.sharesName(g):
		return 1
	}
	return broad
}

// sharesName reports whether JSON frames have the same event name as a group of bare text.
func (r *recording) sharesName(g *group) bool {
	return slices.ContainsFunc(r.groups, func(other *group) bool { return other.name == g.name && !other.scalar })
}

func (r *recording) usualFailure() string {
	const rest = ", emit: error, set: {message: {$or: [$error.message, $message, $error, $]}}}"
	switch {
	case r.named:
		return "{frame: error" + rest
	case r.tagKey != "":
		return "{when: {" + condition{path: []string{r.tagKey}, value: `"error"`}.String() + "}" + rest
	}
	return `{when: {error: {not: [null, false, ""]}}, emit: error, set: {message: {$or: [$error.message, $error]}}}`
}

// selector returns the key that picks a group's frames by name, if any, and the conditions that do the rest.
func (r *recording) selector(g *group) (keys, when []string) {
	if g.name != "" {
		keys = []string{"frame: " + scalar(g.name)}
	}
	switch {
	case g.marker != "":
		when = []string{condition{value: g.marker}.String()}
	case g.scalar && r.sharesName(g):
		when = []string{`$: {prefix: ""}`}
	case !g.scalar && r.tagKey != "":
		when = []string{condition{path: []string{r.tagKey}, value: g.tag, negated: g.tag == ""}.String()}
	}
	return keys, when
}

func (r *recording) writeRule(out *strings.Builder, g *group) {
	keys, when := r.selector(g)
	slices.SortStableFunc(g.emissions, func(a, b *emission) int { return a.order() - b.order() })
	switch {
	case len(g.emissions) == 0:
	case len(g.emissions) == 1 && !slices.ContainsFunc(g.emissions[0].when, g.emissions[0].testsFrame):
		fmt.Fprintf(out, "  # %s\n  - %s\n", g.emissions[0].note, flow(append(keys, g.emissions[0].keys(when)...)))
	default:
		out.WriteString("  - " + strings.Join(slices.Concat(keys, pair("when", when), []string{"also:\n"}), "\n    "))
		for _, e := range g.emissions {
			fmt.Fprintf(out, "      # %s\n      - %s\n", e.note, flow(e.keys(nil)))
		}
	}
}

// writeDrops joins the groups that differ in one word into one rule.
func (r *recording) writeDrops(out *strings.Builder, groups []*group, repeats bool) {
	note := "Nothing was recognised in these. Map them, or remove the rule to pass them on."
	if repeats {
		note = "These repeat what other frames say."
	}
	var names, tags, rules []string
	for _, g := range groups {
		switch keys, when := r.selector(g); {
		case len(g.emissions) > 0 || g.repeats != repeats || len(keys)+len(when) == 0:
		case len(when) == 0:
			names = append(names, scalar(g.name))
		case g.tag != "":
			tags = append(tags, literal(g.tag))
		default:
			rules = append(rules, strings.Join(append(keys, pair("when", when)...), ", "))
		}
	}
	if len(names) > 0 {
		rules = append(rules, "frame: ["+strings.Join(names, ", ")+"]")
	}
	if len(tags) > 0 {
		rules = append(rules, "when: {"+scalar(pathText([]string{r.tagKey}))+": ["+strings.Join(tags, ", ")+"]}")
	}
	if len(rules) > 0 {
		fmt.Fprintf(out, "  # %s\n  - {%s, emit: drop}\n", note, strings.Join(rules, ", emit: drop}\n  - {"))
	}
}

// order is that of the events of one frame.
func (e *emission) order() int {
	return slices.Index([]string{"reasoning", "text", "final", "tool.open", "tool.start", "tool.args", "tool.end", "usage", "error", "cancelled", "done"}, e.kind)
}

func (e *emission) testsFrame(c condition) bool { return c.outer || e.list == nil }

// keys writes an emission, with more conditions on its frame.
func (e *emission) keys(onFrame []string) []string {
	var onItem []string
	for _, c := range merged(e.when) {
		if e.testsFrame(c) {
			onFrame = append(onFrame, c.String())
		} else {
			onItem = append(onItem, c.String())
		}
	}
	action := []string{"emit: " + e.kind}
	if e.cumulative {
		action = append(action, "cumulative: true")
	}
	if action = append(action, pair("set", e.set)...); len(onItem) > 0 {
		action = []string{"also: [" + flow(append(pair("when", onItem), action...)) + "]"}
	}
	if list := scalar("$" + pathText(e.list)); e.quoted {
		action = slices.Insert(action, 0, "each: {$json: "+list+"}")
	} else if e.list != nil {
		action = slices.Insert(action, 0, "each: "+list)
	}
	return append(pair("when", onFrame), action...)
}

// merged leaves one condition for each path, since a when cannot have a key twice.
func merged(all []condition) (once []condition) {
	for _, c := range all {
		i := slices.IndexFunc(once, func(o condition) bool { return o.outer == c.outer && slices.Equal(o.path, c.path) })
		if i < 0 {
			once = append(once, c)
		} else if o := &once[i]; o.negated && c.negated && o.value != "" && c.value != "" {
			o.value = "[" + strings.Trim(literal(o.value), "[]") + ", " + strings.Trim(literal(c.value), "[]") + "]"
		}
	}
	return once
}
