package cli

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/suggest"
	"github.com/dragoman/dragoman/mapping"
)

func init() {
	commands["matrix"] = command{
		usage:   "matrix [--format text|markdown] [--dialect DIALECT]... [--mapping FILE]...",
		summary: "Show the fate of each event kind in each dialect, from the tables",
		setup: func(flags *pflag.FlagSet) func(environment, []string) error {
			var f matrixFlags
			flags.StringVar(&f.format, "format", "text", "what to write: text or markdown")
			flags.StringSliceVar(&f.dialects, "dialect", nil, "show only this `DIALECT`")
			flags.StringArrayVar(&f.mappings, "mapping", nil, "`FILE` with a mapping table")
			return f.matrix
		},
	}
}

const (
	writtenLegend = "Names are the dialect's frames; own name is a frame whose name comes from the event.\n" +
		"extension: rides the extension slot. implied: other frames carry it. dropped: left out, and counted."
	readLegend = "yes: a rule of the table makes that kind. A dialect's Go code may add others."
)

type matrixFlags struct {
	format             string
	dialects, mappings []string
}

// grid is one titled table. Its first row is the heading.
type grid struct {
	title, legend string
	rows          [][]string
}

func (f *matrixFlags) matrix(env environment, args []string) error {
	write := map[string]func(io.Writer, grid){"text": writeText, "markdown": writeMarkdown}[f.format]
	switch {
	case len(args) > 0:
		return usagef("matrix takes no argument, but got %q", args[0])
	case write == nil:
		return usagef("--format is text or markdown, not %q", f.format)
	}
	tables, err := f.tables(env.Program)
	if err != nil {
		return err
	}
	var out bytes.Buffer
	for _, g := range []grid{
		{"To clients", writtenLegend, fates(tables, (*mapping.Table).Encodes, written)},
		{"From agents", readLegend, fates(tables, func(t *mapping.Table) bool { return t.Decodes() && !isShippedAgent(t) }, read)},
		{"From agents with a built-in table", "yes: a rule makes that kind.", fates(tables, isShippedAgent, read)},
	} {
		if len(g.rows[0]) > 1 {
			write(&out, g)
		}
	}
	_, err = env.out.Write(bytes.TrimSuffix(out.Bytes(), []byte("\n")))
	return err
}

func (f *matrixFlags) tables(p Program) (tables []*mapping.Table, err error) {
	set, err := p.loadTables(f.mappings...)
	if err != nil {
		return nil, err
	}
	names := f.dialects
	if len(names) == 0 {
		names = set.Dialects()
	}
	for _, name := range names {
		if set.Table(name) == nil {
			return nil, usagef("unknown dialect %q%s", name, suggest.Hint(name, set.Dialects()))
		}
		tables = append(tables, set.Table(name))
	}
	return tables, nil
}

func isShippedAgent(t *mapping.Table) bool { return !t.IsBuiltIn() && mapping.Source(t.Name()) != nil }

// fates has a column for each table that can, and a row for each kind that has a cell.
func fates(tables []*mapping.Table, can func(*mapping.Table) bool, cell func(event.Kind, mapping.Fate) string) [][]string {
	tables = slices.DeleteFunc(slices.Clone(tables), func(t *mapping.Table) bool { return !can(t) })
	rows := [][]string{{"kind"}}
	for _, table := range tables {
		rows[0] = append(rows[0], table.Name())
	}
	for _, kind := range event.Kinds() {
		row := []string{kind.String()}
		for _, table := range tables {
			row = append(row, cell(kind, table.Fate(kind)))
		}
		if kind != event.Signal && !slices.Contains(row, "") {
			rows = append(rows, row)
		}
	}
	return rows
}

func written(kind event.Kind, fate mapping.Fate) string {
	if kind == event.Final {
		return "" // it is never in a log
	}
	words := slices.Clone(fate.Frames)
	if fate.Extension {
		words = append(words, "extension")
	}
	if fate.Skipped && len(words) == 0 {
		words = append(words, "implied")
	}
	if fate.Dropped {
		words = append(words, "dropped")
	}
	return strings.Join(words, ", ")
}

func read(_ event.Kind, fate mapping.Fate) string {
	if fate.Decoded {
		return "yes"
	}
	return "-"
}

// writeText puts each word of a cell on a line of its own, to keep the columns narrow.
func writeText(out io.Writer, g grid) {
	fmt.Fprintf(out, "%s\n\n", g.title)
	var aligned strings.Builder
	columns := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range g.rows {
		for rest := slices.Clone(row); strings.Join(rest, "") != ""; fmt.Fprintln(columns) {
			for i := range rest {
				var word string
				word, rest[i], _ = strings.Cut(rest[i], ", ")
				fmt.Fprint(columns, word, "\t")
			}
		}
	}
	_ = columns.Flush() // into memory
	for line := range strings.Lines(aligned.String()) {
		fmt.Fprintln(out, strings.TrimRight(line, " \n"))
	}
	fmt.Fprintf(out, "\n%s\n\n", g.legend)
}

func writeMarkdown(out io.Writer, g grid) {
	fmt.Fprintf(out, "## %s\n\n%s\n\n", g.title, g.legend)
	for i, row := range g.rows {
		for _, cell := range row {
			fmt.Fprintf(out, "| %s ", strings.ReplaceAll(cell, "|", `\|`))
		}
		fmt.Fprintln(out, "|")
		if i == 0 {
			fmt.Fprintln(out, strings.Repeat("|---", len(row))+"|")
		}
	}
	fmt.Fprintln(out)
}
