package draft

import (
	"slices"
	"strings"
)

// emission is one event that a group's rule makes.
type emission struct {
	kind string
	// set holds the fields as "name: template".
	set        []string
	cumulative bool
	list       []string
	quoted     bool
	when       []condition
	// first and last are the indexes of the frames that it was seen in.
	first, last int
	note        string
}

// emit adds an emission for some nodes of one column. Its conditions pick the
// frames or items that hold them, as far as the recording shows how to.
func (r *recording) emit(kind string, nodes []*node, when ...condition) *emission {
	c := nodes[0].column
	e := &emission{kind: kind, list: c.list, quoted: c.quoted, when: slices.Concat(c.tags, when), first: nodes[0].frame.index, last: nodes[len(nodes)-1].frame.index}
	c.group.emissions = append(c.group.emissions, e)
	if c.group.scalar {
		return e
	}
	others := r.othersTaken(e, nodes)
	present := condition{path: c.path}
	if len(c.path) > 0 && (present.failing(others) > 0 || len(c.path) > 1 && c.list != nil) {
		e.when = append(e.when, present)
	}
	// An empty piece does no harm.
	filled := condition{path: c.path, value: nonEmpty, negated: true}
	others = slices.DeleteFunc(others, func(scope *node) bool { return !filled.holds(scope) })
	if len(others) == 0 {
		return e
	}
	if apart, found := separator(scopesOf(nodes), others); found {
		e.when = append(e.when, apart)
		return e
	}
	// Those that differ may each do so by a tag of their own.
	for _, other := range r.columns {
		if other.group == c.group && slices.Equal(other.list, c.list) && slices.Equal(other.path, c.path) {
			for _, tag := range other.tags {
				if not := tag.opposite(); not.failing(scopesOf(nodes)) == 0 && not.failing(r.othersTaken(e, nodes)) > 0 {
					e.when = append(e.when, not)
				}
			}
		}
	}
	return e
}

// othersTaken returns the scopes that pass an emission's conditions, but hold none of its nodes.
func (r *recording) othersTaken(e *emission, nodes []*node) (others []*node) {
	wanted := map[*node]bool{}
	for _, n := range nodes {
		wanted[n.scope] = true
	}
	for _, c := range r.columns {
		if c.group != nodes[0].column.group || len(c.path) > 0 || !slices.Equal(c.list, e.list) {
			continue
		}
		for _, scope := range c.nodes {
			if !wanted[scope] && !slices.ContainsFunc(e.when, func(c condition) bool { return !c.holds(scope) }) {
				others = append(others, scope)
			}
		}
	}
	return others
}

// with sets a field from a node, if there is one.
func (e *emission) with(field string, from *node) *emission {
	if from != nil {
		e.set = append(e.set, field+": "+from.ref())
	}
	return e
}

func (e *emission) ends() bool { return e.kind == "done" || e.kind == "error" || e.kind == "cancelled" }

const anyKind = ""

// emits reports whether some rule makes an event whose kind starts so.
func (r *recording) emits(kind string) bool {
	return slices.ContainsFunc(r.groups, func(g *group) bool {
		return slices.ContainsFunc(g.emissions, func(e *emission) bool { return strings.HasPrefix(e.kind, kind) })
	})
}
