package main

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/dragoman/dragoman/bench/internal/load"
	"github.com/dragoman/dragoman/bench/internal/peer"
	"github.com/dragoman/dragoman/bench/internal/report"
)

//go:embed copilotkit/package.json copilotkit/server.mjs
var copilotKitFiles embed.FS

type scenario struct {
	name string
	run  func(*bench, context.Context) error
}

var scenarios = []scenario{
	{"turns", (*bench).wholeTurns}, {"ttft", (*bench).firstToken},
	{"paced", (*bench).paced}, {"flat", (*bench).flat}, {"idle", (*bench).idleStreams}, {"live", (*bench).liveRuns},
	{"fanout", (*bench).fanout}, {"scale", (*bench).scale},
	{"replay", (*bench).replay}, {"transports", (*bench).transports}, {"cluster", (*bench).cluster}, {"soak", (*bench).soakTest},
}

func scenarioNames() (names []string) {
	for _, s := range scenarios {
		names = append(names, s.name)
	}
	return names
}

// bench is one run of the command.
type bench struct {
	*options
	report   report.Report
	began    time.Time
	scenario string // the one under way
	dir      string // temporary
	agents   agents
	speaker  load.Speaker
	lateness load.Histogram // of the agent's writes
	script   string         // CopilotKit's, once installed
	// main is the pair of the scenarios that take only one: the slowest when paced, if that was measured.
	main pair
}

func newBench(o *options, args []string) *bench {
	b := &bench{options: o, began: time.Now(), main: o.pairs[0]}
	command := strings.Join(append([]string{"go run ./bench"}, args...), " ")
	if o.target != "" { // the real command line may hold credentials
		command = "go run ./bench --target URL --dialect " + o.dialect
	}
	b.report = report.Report{Command: command, Date: b.began.Format(time.DateOnly), Hardware: hardware(), Versions: []string{runtime.Version()}}
	return b
}

func (b *bench) progress(format string, args ...any) {
	elapsed := int(time.Since(b.began).Seconds())
	fmt.Fprintf(os.Stderr, "%2d:%02d %s\n", elapsed/60, elapsed%60, fmt.Sprintf(format, args...))
}

func (b *bench) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(b.report.Notes, text) {
		b.report.Notes = append(b.report.Notes, text)
		b.progress("%s", text)
	}
}

func (b *bench) wants(scenario string) bool {
	return slices.Contains(b.only, scenario) || len(b.only) == 0 && scenario != "soak"
}

// compare runs the chosen scenarios. One that fails does not stop the others.
func (b *bench) compare(ctx context.Context) (err error) {
	if b.dir, err = os.MkdirTemp("", "dragoman-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	if err := b.prepare(ctx); err != nil {
		return err
	}
	stop, err := b.startAgents()
	if err != nil {
		return err
	}
	defer stop()
	for _, s := range scenarios {
		if b.scenario = s.name; !b.wants(s.name) || ctx.Err() != nil {
			continue
		}
		if failure := s.run(b, ctx); failure != nil && ctx.Err() == nil {
			b.note("**%s failed**: %v", s.name, failure)
			err = errors.Join(err, fmt.Errorf("%s: %w", s.name, failure))
		}
	}
	return err
}

func (b *bench) prepare(ctx context.Context) (err error) {
	if b.profile != "" {
		b.note("dragoman was being profiled, which adds to its cost.")
		if err := os.MkdirAll(b.profile, 0o755); err != nil {
			return err
		}
	}
	if b.binary == "" {
		b.progress("building dragoman")
		b.binary, err = peer.Build(ctx, b.dir)
	} else {
		b.binary, err = filepath.Abs(b.binary)
	}
	if err == nil {
		err = b.addVersion(ctx, "", b.binary, "version")
	}
	if err == nil && b.against != "" {
		if b.against, err = filepath.Abs(b.against); err == nil {
			err = b.addVersion(ctx, other+": ", b.against, "version")
		}
	}
	if err != nil {
		return err
	}
	for _, program := range []struct{ name, label, flag string }{{nginx, "", "-v"}, {caddy, "Caddy ", "version"}, {haproxy, "", "-v"}} {
		if b.has(program.name) {
			b.skipOn(program.name, b.addVersion(ctx, program.label, program.name, program.flag))
		}
	}
	if b.has(copilotKit) && b.wants("paced") {
		b.skipOn(copilotKit, b.installCopilotKit(ctx))
	}
	return nil
}

func (b *bench) installCopilotKit(ctx context.Context) error {
	b.progress("looking for CopilotKit's runtime; npm installs it the first time")
	files, err := fs.Sub(copilotKitFiles, "copilotkit")
	if err != nil {
		return err
	}
	if b.script, err = peer.InstallCopilotKit(ctx, files); err != nil {
		return err
	}
	return b.addVersion(ctx, "CopilotKit runtime ", "node", b.script, "--version")
}

// versionNoise is what programs print around their versions.
var versionNoise = regexp.MustCompile(`^nginx version: | h1:.*| \d{4}/.*`)

func (b *bench) addVersion(ctx context.Context, label, program string, args ...string) error {
	output, err := exec.CommandContext(ctx, program, args...).CombinedOutput()
	line, _, _ := strings.Cut(string(output), "\n")
	if err != nil {
		return fmt.Errorf("running %s: %w", program, err)
	}
	b.report.Versions = append(b.report.Versions, label+versionNoise.ReplaceAllString(line, ""))
	return nil
}

// has tells whether a kind of subject takes part.
func (b *bench) has(kind string) bool {
	if kind == other {
		return b.against != ""
	}
	return !slices.Contains(allPeers, kind) || slices.Contains(b.peers, kind)
}

func (b *bench) skipOn(kind string, err error) {
	if err != nil {
		b.peers = slices.DeleteFunc(b.peers, func(name string) bool { return name == kind })
		b.note("%s is skipped: %v", kind, err)
	}
}

func hardware() string {
	text := fmt.Sprintf("%s/%s, %d cores", runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	if model := procValue("/proc/cpuinfo", "model name"); model != "" {
		text += " of " + model
	}
	var kibibytes float64
	if _, err := fmt.Sscan(procValue("/proc/meminfo", "MemTotal"), &kibibytes); err == nil {
		text += fmt.Sprintf(", %.0f GiB", kibibytes/(1<<20))
	}
	return text
}

// procValue is empty on a system without the file.
func procValue(file, key string) string {
	data, _ := os.ReadFile(file)
	for line := range strings.Lines(string(data)) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == key {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
