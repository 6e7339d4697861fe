package draft

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/transport/framing"
)

// group is the frames that one rule takes.
type group struct {
	groupKey
	frames    []*frame
	emissions []*emission
	// repeats is true if the frames say again what others have said.
	repeats bool
}

type groupKey struct {
	name string
	// tag is the JSON of the tagKey's value, and marker that of a whole frame such as [DONE].
	tag, marker string
	scalar      bool
}

func (g *group) words() string {
	return words(g.name + " " + jsonscan.Text([]byte(g.tag)) + " " + g.marker)
}

// mayEnd reports whether the group is named as the end of a run would be.
func (g *group) mayEnd() bool {
	kind := g.words()
	return len(g.frames) == 1 && endingWords.MatchString(kind) && !partWords.MatchString(kind)
}

var marker = regexp.MustCompile(`^"(\[[A-Z_]{3,}\]|<[A-Z_|]{3,}>|__[A-Z]{3,}__|DONE|END|EOF)"$`)

func (r *recording) groupFrames() {
	r.tagKey = r.findTagKey()
	groups := map[groupKey]*group{}
	for _, f := range r.frames {
		key := groupKey{scalar: f.isScalar()}
		if r.named {
			key.name = cmp.Or(f.name, "message")
		}
		if key.scalar && r.kind != framing.Text && marker.Match(f.data) {
			key.marker = string(f.data)
		} else if tag := jsonscan.Get(f.data, r.tagKey); r.tagKey != "" && isTag(tag) {
			key.tag = string(tag)
		}
		if groups[key] == nil {
			groups[key] = &group{groupKey: key}
			r.groups = append(r.groups, groups[key])
		}
		f.group = groups[key]
		f.group.frames = append(f.group.frames, f)
	}
}

func isTag(value []byte) bool {
	return len(value) <= 64 && !jsonscan.IsNull(value) && !jsonscan.IsObject(value) && !jsonscan.IsArray(value)
}

// tagCandidate counts what a top-level member holds in all frames.
type tagCandidate struct {
	key           string
	values        map[string]bool
	frames, prose int
}

// findTagKey looks for a member with a usual name, or else for one that most
// frames have and that holds one of a few identifiers. Event names need neither.
func (r *recording) findTagKey() string {
	if r.named {
		return ""
	}
	var all []*tagCandidate
	byKey, containers := map[string]*tagCandidate{}, 0
	for _, f := range r.frames {
		if !f.isScalar() {
			containers++
		}
		for key, value := range members(f.data) {
			if !isTag(value) {
				continue
			}
			if byKey[key] == nil {
				byKey[key] = &tagCandidate{key: key, values: map[string]bool{}}
				all = append(all, byKey[key])
			}
			c := byKey[key]
			c.values[string(value)], c.frames = true, c.frames+1
			if !jsonscan.IsString(value) || !identifier.MatchString(jsonscan.Text(value)) {
				c.prose++
			}
		}
	}
	all = slices.DeleteFunc(all, func(c *tagCandidate) bool { return c.rank(containers) == 0 })
	if len(all) == 0 {
		return ""
	}
	return slices.MaxFunc(all, func(a, b *tagCandidate) int {
		return cmp.Or(a.rank(containers)-b.rank(containers), a.frames-b.frames, len(a.values)-len(b.values))
	}).key
}

// rank is 0 for a member that is no tag.
func (c *tagCandidate) rank(frames int) int {
	name, few := words(c.key), len(c.values) < c.frames
	switch {
	case c.frames*2 < frames:
		return 0
	case tagKeys.MatchString(name) && (c.prose == 0 || len(c.values)*3 <= c.frames*2), c.key == "event":
		return 2
	case c.prose > 0 || answerWords.MatchString(name) || roleKeys.MatchString(name) || labelKeys.MatchString(name) && name != "status":
		return 0
	case few && len(c.values) > 1 && c.frames == frames, c.key == "0":
		return 1
	}
	return 0
}

// members yields those of an object, or the items of a list under their indexes.
func members(container []byte) func(yield func(string, []byte) bool) {
	return func(yield func(string, []byte) bool) {
		if !jsonscan.IsObject(container) && !jsonscan.IsArray(container) {
			return
		}
		for i, cursor := 0, jsonscan.Walk(container); cursor.Next(); i++ {
			key := strconv.Itoa(i)
			if cursor.Key != nil {
				key = jsonscan.Text(cursor.Key)
			}
			if !yield(key, cursor.Value) {
				return
			}
		}
	}
}
