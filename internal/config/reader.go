package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/internal/base/suggest"
)

// reader fills a Config from YAML nodes. Unlike the library's decoder it remembers the line of every key, expands
// variables in values of any type, and keeps secrets out of its errors.
type reader struct {
	file     string
	config   *Config
	lookup   func(string) (string, bool)
	problems problems
}

func (r *reader) source(node *yaml.Node) string { return fmt.Sprintf("%s:%d", r.file, node.Line) }

func (r *reader) fail(node *yaml.Node, path, format string, args ...any) {
	r.problems.add(r.source(node), path, format, args...)
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return resolve(node).ShortTag() == "!!null" }

// read stores node in k.value. A key with no value keeps its default.
func (r *reader) read(node *yaml.Node, path string, k key) {
	node = resolve(node)
	switch kind := k.value.Kind(); {
	case isNull(node):
	case kind == reflect.Slice:
		r.readList(node, path, k)
	case kind != reflect.Struct && kind != reflect.Map:
		r.readScalar(node, path, k)
	case node.Kind != yaml.MappingNode:
		r.fail(node, path, "want keys with values, as in \"key: value\"")
	case kind == reflect.Map:
		r.readMap(node, path, k.value)
	default:
		r.readBlock(node, path, k.value)
	}
}

func (r *reader) readBlock(node *yaml.Node, path string, block reflect.Value) {
	keys := keysOf(block)
	names := make([]string, len(keys))
	for i, k := range keys {
		names[i] = k.name
	}
	for _, e := range r.entries(node, path, map[*yaml.Node]bool{}) {
		i := slices.Index(names, e.key.Value)
		if i < 0 {
			hint := suggest.Hint(e.key.Value, names)
			if meant := suggest.Close(e.key.Value, names); meant != "" {
				hint = fmt.Sprintf("; did you mean %q?", child(path, meant))
			}
			r.fail(e.key, "", "unknown key %q%s", child(path, e.key.Value), hint)
			continue
		}
		if keys[i].is("nonempty") && len(e.value.Content) == 0 && (isNull(e.value) || e.value.Kind == yaml.SequenceNode) {
			r.fail(e.key, child(path, names[i]), "the list is empty; name someone, or leave it out to let everyone in")
		}
		if !isNull(e.value) {
			r.config.sources[child(path, names[i])] = r.source(e.key)
		}
		r.read(e.value, child(path, names[i]), keys[i])
	}
}

func (r *reader) readMap(node *yaml.Node, path string, target reflect.Value) {
	target.Set(reflect.MakeMap(target.Type()))
	for _, e := range r.entries(node, path, map[*yaml.Node]bool{}) {
		value := reflect.New(target.Type().Elem()).Elem()
		r.config.sources[child(path, e.key.Value)] = r.source(e.key)
		r.read(e.value, child(path, e.key.Value), key{value: value})
		target.SetMapIndex(reflect.ValueOf(e.key.Value), value)
	}
}

// readList takes a lone word for a list of one.
func (r *reader) readList(node *yaml.Node, path string, k key) {
	items := node.Content
	if node.Kind == yaml.ScalarNode && k.value.Type().Elem().Kind() == reflect.String {
		items = []*yaml.Node{node}
	} else if node.Kind != yaml.SequenceNode {
		r.fail(node, path, "want a list, with a \"- \" before each item")
		return
	}
	k.value.Set(reflect.MakeSlice(k.value.Type(), len(items), len(items)))
	for i, node := range items {
		r.config.sources[item(path, i)] = r.source(node)
		r.read(node, item(path, i), key{tag: k.tag, value: k.value.Index(i)})
	}
}

func (r *reader) readScalar(node *yaml.Node, path string, k key) {
	if node.Kind != yaml.ScalarNode {
		r.fail(node, path, "want a single value, not a list or a block")
		return
	}
	text, unset := r.expand(node.Value)
	if len(unset) > 0 {
		r.fail(node, path, "the environment variable %s is not set", strings.Join(unset, " and "))
		return
	}
	if k.is("path") {
		text = r.locate(text)
	}
	if err := setScalar(k.value, text); err != nil {
		r.fail(node, path, "%w", err)
	}
}

var reference = regexp.MustCompile(`\$?\$\{[A-Za-z_]\w*\}`)

// expand replaces ${NAME}; $${NAME} stands for that very text.
func (r *reader) expand(text string) (expanded string, unset []string) {
	expanded = reference.ReplaceAllStringFunc(text, func(match string) string {
		if strings.HasPrefix(match, "$$") {
			return match[1:]
		}
		name := match[2 : len(match)-1]
		value, set := r.lookup(name)
		if !set {
			unset = append(unset, name)
		}
		// A secret that was made from a file often ends in a line break.
		return strings.TrimRight(value, "\r\n")
	})
	return expanded, unset
}

// locate makes a path independent of the working folder in which dragoman was started.
func (r *reader) locate(path string) string {
	if rest, found := strings.CutPrefix(path, "~/"); found {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(r.file), path)
}

type entry struct{ key, value *yaml.Node }

// entries lists a mapping's own keys, then those that "<<" merges in. seen stops a mapping that merges itself.
func (r *reader) entries(node *yaml.Node, path string, seen map[*yaml.Node]bool) []entry {
	if seen[node] {
		return nil
	}
	seen[node] = true
	var own, merged []entry
	lines := map[string]int{}
	for pair := range slices.Chunk(node.Content, 2) {
		e := entry{resolve(pair[0]), resolve(pair[1])}
		if e.key.ShortTag() == "!!merge" {
			merged = append(merged, r.merge(e.value, path, seen)...)
		} else if first, repeated := lines[e.key.Value]; repeated {
			r.fail(e.key, child(path, e.key.Value), "already set on line %d", first)
		} else {
			lines[e.key.Value] = e.key.Line
			own = append(own, e)
		}
	}
	for _, e := range merged {
		if _, overridden := lines[e.key.Value]; !overridden {
			lines[e.key.Value] = e.key.Line
			own = append(own, e)
		}
	}
	return own
}

func (r *reader) merge(node *yaml.Node, path string, seen map[*yaml.Node]bool) []entry {
	blocks := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode {
		blocks = node.Content
	}
	var merged []entry
	for _, block := range blocks {
		if block = resolve(block); block.Kind == yaml.MappingNode {
			merged = append(merged, r.entries(block, path, seen)...)
		} else {
			r.fail(block, path, "<< merges only keys with values")
		}
	}
	return merged
}
