package mapping

import (
	"bytes"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// Suggest writes a decode rule, on one line, for a frame that no rule matches. Its
// conditions keep it from the frames of the table's rules, so it may stand anywhere.
// names are those that the frame may have had. The rule is "" if none is needed or possible.
func (t *Table) Suggest(data []byte, names ...string) string {
	d := t.NewDecoder()
	defer d.Release()
	var frames []string
	var label string
	when := map[string]string{}
	for _, name := range names {
		if d.Scan(&event.Frame{Name: []byte(name), Data: data}) != nil || d.scan.isBroken || slices.ContainsFunc(t.decodeRules, d.scan.matches) {
			continue
		}
		frames, label = append(frames, yamlWord(string(d.scan.frameName()))), yamlValue(d.scan.value(frameSlot))
		d.scan.tellApart(when)
	}
	if len(frames) == 0 {
		return ""
	}
	rule := "{frame: " + frames[0]
	if len(frames) > 1 {
		rule = "{frame: [" + strings.Join(frames, ", ") + "]"
	}
	var conditions []string
	for _, path := range slices.Sorted(maps.Keys(when)) {
		conditions = append(conditions, yamlWord(path)+": "+when[path])
	}
	if len(conditions) > 0 {
		rule += ", when: {" + strings.Join(conditions, ", ") + "}"
	}
	if tag := d.scan.picker.Value(t.typeSlot); jsonscan.IsString(tag) {
		label = yamlValue(tag)
	}
	return fmt.Sprintf("%s, emit: custom, set: {name: %s, value: $}}", rule, label)
}

// tellApart adds conditions that the scanned frame meets, and no frame of a rule of its name does.
func (s *scan) tellApart(when map[string]string) {
	if s.isText {
		when["$"] = yamlValue(s.picker.Value(0))
		return
	}
	if tag := s.picker.Value(s.table.typeSlot); jsonscan.IsString(tag) {
		when["type"] = yamlValue(tag)
	}
	for _, r := range s.table.decodeRules {
		i := slices.IndexFunc(r.when, func(c condition) bool { return c.passes(c.ref.in(s)) == c.negated })
		if i < 0 || !r.takes(s.frameName()) {
			continue
		}
		// An exact value says more than a test, and so takes its place.
		if c := &r.when[i]; when[c.name] == "" || strings.HasPrefix(when[c.name], "{") {
			when[c.name] = c.opposite(c.ref.in(s))
		}
	}
}

// opposite is a test that a value passes which failed c.
func (c *condition) opposite(value []byte) string {
	switch {
	case c.test == testExists || jsonscan.IsNull(value):
		return fmt.Sprintf("{exists: %t}", !jsonscan.IsNull(value))
	case !jsonscan.IsObject(value) && !jsonscan.IsArray(value):
		return yamlValue(value)
	}
	excluded := make([]string, len(c.values))
	for i, v := range c.values {
		excluded[i] = yamlValue(v.raw)
	}
	return "{not: [" + strings.Join(excluded, ", ") + "]}"
}

// yamlValue writes a JSON scalar as a table's literal.
func yamlValue(value []byte) string {
	if !jsonscan.IsString(value) {
		return string(bytes.TrimSpace(value))
	}
	text := jsonscan.Text(value)
	if strings.HasPrefix(text, "$") {
		text = "$" + text
	}
	return yamlWord(text)
}

var (
	plainWord    = regexp.MustCompile(`^([A-Za-z_][\w.-]*|\$)$`)
	reservedWord = regexp.MustCompile(`(?i)^(true|false|null)$`)
)

func yamlWord(text string) string {
	if plainWord.MatchString(text) && !reservedWord.MatchString(text) {
		return text
	}
	return strconv.Quote(text) // YAML reads Go's escapes
}
