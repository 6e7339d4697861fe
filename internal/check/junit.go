package check

import (
	"encoding/xml"
	"fmt"
	"io"
)

type junitSuite struct {
	XMLName  xml.Name    `xml:"testsuite"`
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Skipped  int         `xml:"skipped,attr"`
	Cases    []junitCase `xml:"testcase"`
}

type junitCase struct {
	Name    string     `xml:"name,attr"`
	Class   string     `xml:"classname,attr"`
	Failure *junitNote `xml:"failure"`
	Skipped *junitNote `xml:"skipped"`
	Output  string     `xml:"system-out,omitempty"`
}

type junitNote struct {
	Message string `xml:"message,attr"`
	Type    string `xml:"type,attr,omitempty"`
	Text    string `xml:",chardata"`
}

// WriteJUnit writes one test case for each step of a live check, or else for
// each rule that was applied. Warnings are a case's output.
func (r *Report) WriteJUnit(out io.Writer) error {
	suite := junitSuite{Name: r.Target, Skipped: r.skipped(), Cases: r.stepCases()}
	if len(r.Steps) == 0 {
		suite.Cases = r.ruleCases()
	}
	for _, each := range suite.Cases {
		if suite.Tests++; each.Failure != nil {
			suite.Failures++
		}
	}
	body, err := xml.MarshalIndent(struct {
		XMLName xml.Name `xml:"testsuites"`
		Suite   junitSuite
	}{Suite: suite}, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(out, "%s%s\n", xml.Header, body)
	}
	return err
}

func (r *Report) stepCases() (cases []junitCase) {
	for _, step := range r.Steps {
		each := r.junitCase(step.Name, func(f Finding) bool { return f.Step == step.Name })
		if step.Status == stepSkipped {
			each.Skipped = &junitNote{Message: step.Detail}
		}
		cases = append(cases, each)
	}
	return cases
}

func (r *Report) ruleCases() (cases []junitCase) {
	rules, _ := Rules(r.Dialect)
	for _, rule := range rules {
		forLegacy := rule.ID == aguiLegacy.ID || rule.ID == aguiOldest.ID
		if !rule.Live && (r.legacy || !forLegacy) {
			cases = append(cases, r.junitCase(rule.ID+" "+rule.Summary, func(f Finding) bool { return f.Rule == rule.ID }))
		}
	}
	return cases
}

func (r *Report) junitCase(name string, concerns func(Finding) bool) junitCase {
	each := junitCase{Name: name, Class: "dragoman.check." + r.Dialect}
	for _, finding := range r.Findings {
		switch {
		case !concerns(finding):
		case finding.Severity == Warning:
			each.Output += r.describe(finding)
		case each.Failure == nil:
			each.Failure = &junitNote{Message: finding.Message, Type: finding.Rule, Text: r.describe(finding)}
		default:
			each.Failure.Text += r.describe(finding)
		}
	}
	return each
}
