package cli

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/internal/testkit/leaks"
)

// asProgram makes the test binary behave as dragoman, so that tests can send it real signals.
const asProgram = "TEST_AS_DRAGOMAN"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		Program{}.Main()
	}
	leaks.Main(m)
}

type outcome struct {
	code     int
	out, err string
}

func dragoman(input string, args ...string) outcome { return Program{}.outcome(input, args...) }

func (p Program) outcome(input string, args ...string) outcome {
	var out, err strings.Builder
	code := run(environment{p, strings.NewReader(input), &out, &err}, args)
	return outcome{code, out.String(), err.String()}
}

// want checks the exit code, and that the output has each of the texts.
func (o outcome) want(t *testing.T, code int, texts ...string) {
	t.Helper()
	if o.code != code {
		t.Errorf("exit code %d, want %d: %s%s", o.code, code, o.out, o.err)
	}
	wantAll(t, o.out+o.err, texts...)
}

func wantAll(t *testing.T, got string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			t.Errorf("no %q in:\n%s", text, got)
		}
	}
}

func writeFile(t *testing.T, folder, name, text string) string {
	t.Helper()
	path := filepath.Join(folder, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

const acmeTable = `dialect: acme
request:
  json: {q: $message}
decode:
  - {frame: chunk, emit: text, set: {text: $body}}
  - {frame: noise, emit: drop}
  - {frame: bye, emit: done}
`

const acmeRecording = `event: chunk
data: {"body":"Günaydın"}

event: bye
data: {}

`

func TestWrongCommandLinesExitWith2AndSayWhy(t *testing.T) {
	for line, want := range map[string]string{
		"":                           "Usage: dragoman COMMAND",
		"srve":                       `did you mean "serve"?`,
		"serve":                      "--upstream DIALECT=URL or under upstreams in --config FILE, or try --demo",
		"serve --dmeo":               "--dmeo",
		"serve --demo extra":         `"extra"`,
		"serve --upstream hermes":    "want DIALECT=URL",
		"serve --demo --listen 8080": "listen",
		"mock":                       "needs --dialect",
		"mock --dialect smoke":       "choose from agui, hermes",
		"translate --from agui":      "needs --from and --to",
		"validate":                   "needs a file",
		"matrix --format html":       `not "html"`,
		"matrix --dialect hermse":    `did you mean "hermes"?`,
		"version now":                `"now"`,

		"mock --dialect agui --scenario tolls":           `did you mean "tools"?`,
		"mock --dialect agui --scenario chat --replay f": "not both",
		"mock --dialect agui --from hermes":              "--from goes with --replay",
		"mock --dialect agui --pace -1":                  "--pace is from 0",
		"mock --dialect agui --pace NaN":                 "--pace is from 0",
		"mock --dialect agui --origin nowhere":           "origin",
		"translate --from agiu --to koder":               `did you mean "agui"?`,
		"translate --from agui --to koder a b":           "one file",
		"translate --from agui --to koder --format xml":  `not "xml"`,
	} {
		t.Run(line, func(t *testing.T) {
			got := dragoman("", strings.Fields(line)...)
			if got.want(t, 2, want); got.out != "" {
				t.Errorf("standard output has %q", got.out)
			}
		})
	}
}

func TestEveryCommandHasHelpAndIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	for name, command := range commands {
		dragoman("", "help").want(t, 0, command.summary)
		help := dragoman("", "help", name)
		help.want(t, 0, "Usage: dragoman "+name)
		wantAll(t, string(manual), "`"+name+"`")
		if name != "check" { // it has a page of its own
			wantAll(t, string(manual), regexp.MustCompile(`--[a-z-]+`).FindAllString(help.out, -1)...)
		}
	}
}

func TestVersionPrefersWhatTheLinkerSet(t *testing.T) {
	dragoman("", "--version").want(t, 0, "dragoman ", runtime.Version())
	release := Program{Version: "1.2.3", Commit: "0123456789abcdef"}
	release.outcome("", "version").want(t, 0, "dragoman 1.2.3 (commit 0123456789ab, go")
}

func TestMatrixFollowsTheTables(t *testing.T) {
	folder := t.TempDir()
	overlay := writeFile(t, folder, "quiet.yaml", "dialect: hermes\nencode:\n  - {kind: title, frame: renamed, json: {t: $text}}\n")
	dragoman("", "matrix", "--format", "markdown", "--dialect", "hermes,acme", "--mapping", overlay, "--mapping", writeFile(t, folder, "acme.yaml", acmeTable)).
		want(t, 0, "| kind | hermes |\n|---|---|\n", "| title | renamed |", "| kind | hermes | acme |", "| text | yes | yes |", "| reasoning | yes | - |")

	lines := strings.Split(dragoman("", "matrix").out, "\n")
	column := strings.Index(lines[2], "koder")
	for _, line := range lines {
		if strings.HasPrefix(line, "text ") {
			if !strings.HasPrefix(line[column:], "text.delta") {
				t.Errorf("not aligned:\n%s\n%s", lines[2], line)
			}
			return
		}
	}
	t.Error("no row for text")
}
