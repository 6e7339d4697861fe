package mapping

import (
	"regexp"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// Warnings lists what loads but cannot do what it says, such as a rule that
// an earlier one shadows. Each is FILE:LINE and a message.
func (s *Set) Warnings() []error { return slices.Clone(s.warnings) }

// NeedsModel reports whether a call names $model with nothing to take its place.
func (t *Table) NeedsModel() bool {
	isModel := func(t template) bool { return t.op == opRef && slices.Equal(t.ref.path, []string{"model"}) }
	for _, c := range t.calls {
		if c.Needs("model") || slices.ContainsFunc(c.body.items, isModel) && c.body.op == opObject ||
			slices.ContainsFunc(slices.Concat(c.query, c.form), func(field namedTemplate) bool { return isModel(field.value) }) {
			return true
		}
	}
	return false
}

var (
	wildcard     = regexp.MustCompile(`(^|[^\\])\*`)
	bracketIndex = regexp.MustCompile(`(^|[^\\])\[\d*\]`)
)

// warnOfJSONPath finds what other path languages have, and this one takes for part of a name.
func (s *source) warnOfJSONPath(node *yaml.Node) {
	switch path := node.Value; {
	case wildcard.MatchString(path):
		s.warn(node, `the path %q has "*", which is no wildcard: use "each" or $map for a list, or \* for a star in a name`, path)
	case bracketIndex.MatchString(path):
		s.warn(node, "the path %q has brackets, which are taken for part of a name: write an index as in $items.0.text", path)
	}
}

// warnOfShadow compares a decode rule with the earlier ones of its file. Those of another file are meant to be overridden.
func (s *source) warnOfShadow(node *yaml.Node, rule *decodeRule, earlier []*decodeRule) {
	if slices.Contains(rule.frames, "*") {
		s.warn(node, `the frame "*" is no wildcard: leave "frame" out to match any`)
	}
	if i := slices.IndexFunc(earlier, rule.isShadowedBy); i >= 0 {
		s.warn(node, `this rule never applies, since the one at %s takes all its frames: put it first, or under that one's "also"`, jsonscan.Text(earlier[i].where))
	}
}

func (r *decodeRule) isShadowedBy(earlier *decodeRule) bool {
	// Bare text passes a rule that looks inside the data.
	isForText := r.copiesText || r.takesText && slices.ContainsFunc(r.when, func(c condition) bool { return c.ref.slot == 0 })
	if isForText && !earlier.copiesText && (r.copiesText || !earlier.takesText) {
		return false
	}
	takesAllNames := len(earlier.frames) == 0 ||
		len(r.frames) > 0 && !slices.ContainsFunc(r.frames, func(name string) bool { return !slices.Contains(earlier.frames, name) })
	return takesAllNames && allFollow(earlier.when, r.when)
}

// warnOfEncodeShadow takes the earlier rules of the same file, for each kind of the rule.
func (s *source) warnOfEncodeShadow(node *yaml.Node, rule *encodeRule, earlierByKind [][]*encodeRule) {
	var shadow *encodeRule
	for _, earlier := range earlierByKind {
		i := slices.IndexFunc(earlier, func(e *encodeRule) bool { return e.part == rule.part && allFollow(e.when, rule.when) })
		if i < 0 {
			return
		}
		shadow = earlier[i]
	}
	if shadow != nil {
		s.warn(node, `this rule never applies, since the one at %s takes all its events: put it first, or under that one's "also"`, shadow.where)
	}
}

// allFollow reports whether each wanted condition holds wherever the given ones do.
func allFollow(wanted, given []condition) bool {
	return !slices.ContainsFunc(wanted, func(w condition) bool { return !slices.ContainsFunc(given, w.followsFrom) })
}

func (c *condition) followsFrom(given condition) bool {
	if c.ref.slot != given.ref.slot || !slices.Equal(c.ref.path, given.ref.path) {
		return false
	}
	holds := func(value []byte) bool { return c.passes(value) != c.negated }
	all := func(values []comparand, test func(comparand) bool) bool {
		return !slices.ContainsFunc(values, func(v comparand) bool { return !test(v) })
	}
	switch {
	case given.test == testEquals && !given.negated:
		return all(given.values, func(v comparand) bool { return holds(v.raw) && (!v.equals(nil) || holds(nil)) })
	case given.test == testExists && given.negated:
		return holds(nil)
	case c.test == testExists:
		return !c.negated && given.passes(nil) == given.negated
	case c.test == testPrefix && given.test == testPrefix:
		return all(given.values, func(v comparand) bool { return holds(v.raw) })
	case c.negated && given.negated:
		return all(c.values, func(v comparand) bool { return given.passes(v.raw) && (!v.equals(nil) || given.passes(nil)) })
	}
	return false
}
