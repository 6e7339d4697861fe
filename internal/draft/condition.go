package draft

import (
	"slices"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// condition is one entry of a when.
type condition struct {
	path []string
	// value is the JSON to compare with. Without one, the test is whether there is any.
	value   string
	negated bool
	// outer is true for a test of the frame, in a rule for the items of a list.
	outer bool
}

// nonEmpty stands in a condition for the values that say nothing.
const nonEmpty = `[null, ""]`

func (c condition) holds(scope *node) bool {
	from := scope.value
	if c.outer {
		from = scope.frame.data
	}
	value := jsonscan.Get(from, c.path...)
	switch missing := jsonscan.IsNull(value); c.value {
	case "":
		return missing == c.negated
	case nonEmpty:
		return (missing || string(value) == `""`) != c.negated
	default:
		return (string(value) == c.value || missing && c.value == "false") != c.negated
	}
}

func (c condition) opposite() condition {
	if c.value == "true" && !c.negated {
		c.value = "false"
	} else {
		c.negated = !c.negated
	}
	return c
}

func (c condition) String() string {
	test := literal(c.value)
	switch {
	case c.value == "" && c.negated:
		test = "null"
	case c.value == "":
		test = "{exists: true}"
	case c.negated:
		test = "{not: " + test + "}"
	}
	if len(c.path) == 0 {
		return "$: " + test
	}
	return scalar(pathText(c.path)) + ": " + test
}

// failing counts the scopes in which the condition does not hold.
func (c condition) failing(scopes []*node) (count int) {
	for _, scope := range scopes {
		if !c.holds(scope) {
			count++
		}
	}
	return count
}

func scopesOf(nodes []*node) []*node {
	scopes := make([]*node, len(nodes))
	for i, n := range nodes {
		scopes[i] = n.scope
	}
	return scopes
}

// separator finds a condition that holds in all wanted scopes and in no other.
// It prefers a flag to an identifier, and that to a member's presence.
func separator(wanted, others []*node) (condition, bool) {
	var flags, identifiers, presences []condition
	for _, scope := range []*node{wanted[0], others[0]} {
		note := func(n *node) {
			c := condition{path: n.column.path, outer: n.scope != scope}
			if n.scope != scope && n.column.list != nil || len(c.path) == 0 || len(presences) > 4*maxMembers {
				return
			}
			presences = append(presences, c, c.opposite())
			if c.value = string(n.value); c.value == "true" {
				flags = append(flags, c, c.opposite())
			} else if identifier.MatchString(n.text()) && !answerWords.MatchString(n.name) && !idKeys.MatchString(n.name) {
				identifiers = append(identifiers, c.opposite(), c)
			}
		}
		if scope.walk(note); scope.parent != nil {
			scope.frame.root.walk(note)
		}
	}
	for _, c := range slices.Concat(flags, identifiers, presences) {
		if c.holds(wanted[0]) && !c.holds(others[0]) && c.failing(wanted) == 0 && c.failing(others) == len(others) {
			return c, true
		}
	}
	return condition{}, false
}
