package check

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// fakeTimeout is what the faults that only a timeout can show cost. The fixtures wait it out together.
const fakeTimeout = 4 * time.Second

// A live fixture is a server whose fault breaks one rule, with the steps that therefore do not pass.
var liveFixtures = []struct{ rule, dialect, fault, steps string }{
	{"", "agui", "", "resume:skipped"},
	{"", "hermes", "", ""},
	{"", "kdcube", "", "resume:skipped"},
	{"", "koder", "", ""},
	{"", "agui", "hasty", "cancel:skipped busy:skipped resume:skipped"},
	{"", "hermes", "hasty", "cancel:skipped busy:skipped"},
	{"", "kdcube", "hasty", "cancel:skipped busy:skipped resume:skipped"},
	{"", "koder", "hasty", "cancel:skipped busy:skipped"},
	{"", "hermes", "agent fails", "turn:skipped cancel:skipped busy:skipped resume:skipped"},
	{"", "hermes", "agent asks", "turn:skipped cancel:skipped busy:skipped resume:skipped"},
	{"", "agui", "never busy", "busy:skipped resume:skipped"},
	{"A1", "agui", "CRLF", "turn:failed cancel:failed busy:failed resume:skipped"},
	{"C12", "kdcube", "finishes late", "cancel:skipped resume:skipped"},
	{"", "a2a", "", ""},
	{"G8", "a2a", "cannot resubscribe", "resume:failed"},
	{"L1", "hermes", "locked", "turn:failed cancel:skipped busy:skipped resume:skipped unknown-run:skipped"},
	{"L1", "agui", "hangs", "turn:failed cancel:skipped busy:skipped resume:skipped"},
	{"L2", "koder", "no Content-Type", "turn:failed"},
	{"L3", "hermes", "no Cache-Control", ""},
	{"L3", "hermes", "no X-Accel-Buffering", ""},
	{"L4", "agui", "stays open", "turn:failed resume:skipped"},
	{"L5", "koder", "deaf", "cancel:failed"},
	{"L5", "koder", "finishes late", "cancel:failed"},
	{"L5", "hermes", "finishes anyway", "cancel:failed"},
	{"L5", "agui", "stays busy", "cancel:failed resume:skipped"},
	{"L6", "hermes", "stays busy", ""},
	{"L7", "hermes", "never busy", "busy:failed"},
	{"L7", "kdcube", "never busy", "busy:failed resume:skipped"},
	{"L7", "koder", "names another", "busy:failed"},
	{"L8", "hermes", "loses text", "resume:failed"},
	{"L8", "hermes", "ignores the cursor", "resume:failed"},
	{"L9", "hermes", "streams anything", "unknown-run:failed"},
	{"T3", "koder", "loses text", "resume:failed"},
	{"T3", "koder", "ignores the cursor", "resume:failed"},
}

func drive(t *testing.T, url string, options Options) *Report {
	t.Helper()
	report, err := Server(t.Context(), url, options)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func stepsNotPassed(report *Report) string {
	var steps []string
	for _, step := range report.Steps {
		if step.Status != stepPassed {
			steps = append(steps, step.Name+":"+step.Status)
		}
	}
	return strings.Join(steps, " ")
}

func TestEachFaultyServerBreaksOnlyItsRule(t *testing.T) {
	needsWait := []string{"hangs", "stays open", "deaf", "finishes late", "stays busy", "never busy"}
	// The first wave cannot time out, and warms up the decoders for the second.
	for _, timeout := range []time.Duration{time.Minute, fakeTimeout} {
		var wave sync.WaitGroup
		for _, f := range liveFixtures {
			if slices.Contains(needsWait, f.fault) != (timeout == fakeTimeout) {
				continue
			}
			wave.Go(func() {
				t.Run(f.dialect+"/"+f.rule+"/"+f.fault, func(t *testing.T) {
					report := drive(t, startFake(t, f.dialect, f.fault), Options{Dialect: f.dialect, Timeout: timeout})
					requireOnly(t, report, f.rule)
					if got := stepsNotPassed(report); got != f.steps {
						t.Errorf("steps: got %q, want %q\n%s", got, f.steps, report)
					}
				})
			})
		}
		wave.Wait()
	}
}

func TestCredentialsOpenALockedServerAndStayOutOfTheReport(t *testing.T) {
	for name, options := range map[string]Options{
		"password": {Dialect: "hermes", Password: "sesame"},
		"header":   {Dialect: "koder", Headers: map[string]string{"Authorization": "Bearer sesame"}},
	} {
		t.Run(name, func(t *testing.T) {
			report := drive(t, startFake(t, options.Dialect, "locked")+"?key=sesame", options)
			if text := report.String(); stepsNotPassed(report) != "" || strings.Contains(text, "sesame") {
				t.Error(text)
			}
		})
	}
}
