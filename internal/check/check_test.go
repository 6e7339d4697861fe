package check

import (
	"bytes"
	"compress/gzip"
	"encoding/xml"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode"

	unicodetext "golang.org/x/text/encoding/unicode"
)

func TestAFindingGivesRuleFrameAndExpectation(t *testing.T) {
	got := record(t, aguiRunOf(textContent), asAGUI).String()
	want := `run.sse:3: error A7: expected text message "m" to be open, but it has not started or has ended
    frame 2: {"type":"TEXT_MESSAGE_CONTENT","messageId":"m","delta":"hi"}
FAIL run.sse as agui: 3 frames, 1 error, 0 warnings
`
	if got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}

func TestRepeatedFindingsAreCountedButNotAllKept(t *testing.T) {
	report := record(t, aguiRunOf(slices.Repeat([]string{textContent}, 25)...), asAGUI)
	if report.Errors != 25 || len(report.Findings) != findingsPerRule || !strings.Contains(report.String(), "and 15 more") {
		t.Error(report)
	}
}

func TestFilesPassHoweverTheyWereSaved(t *testing.T) {
	clean := map[string]string{
		"agui": aguiRunOf(textStart, textContent, textEnd), "hermes": hermesRunOf(token),
		"kdcube": kdcubeRunOf(chatDelta), "koder": koderRunOf(slices.Repeat([]string{textDelta}, 20)...),
	}
	savers := map[string]func(string) string{
		"CRLF": func(s string) string { return "\uFEFF\r\n" + strings.ReplaceAll(s, "\n", "\r\n") },
		"UTF-16": func(s string) string {
			wide, _ := unicodetext.UTF16(unicodetext.LittleEndian, unicodetext.UseBOM).NewEncoder().String(s)
			return wide
		},
		"gzip": func(s string) string {
			var out bytes.Buffer
			zipper := gzip.NewWriter(&out)
			fmt.Fprint(zipper, s)
			zipper.Close()
			return out.String()
		},
		"JSONL": func(s string) string {
			s = regexp.MustCompile(`event: (.*)\ndata: (.*)`).ReplaceAllString(s, `{"event":"$1","data":$2}`)
			return regexp.MustCompile(`(?m)^(id: .*|data: )`).ReplaceAllString(s, "")
		},
	}
	for dialect, input := range clean {
		for name, save := range savers {
			report := record(t, save(input), Options{Dialect: dialect})
			if !report.Passed || report.Frames != strings.Count(input, "data: ") {
				t.Errorf("%s:\n%s", name, report)
			}
		}
	}
	bare := regexp.MustCompile(`(?m)^(event: .*|data: )`).ReplaceAllString(clean["kdcube"], "")
	requireOnly(t, record(t, bare, asKDCube), "")
	if report := record(t, savers["CRLF"](clean["agui"]), asAGUI); !slices.Equal(brokenRules(report), []string{"A1"}) {
		t.Errorf("want a warning about CRLF:\n%s", report)
	}
}

func capturePaths(t *testing.T) []string {
	paths, _ := filepath.Glob("../../../shared/captures/*/*.sse")
	if len(paths) == 0 {
		t.Skip("no captures beside the checkout")
	}
	return paths
}

// expectationOf names the file that only the capture of a whole run has.
func expectationOf(path string) string { return strings.TrimSuffix(path, ".sse") + ".expect.json" }

func TestCapturesOfWholeRunsPassAndTheOthersFail(t *testing.T) {
	for _, path := range capturePaths(t) {
		input, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		_, err = os.Stat(expectationOf(path))
		report := record(t, string(input), Options{Dialect: filepath.Base(filepath.Dir(path)), Wire: true})
		if whole := err == nil; report.Passed != whole {
			t.Errorf("%s (a whole run: %v):\n%s", path, whole, report)
		}
	}
}

