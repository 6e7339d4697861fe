package check

import (
	"cmp"
	"fmt"
	"strings"
)

// Report is the outcome of one check.
type Report struct {
	Target  string `json:"target"`
	Dialect string `json:"dialect"`
	// Passed is false if there are errors. Warnings and skipped steps do not change it.
	Passed   bool `json:"passed"`
	Frames   int  `json:"frames"`
	Errors   int  `json:"errors"`
	Warnings int  `json:"warnings"`
	// Findings holds the first ten of each rule in each step; the counts include the rest.
	Findings []Finding `json:"findings"`
	// Steps is empty unless a live server was checked.
	Steps []Step `json:"steps,omitempty"`

	legacy bool
	counts map[[2]string]int
}

// Finding is one breach of a rule.
type Finding struct {
	Rule     string   `json:"rule"`
	Severity Severity `json:"severity"`
	Step     string   `json:"step,omitempty"`
	// Frame and Line count from 1 in their stream. Zero means that none applies.
	Frame   int    `json:"frame,omitempty"`
	Line    int    `json:"line,omitempty"`
	Excerpt string `json:"excerpt,omitempty"`
	// Message says what was expected.
	Message string `json:"message"`
}

// Step is one exercise of a live server.
type Step struct {
	// Name is turn, cancel, busy, resume or unknown-run.
	Name string `json:"name"`
	// Status is passed, failed or skipped.
	Status string `json:"status"`
	Detail string `json:"detail,omitempty"`
}

const (
	stepPassed  = "passed"
	stepFailed  = "failed"
	stepSkipped = "skipped"

	findingsPerRule = 10
)

func newReport(target string, options Options) *Report {
	return &Report{Target: target, Dialect: options.Dialect, Passed: true, Findings: []Finding{}, legacy: options.Legacy, counts: map[[2]string]int{}}
}

func (r *Report) add(finding Finding) {
	if finding.Severity == Error {
		r.Errors++
		r.Passed = false
	} else {
		r.Warnings++
	}
	key := [2]string{finding.Step, finding.Rule}
	if r.counts[key]++; r.counts[key] <= findingsPerRule {
		r.Findings = append(r.Findings, finding)
	}
}

// String is the report as text.
func (r *Report) String() string {
	var out strings.Builder
	for _, step := range r.Steps {
		fmt.Fprintln(&out, strings.TrimSpace(fmt.Sprintf("%-8s %-12s %s", step.Status, step.Name, step.Detail)))
	}
	for _, finding := range r.Findings {
		out.WriteString(r.describe(finding))
	}
	if hidden := r.Errors + r.Warnings - len(r.Findings); hidden > 0 {
		fmt.Fprintf(&out, "and %d more under the same rules\n", hidden)
	}
	verdict := "FAIL"
	if r.Passed {
		verdict = "PASS"
	}
	fmt.Fprintf(&out, "%s %s as %s: %s, %s, %s", verdict, r.Target, r.Dialect,
		plural(r.Frames, "frame"), plural(r.Errors, "error"), plural(r.Warnings, "warning"))
	if skipped := r.skipped(); skipped > 0 {
		fmt.Fprintf(&out, ", %s skipped", plural(skipped, "step"))
	}
	return out.String() + "\n"
}

func (r *Report) skipped() (count int) {
	for _, step := range r.Steps {
		if step.Status == stepSkipped {
			count++
		}
	}
	return count
}

func (r *Report) describe(f Finding) string {
	where := cmp.Or(f.Step, r.Target)
	if f.Line > 0 {
		where += fmt.Sprintf(":%d", f.Line)
	}
	lines := fmt.Sprintf("%s: %s %s: %s\n", where, f.Severity, f.Rule, f.Message)
	if f.Frame > 0 {
		lines += fmt.Sprintf("    frame %d: %s\n", f.Frame, f.Excerpt)
	}
	return lines
}

func plural(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", count, noun)
}
