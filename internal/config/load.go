package config

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"
	"reflect"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/internal/base/textfile"
)

// Load returns the defaults, overlaid by the file at path (none if path is empty) and then by DRAGOMAN_* variables,
// and validated. Its error lists every problem, one a line, each as FILE:LINE: KEY: CAUSE.
func Load(path string) (*Config, error) {
	var text []byte
	if path != "" {
		var err error
		if text, err = textfile.Read(path); err != nil {
			return nil, err
		}
	}
	return Parse(path, text)
}

// Parse is Load for a text that has been read. Relative paths in it start at the folder of file.
func Parse(file string, text []byte) (*Config, error) { return parse(file, text, os.LookupEnv) }

func parse(file string, text []byte, lookup func(string) (string, bool)) (*Config, error) {
	c := Default()
	c.sources = map[string]string{}
	r := reader{file: file, config: c, lookup: lookup}
	root, ok := r.document(text)
	if !ok {
		return nil, r.problems.err()
	}
	if root != nil {
		r.read(root, "", key{value: reflect.ValueOf(c).Elem()})
	}
	for i := range c.Upstreams {
		upstream := &c.Upstreams[i]
		upstream.Name = cmp.Or(upstream.Name, upstream.Dialect)
		upstream.Source = c.Source(item("upstreams", i) + ".dialect")
	}
	r.readVariables()
	if c.Auth.Enabled() {
		c.limitEachUser()
	}
	if err := c.check(r.problems).err(); err != nil {
		return nil, err
	}
	return c, nil
}

// Source says where the key at a path such as "mappings[1]" or "tls.cert" was set: FILE:LINE or a variable. For a key
// that was not set it places the nearest enclosing block, and returns "" if there is none.
func (c *Config) Source(path string) string {
	for path != "" && c.sources[path] == "" {
		path = parent(path)
	}
	return c.sources[path]
}

var (
	syntaxLine   = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	bareVariable = regexp.MustCompile(`(?m)^[^#\n]*[\[{,][^#\n]*[ \[]\$\{`)
)

// document parses the YAML. An empty file has no root.
func (r *reader) document(text []byte) (root *yaml.Node, ok bool) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF):
			return root, true
		case err != nil:
			r.syntaxError(err, text)
			return nil, false
		case len(document.Content) == 0 || isNull(document.Content[0]):
		case root != nil:
			r.fail(&document, "", "a second YAML document starts here; remove the ---")
			return nil, false
		default:
			root = document.Content[0]
		}
	}
}

func (r *reader) syntaxError(err error, text []byte) {
	line, cause := "1", err.Error()
	if parts := syntaxLine.FindStringSubmatch(cause); parts != nil {
		line, cause = cmp.Or(parts[1], line), cause[len(parts[0]):]
	}
	switch {
	case strings.Contains(cause, "expected ','") && bareVariable.Match(text):
		cause += `; inside { } and [ ], put "${NAME}" in quotes`
	case strings.Contains(cause, "cannot start any token") && bytes.Contains(text, []byte("\n\t")):
		cause += "; indent with spaces, not tabs"
	}
	r.problems.add(r.file+":"+line, "", "invalid YAML: %s%s", cause, textfile.PasteHint(text))
}
