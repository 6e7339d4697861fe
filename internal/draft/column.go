package draft

import (
	"fmt"
	"slices"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// These bound the work. What lies beyond them is not looked at.
const (
	maxDepth   = 8
	maxMembers = 64
	maxGroups  = 200
	maxColumns = 2_000
	maxNodes   = 300_000
)

// node is one value in a frame.
type node struct {
	frame  *frame
	parent *node
	// scope is where paths start: the frame's data, or the item of a list that each has reached.
	scope *node
	// name is the [words] of the member's name.
	name     string
	value    []byte
	column   *column
	children []*node
	// taken is true once a guess has used the value.
	taken bool
}

// column is the values at one path, in one group and under the same tags.
type column struct {
	group *group
	// list is the path for each, if any, and path starts at its items.
	list, path []string
	// quoted is true if what list names is no list, but an object in a string.
	quoted bool
	tags   []condition
	// context is the words of the group, the tags and the path.
	context string
	nodes   []*node
	below   map[string]*column
}

func (r *recording) lineUp() {
	budget, roots := maxNodes, map[*group]*column{}
	for _, f := range r.frames {
		if roots[f.group] == nil {
			roots[f.group] = &column{group: f.group, context: f.group.words()}
		}
		f.root = &node{frame: f, value: f.data}
		f.root.scope = f.root
		r.place(f.root, roots[f.group], "", &budget)
	}
}

// place adds a node, which is the member key of one in the column above, and all that lies in it.
func (r *recording) place(n *node, above *column, key string, budget *int) {
	tags := r.tagsOf(n)
	id := key
	if n.scope == n {
		id = "" // the items of a list share their columns
	}
	for _, tag := range tags {
		id += fmt.Sprint("\x00", tag.path, tag.value)
	}
	if above.below[id] == nil {
		if len(r.columns) >= maxColumns && n.parent != nil {
			return
		}
		if above.below == nil {
			above.below = map[string]*column{}
		}
		above.below[id] = above.extend(n, key, tags)
		r.columns = append(r.columns, above.below[id])
	}
	c := above.below[id]
	n.column, c.nodes = c, append(c.nodes, n)
	if inner := jsonscan.Cleaned([]byte(n.text())); jsonscan.IsObject(inner) && c.list == nil && wrapperKeys.MatchString(n.name) {
		child := &node{frame: n.frame, parent: n, name: n.name, value: inner}
		child.scope, n.taken = child, true
		if r.place(child, c, "", budget); child.column != nil {
			n.children = append(n.children, child)
		}
	}
	// A root list is a tuple, and a model's choices are alternatives of which the first counts.
	isList := jsonscan.IsArray(n.value) && c.list == nil && n.parent != nil && n.name != "choices" && n.name != "candidates"
	for key, value := range members(n.value) {
		if *budget--; *budget < 0 || len(c.path) == maxDepth || len(n.children) == maxMembers {
			return
		}
		if key == "" {
			continue // no path can name it
		}
		child := &node{frame: n.frame, parent: n, scope: n.scope, name: words(key), value: value}
		if jsonscan.IsArray(n.value) {
			child.name = n.name
		}
		if isList {
			child.scope = child
		}
		if r.place(child, c, key, budget); child.column != nil {
			n.children = append(n.children, child)
		}
	}
}

func (c *column) extend(n *node, key string, tags []condition) *column {
	next := &column{group: c.group, list: c.list, quoted: c.quoted, path: c.path, tags: slices.Clone(c.tags), context: c.context + " " + n.name}
	switch {
	case n.parent == nil:
	case n.scope == n:
		next.list, next.quoted, next.path = c.path, jsonscan.IsString(n.parent.value), nil
		for i := range next.tags {
			next.tags[i].outer = true
		}
	default:
		next.path = append(slices.Clone(c.path), key)
	}
	for _, tag := range tags {
		if next.context += " " + words(jsonscan.Text([]byte(tag.value))); tag.value == "true" {
			next.context += " " + words(tag.path[0])
		}
		tag.path = slices.Concat(next.path, tag.path)
		next.tags = append(next.tags, tag)
	}
	return next
}

// tagsOf finds the members of an object that say what it is, and that its group does not say already.
func (r *recording) tagsOf(n *node) (tags []condition) {
	if !jsonscan.IsObject(n.value) {
		return nil
	}
	for key, value := range members(n.value) {
		if !isTag(value) || key == "" || n.parent == nil && key == r.tagKey {
			continue
		}
		name, text := words(key), jsonscan.Text(value)
		isWord := jsonscan.IsString(value) && identifier.MatchString(text) && words(text) != words(n.frame.name)
		if isWord && (tagKeys.MatchString(name) && (name != "t" || n.frame.name == "") || roleKeys.MatchString(name) && otherRoles.MatchString(words(text))) ||
			string(value) == "true" && reasoningWords.MatchString(name) {
			tags = append(tags, condition{path: []string{key}, value: string(value)})
		}
	}
	return tags
}

func (n *node) text() string {
	if !jsonscan.IsString(n.value) {
		return ""
	}
	return jsonscan.Text(n.value)
}

func (n *node) isEmpty() bool {
	return jsonscan.IsNull(n.value) || slices.Contains([]string{`""`, "{}", "[]", "false"}, string(n.value))
}

// member returns the first one with a fitting name that is not null, or nil. n may be nil.
func (n *node) member(fits interface{ MatchString(string) bool }) *node {
	if n == nil || !jsonscan.IsObject(n.value) {
		return nil
	}
	for _, child := range n.children {
		if fits.MatchString(child.name) && !jsonscan.IsNull(child.value) {
			return child
		}
	}
	return nil
}

// walk visits a node and all that lies in it.
func (n *node) walk(visit func(*node)) {
	visit(n)
	for _, child := range n.children {
		child.walk(visit)
	}
}

func (n *node) take() { n.walk(func(n *node) { n.taken = true }) }

// ref is the node's path, as a template.
func (n *node) ref() string { return scalar("$" + pathText(n.column.path)) }
