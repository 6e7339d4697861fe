package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/internal/base/suggest"
	"github.com/dragoman/dragoman/internal/draft"
	"github.com/dragoman/dragoman/internal/events/offline"
	"github.com/dragoman/dragoman/internal/transport/framing"
	"github.com/dragoman/dragoman/internal/transport/sse"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators/table"
)

func init() {
	commands["translate"] = command{
		usage:   "translate --from DIALECT (--to DIALECT | --explain) [--mapping FILE]... [--format sse|jsonl] [FILE]",
		summary: "Translate one recorded run (SSE, JSONL, JSON or text), from FILE or standard input",
		setup: func(flags *pflag.FlagSet) func(environment, []string) error {
			var f translateFlags
			flags.StringVar(&f.from, "from", "", "`DIALECT` of the recording")
			flags.StringVar(&f.to, "to", "", "`DIALECT` to write")
			flags.StringArrayVar(&f.mappings, "mapping", nil, "`FILE` with a mapping table")
			flags.BoolVar(&f.explain, "explain", false, "in place of the translation, say which rule takes each frame and why those before it do not")
			flags.StringVar(&f.format, "format", "sse", "what to write: sse or jsonl")
			flags.StringVar(&f.run, "run-id", "run_00000000000000000000000000", "the run's `ID` in the output")
			flags.StringVar(&f.session, "session-id", "ses_00000000000000000000000000", "the session's `ID` in the output")
			return f.translate
		},
	}
}

type translateFlags struct {
	from, to, format, run, session string
	mappings                       []string
	explain                        bool
}

// recordingBegan stands in for times that a recording lacks, so that the same input always gives the same output.
var recordingBegan = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

func (f *translateFlags) translate(env environment, args []string) error {
	appendFrame := map[string]func([]byte, *event.Frame) []byte{"sse": sse.AppendFrame, "jsonl": sse.AppendJSONL}[f.format]
	switch {
	case f.from == "" || f.to == "" && !f.explain:
		return usagef("translate needs --from and --to")
	case appendFrame == nil:
		return usagef("--format is sse or jsonl, not %q", f.format)
	case len(args) > 1:
		return usagef("translate reads one file, but got %d", len(args))
	}
	tables, err := env.loadTables(f.mappings...)
	if err != nil {
		return err
	}
	from, fromErr := env.findDialect(tables, f.from, "read", (*mapping.Table).Decodes)
	if f.explain && fromErr == nil {
		return explain(env, tables.Table(from.Name), args)
	}
	to, toErr := env.findDialect(tables, f.to, "write", (*mapping.Table).Encodes)
	if err := cmp.Or(fromErr, toErr); err != nil {
		return err
	}
	name, input, err := openInput(env, args)
	if err != nil {
		return err
	}
	defer input.Close()

	out := bufio.NewWriterSize(env.out, 64<<10)
	frames := &peekedFrames{Reader: framing.NewRecording(flushingReader{input, out}, tables.Table(from.Name).Framing())}
	if err := frames.peek(); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	var line []byte
	run := &event.Run{ID: f.run, Session: f.session}
	writer := offline.NewWriter(from.Name, run, to.Encoder(tables.Table(to.Name), run), recordingBegan, func(frame *event.Frame) {
		line = appendFrame(line[:0], frame)
		_, _ = out.Write(line) // Flush reports a failure
	})
	writer.EndsAtClose = tables.Table(from.Name).EndsAtClose()
	warn := func(err error) { fmt.Fprintf(env.err, "%s: skipped a malformed frame: %v\n", name, err) }
	if _, cut := offline.Copy(writer, from.Decoder(tables.Table(from.Name)), frames, warn); cut != nil {
		fmt.Fprintf(env.err, "%s:%d: %v\n", name, frames.Line(), cut)
	}
	return out.Flush()
}

func explain(env environment, table *mapping.Table, args []string) error {
	name, input, err := openInput(env, args)
	if err != nil {
		return err
	}
	defer input.Close()
	out := bufio.NewWriter(env.out)
	err = draft.ExplainEach(table, flushingReader{input, out}, func(step draft.Step) { fmt.Fprintln(out, step) })
	if err != nil {
		err = fmt.Errorf("%s: %w", name, err)
	}
	return errors.Join(err, out.Flush())
}

// findDialect takes a table's name, or an upstream's such as kap. A table without Go code translates by itself.
func (p Program) findDialect(tables *mapping.Set, name, verb string, can func(*mapping.Table) bool) (plug.Dialect, error) {
	found := plug.Dialect{Name: name}
	for _, dialect := range p.allDialects() {
		if _, alias := dialect.Upstreams[name]; dialect.Name == name && !tables.Table(name).Displaces() || alias && tables.Table(name) == nil {
			found = dialect
		}
	}
	if t := tables.Table(found.Name); t == nil || !can(t) {
		able := slices.DeleteFunc(tables.Dialects(), func(name string) bool { return !can(tables.Table(name)) })
		return found, usagef("cannot %s the dialect %q%s", verb, name, suggest.Hint(name, able))
	}
	if found.Decoder == nil {
		found.Decoder = table.NewRecordingDecoder
	}
	if found.Encoder == nil {
		found.Encoder = table.NewEncoder
	}
	return found, nil
}

func openInput(env environment, args []string) (name string, input io.ReadCloser, err error) {
	if len(args) == 0 || args[0] == "-" {
		return "standard input", io.NopCloser(env.in), nil
	}
	input, err = os.Open(args[0])
	return args[0], input, err
}

// flushingReader writes what is ready before each wait for input, so that a live pipe stays live.
type flushingReader struct {
	io.Reader
	out *bufio.Writer
}

func (r flushingReader) Read(p []byte) (int, error) {
	if err := r.out.Flush(); err != nil {
		return 0, err
	}
	return r.Reader.Read(p)
}

// peekedFrames reads the first frame early, so that input which is no recording gives no output.
type peekedFrames struct {
	*framing.Reader
	first *event.Frame
}

func (p *peekedFrames) peek() error {
	p.first = new(event.Frame)
	err := p.Reader.Next(p.first)
	if errors.Is(err, io.EOF) {
		return errors.New("the input holds no events")
	}
	if _, tooLarge := errors.AsType[*sse.TooLargeError](err); tooLarge || errors.Is(err, sse.ErrCut) {
		p.first, err = nil, nil // a run that failed, which the next read reports
	}
	return err
}

func (p *peekedFrames) Next(frame *event.Frame) error {
	if p.first == nil {
		return p.Reader.Next(frame)
	}
	*frame, p.first = *p.first, nil
	return nil
}
