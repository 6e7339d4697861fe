package mapping

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/suggest"
	"github.com/dragoman/dragoman/internal/base/textfile"
)

// source is one table file while it is compiled. It collects every mistake.
type source struct {
	name     string
	keys     map[string]*yaml.Node
	problems []problem
	// warnings do not keep the table from loading.
	warnings []problem
}

type problem struct {
	line int
	text string
}

// maxNodes bounds what YAML aliases may expand to.
const maxNodes = 200_000

var (
	tableKeys   = []string{"dialect", "request", "calls", "forgotten", "framing", "keep", "route", "decode", "encode", "common", "ignore", "private", "peek", "mend", "envelope", "id", "vars"}
	dialectName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.-]*$`)
	yamlLine    = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
)

func parseSource(name string, text []byte) (*source, error) {
	var document yaml.Node
	if err := yaml.Unmarshal(text, &document); err != nil {
		line := "1"
		if match := yamlLine.FindStringSubmatch(err.Error()); match != nil && match[1] != "" {
			line = match[1]
		}
		return nil, fmt.Errorf("%s:%s: %s%s", name, line, yamlLine.ReplaceAllString(err.Error(), ""), textfile.PasteHint(text))
	}
	if len(document.Content) == 0 {
		return nil, fmt.Errorf("%s:1: the file is empty; a table starts with \"dialect: NAME\"", name)
	}
	budget := maxNodes
	root := expandAliases(document.Content[0], &budget, 0)
	if budget < 0 {
		return nil, fmt.Errorf("%s:1: the table is too large or too deep once its aliases are expanded", name)
	}
	s := &source{name: name}
	s.keys = s.mapping(root, tableKeys)
	if node := s.keys["dialect"]; node == nil {
		s.fail(root, `the key "dialect" is missing`)
	} else if !dialectName.MatchString(s.scalar(node)) {
		s.fail(node, "%q is no dialect name: use letters, digits, dots, dashes and underscores", node.Value)
	}
	return s, nil
}

func expandAliases(node *yaml.Node, budget *int, depth int) *yaml.Node {
	if *budget--; depth > 64 {
		*budget = -1
	}
	if *budget < 0 {
		return node
	}
	if node.Kind == yaml.AliasNode {
		return expandAliases(node.Alias, budget, depth+1)
	}
	expanded := *node
	expanded.Content = make([]*yaml.Node, len(node.Content))
	for i, child := range node.Content {
		expanded.Content[i] = expandAliases(child, budget, depth+1)
	}
	return &expanded
}

func (s *source) dialect() string {
	if node := s.keys["dialect"]; node != nil {
		return node.Value
	}
	return ""
}

func (s *source) where(node *yaml.Node) string { return fmt.Sprintf("%s:%d", s.name, node.Line) }

func (s *source) fail(node *yaml.Node, format string, args ...any) {
	if found := (problem{node.Line, fmt.Sprintf(format, args...)}); !slices.Contains(s.problems, found) {
		s.problems = append(s.problems, found)
	}
}

func (s *source) warn(node *yaml.Node, format string, args ...any) {
	if found := (problem{node.Line, fmt.Sprintf(format, args...)}); !slices.Contains(s.warnings, found) {
		s.warnings = append(s.warnings, found)
	}
}

func (s *source) unknown(node *yaml.Node, what, word string, known []string) {
	s.fail(node, "unknown %s %q%s", what, word, suggest.Hint(word, known))
}

func (s *source) err() error { return errors.Join(s.located(s.problems)...) }

func (s *source) located(problems []problem) (all []error) {
	slices.SortStableFunc(problems, func(a, b problem) int { return a.line - b.line })
	for _, p := range problems {
		all = append(all, fmt.Errorf("%s:%d: %s", s.name, p.line, p.text))
	}
	return all
}

type pair struct{ key, value *yaml.Node }

func absent(node *yaml.Node) bool { return node == nil || node.Tag == "!!null" }

func (s *source) pairs(node *yaml.Node) []pair {
	if absent(node) {
		return nil
	}
	if node.Kind != yaml.MappingNode {
		s.fail(node, "expected {key: value} pairs, found %s", describe(node))
		return nil
	}
	var all []pair
	seen := map[string]bool{}
	for i := 0; i+1 < len(node.Content); i += 2 {
		key := node.Content[i]
		if seen[s.scalar(key)] {
			s.fail(key, "the key %q is given twice", key.Value)
		}
		seen[key.Value] = true
		all = append(all, pair{key, node.Content[i+1]})
	}
	return all
}

func (s *source) mapping(node *yaml.Node, known []string) map[string]*yaml.Node {
	values := map[string]*yaml.Node{}
	for _, p := range s.pairs(node) {
		if !slices.Contains(known, p.key.Value) {
			s.unknown(p.key, "key", p.key.Value, known)
		}
		values[p.key.Value] = p.value
	}
	return values
}

func (s *source) list(node *yaml.Node) []*yaml.Node {
	if absent(node) {
		return nil
	}
	if node.Kind != yaml.SequenceNode {
		s.fail(node, "expected a list, found %s", describe(node))
		return nil
	}
	return node.Content
}

// oneOrMany reads a list, or one value in place of a list.
func oneOrMany(node *yaml.Node) []*yaml.Node {
	switch {
	case node == nil:
		return nil
	case node.Kind == yaml.SequenceNode:
		return node.Content
	}
	return []*yaml.Node{node}
}

func (s *source) scalar(node *yaml.Node) string {
	if node == nil {
		return ""
	}
	if node.Kind != yaml.ScalarNode {
		s.fail(node, "expected one word, found %s", describe(node))
	}
	return node.Value
}

func (s *source) oneOf(node *yaml.Node, what string, known []string) string {
	word := s.scalar(node)
	if !slices.Contains(known, word) {
		s.unknown(node, what, word, known)
	}
	return word
}

func (s *source) words(node *yaml.Node) []string {
	var all []string
	for _, item := range oneOrMany(node) {
		all = append(all, s.scalar(item))
	}
	return all
}

func (s *source) flag(node *yaml.Node) bool {
	if node != nil && node.Tag != "!!bool" {
		s.fail(node, "expected true or false, found %s", describe(node))
	}
	return node != nil && strings.EqualFold(node.Value, "true")
}

// path splits a path, with or without its leading $. A lone $ is the empty path.
func (s *source) path(node *yaml.Node) []string {
	text := strings.TrimPrefix(s.scalar(node), "$")
	if text == "" {
		return nil
	}
	s.warnOfJSONPath(node)
	segments := splitPath(text)
	if slices.Contains(segments, "") {
		s.fail(node, "the path %q has an empty part", node.Value)
	}
	return segments
}

// splitPath splits at dots. A backslash makes a dot, $, *, [ or backslash part of a name.
func splitPath(text string) (segments []string) {
	var segment []byte
	for i := 0; i < len(text); i++ {
		if text[i] == '.' {
			segments, segment = append(segments, string(segment)), nil
			continue
		}
		if text[i] == '\\' && i+1 < len(text) && strings.IndexByte(`.$*[\`, text[i+1]) >= 0 {
			i++
		}
		segment = append(segment, text[i])
	}
	return append(segments, string(segment))
}

func describe(node *yaml.Node) string {
	switch node.Kind {
	case yaml.MappingNode:
		return "{key: value} pairs"
	case yaml.SequenceNode:
		return "a list"
	}
	return fmt.Sprintf("%q", node.Value)
}

// kind returns 0 for a word that names no kind. also lists other words that would have been right.
func (s *source) kind(node *yaml.Node, also ...string) event.Kind {
	word := s.scalar(node)
	for _, kind := range event.Kinds() {
		if kind.String() == word {
			return kind
		}
	}
	s.unknown(node, "kind", word, append(names(event.Kinds()), also...))
	return 0
}

func names[T fmt.Stringer](items []T) []string {
	all := make([]string, len(items))
	for i, item := range items {
		all[i] = item.String()
	}
	return all
}
