// Package mapping compiles the tables that turn a dialect's frames into events
// and back, and runs them without allocating. docs/tables.md gives the format.
//
// Tables are immutable and goroutine-safe; a [Decoder] or [Encoder] serves one stream.
package mapping

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dragoman/dragoman/internal/base/scratch"
	"github.com/dragoman/dragoman/internal/base/textfile"
)

// builtIn holds the tables that have Go code behind them, and under agents those that need none.
//
//go:embed tables
var builtIn embed.FS

// Set is the built-in tables with a user's tables laid over them.
type Set struct {
	tables   map[string]*Table
	warnings []error
}

// Table is one dialect's compiled rules.
type Table struct {
	name      string
	builtIn   bool
	displaces bool
	decoding
	encoding
	calling
	route   *Route
	framing Framing
	counts  *counts
	scans   scratch.Pool[scan]
}

// Load compiles the built-in tables and the given files. Rules of a later file
// are tried before those of an earlier one, and built-in rules last. The error
// lists every mistake as FILE:LINE and a message.
func Load(files ...string) (*Set, error) { return LoadWith(nil, files...) }

// Text is a table that a program holds. Name stands for a file's name in errors.
type Text struct{ Name, YAML string }

// LoadWith is [Load] with tables that come before the first file.
func LoadWith(texts []Text, files ...string) (*Set, error) {
	if len(texts)+len(files) == 0 {
		return loadBuiltIn()
	}
	var sources []*source
	var problems []error
	add := func(file string, text []byte) error {
		s, err := parseSource(file, text)
		if err == nil {
			sources = append(sources, s)
		}
		return err
	}
	for _, text := range texts {
		problems = append(problems, add(text.Name, []byte(text.YAML)))
	}
	for _, file := range files {
		text, err := textfile.Read(file)
		if err == nil {
			err = add(file, text)
		}
		problems = append(problems, err)
	}
	set, err := compile(sources, func(string) bool { return true }, countsOf)
	if err := errors.Join(append(problems, err)...); err != nil {
		return nil, err
	}
	return set, nil
}

var loadBuiltIn = sync.OnceValues(func() (*Set, error) { return compile(nil, func(string) bool { return true }, countsOf) })

// BuiltIn compiles one built-in table with no overlay. It panics on an unknown name.
func BuiltIn(dialect string) *Table {
	set, err := compile(nil, func(file string) bool { return file == dialect+".yaml" }, countsOf)
	if err != nil || set.tables[dialect] == nil {
		panic(fmt.Sprintf("mapping: no built-in table %q: %v", dialect, err))
	}
	return set.tables[dialect]
}

// Source returns the text of a built-in table, or nil.
func Source(dialect string) []byte {
	for _, file := range builtInFiles() {
		if path.Base(file) == dialect+".yaml" {
			text, _ := builtIn.ReadFile(file) // it was just listed
			return text
		}
	}
	return nil
}

func builtInFiles() []string {
	dialects, _ := fs.Glob(builtIn, "tables/*.yaml") // the patterns are well-formed
	agents, _ := fs.Glob(builtIn, "tables/agents/*.yaml")
	return append(dialects, agents...)
}

func compile(users []*source, wanted func(builtInFile string) bool, countsFor func(dialect string) *counts) (*Set, error) {
	layers := map[string][]*source{} // the last file first
	for _, s := range users {
		layers[s.dialect()] = slices.Insert(layers[s.dialect()], 0, s)
	}
	all, hasCode, displaced := slices.Clone(users), map[string]bool{}, map[string]bool{}
	var shipped []string
	for _, file := range builtInFiles() {
		name, isAgent := strings.TrimSuffix(path.Base(file), ".yaml"), path.Dir(file) != "tables"
		displaced[name] = slices.Contains(displaceable, name) && definesAgent(layers[name])
		if !wanted(path.Base(file)) || displaced[name] || isAgent && definesAgent(layers[name]) {
			continue
		}
		s, err := parseSource(path.Base(file), Source(name))
		if err != nil {
			return nil, err
		}
		all, shipped, layers[name], hasCode[name] = append(all, s), append(shipped, name), append(layers[name], s), !isAgent
	}
	set := &Set{tables: map[string]*Table{}}
	for name, sources := range layers {
		table := &Table{name: name, builtIn: hasCode[name], displaces: displaced[name], counts: countsFor(name)}
		table.compileDecoding(sources)
		table.compileEncoding(sources)
		table.compileFraming(sources)
		table.compileCalls(sources)
		table.compileRoute(sources)
		if last := sources[len(sources)-1]; name != "" && !table.Decodes() && !table.Encodes() && len(last.problems) == 0 {
			last.unknown(last.keys["dialect"], `dialect (a new one needs "decode" rules, or an "encode" rule for text)`, name, shipped)
		}
		set.tables[name] = table
	}
	var problems []error
	for _, s := range all {
		problems, set.warnings = append(problems, s.err()), append(set.warnings, s.located(s.warnings)...)
	}
	return set, errors.Join(problems...)
}

// displaceable are the dialects with Go code whose names users may have given to agents of their own.
var displaceable = []string{"a2a", "acp"}

// definesAgent reports whether a user's files are a whole agent's table, which no built-in one of its name may change.
func definesAgent(sources []*source) bool {
	has := func(key string) bool {
		return slices.ContainsFunc(sources, func(s *source) bool { return s.keys[key] != nil })
	}
	return has("request") && has("decode")
}

// Table returns a dialect's table, or nil.
func (s *Set) Table(dialect string) *Table { return s.tables[dialect] }

// Dialects lists the names of the tables in order.
func (s *Set) Dialects() []string { return slices.Sorted(maps.Keys(s.tables)) }

// Name is the table's dialect.
func (t *Table) Name() string { return t.name }

// IsBuiltIn reports whether Go code stands behind the table, or it alone defines its dialect.
func (t *Table) IsBuiltIn() bool { return t.builtIn }

// Displaces reports whether a user's table has taken the place of a built-in
// dialect, whose Go code then cannot work with it.
func (t *Table) Displaces() bool { return t != nil && t.displaces }

type counts struct{ decoding, encoding atomic.Uint64 }

// countsByDialect outlives a reload of the tables, as counters must.
var countsByDialect sync.Map

func countsOf(dialect string) *counts {
	stored, _ := countsByDialect.LoadOrStore(dialect, new(counts))
	return stored.(*counts)
}

// Dropped counts the frames and the events that the dialect's rules have
// dropped since the process started.
func (t *Table) Dropped() (frames, events uint64) {
	return t.counts.decoding.Load(), t.counts.encoding.Load()
}