func TestAFindingCountsFramesAndAWrongDialectGetsASuggestion(t *testing.T) {
	const stream = "event: token\nid: s:1\ndata: {\"text\":\"hi\"}\n\nevent: stream_end\nid: s:2\ndata: {}\n\n"
	report, err := Recording("run.sse", strings.NewReader(stream), asHermes)
	if err != nil {
		t.Fatal(err)
	}
	if requireOnly(t, report, "H4"); report.Findings[0].Frame != 2 {
		t.Error(report)
	}
	if _, err := Recording("run.sse", strings.NewReader(stream), Options{Dialect: "hermse"}); err == nil || !strings.Contains(err.Error(), `"hermes"`) {
		t.Errorf("want a suggestion, got %v", err)
	}
}

func parseJUnit(t testing.TB, report *Report) junitSuite {
	t.Helper()
	var out bytes.Buffer
	var parsed struct {
		Suite junitSuite `xml:"testsuite"`
	}
	if err := report.WriteJUnit(&out); err != nil {
		t.Fatal(err)
	}
	if err := xml.Unmarshal(out.Bytes(), &parsed); err != nil {
		t.Fatalf("%v in\n%s", err, &out)
	}
	return parsed.Suite
}

func TestJUnitHasACaseForEachRuleOrStep(t *testing.T) {
	suite := parseJUnit(t, record(t, hermesSSE(`token "text":["]]><b>"]`, `error "error":"no"`), asHermes))
	failed := suite.Cases[slices.IndexFunc(suite.Cases, func(c junitCase) bool { return c.Failure != nil })]
	if suite.Failures != 1 || suite.Tests != len(suite.Cases) || failed.Failure.Type != "H2" || !strings.Contains(failed.Failure.Text, "]]><b>") {
		t.Errorf("%+v", suite)
	}
	suite = parseJUnit(t, drive(t, startFake(t, "koder", "hasty"), asKoder))
	if suite.Tests != 5 || suite.Skipped != 2 || suite.Failures != 0 || suite.Cases[1].Skipped == nil {
		t.Errorf("%+v", suite)
	}
}

var update = flag.Bool("update", false, "rewrite the rule table in docs/check.md")

func TestTheManualListsTheRules(t *testing.T) {
	const path, header = "../../docs/check.md", "| Rule | Dialects | Severity | Demand |\n|---|---|---|---|\n"
	var table strings.Builder
	for _, rule := range catalog {
		scope, severity := strings.Join(rule.Dialects, ", "), string(rule.Severity)
		if len(rule.Dialects) == len(dialects) {
			scope = "all"
		}
		if rule.Live {
			severity += ", live"
		}
		fmt.Fprintf(&table, "| %s | %s | %s | %s |\n", rule.ID, scope, severity, rule.Summary)
	}
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	prose, listed, _ := strings.Cut(strings.ReplaceAll(string(page), "\r\n", "\n"), header)
	if *update {
		if err := os.WriteFile(path, []byte(prose+header+table.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if listed != table.String() {
		t.Error("the rule table is out of date: run go test ./internal/check -run Manual -update")
	}
}

func FuzzRecording(f *testing.F) {
	names := []string{"agui", "kap", "hermes", "kdcube", "koder"}
	for _, each := range fixtures {
		if len(each.input) < 1<<12 {
			f.Add(each.input, uint8(slices.Index(names, each.options.Dialect)), each.options.Wire)
		}
	}
	f.Fuzz(func(t *testing.T, input string, pick uint8, wire bool) {
		options := Options{Dialect: names[int(pick)%len(names)], Wire: wire, Legacy: pick == 5}
		report := record(t, input, options)
		if again := record(t, input, options); again.Errors != report.Errors || again.Warnings != report.Warnings {
			t.Fatalf("two verdicts:\n%s%s", report, again)
		}
		if strings.ContainsFunc(report.String(), func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) {
			t.Fatalf("control characters in %q", report)
		}
		if failures := parseJUnit(t, report).Failures; (failures == 0) != report.Passed {
			t.Fatalf("%d failures in JUnit for:\n%s", failures, report)
		}
	})
}
