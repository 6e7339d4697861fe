// Package report turns samples into figures with verdicts, and writes them as Markdown, JSON and SVG.
package report

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Series is one subject's samples of one measure, a sample for each round.
type Series struct {
	Name    string    `json:"name"`
	Median  float64   `json:"median"`
	Min     float64   `json:"min"`
	Max     float64   `json:"max"`
	Samples []float64 `json:"samples"`
}

// NewSeries returns nil if there are no samples.
func NewSeries(name string, samples []float64) *Series {
	if len(samples) == 0 {
		return nil
	}
	sorted, n := slices.Sorted(slices.Values(samples)), len(samples)
	return &Series{name, (sorted[(n-1)/2] + sorted[n/2]) / 2, sorted[0], sorted[n-1], samples}
}

// The verdicts. A figure without a target has none.
const (
	Met     = "met"
	Missed  = "missed"
	Unknown = "no verdict"
)

// Figure is one row of the report.
type Figure struct {
	Measure  string  `json:"measure"`
	Unit     string  `json:"unit"`
	Subject  *Series `json:"subject"`
	Baseline *Series `json:"baseline,omitempty"`
	Ratio    float64 `json:"ratio,omitempty"` // of the medians, if both are positive
	// At most one target is set: the most that the ratio, or else the subject's median, may be.
	MaxRatio float64 `json:"max_ratio,omitempty"`
	MaxValue float64 `json:"max_value,omitempty"`
	Verdict  string  `json:"verdict,omitempty"`
}

// Report is all that one command measured.
type Report struct {
	Command  string   `json:"command"`
	Date     string   `json:"date"`
	Hardware string   `json:"hardware"`
	Versions []string `json:"versions"`
	Figures  []Figure `json:"figures"`
	Notes    []string `json:"notes,omitempty"`
}

// Add works out a figure's ratio and verdict. It leaves out a figure whose subject was not measured.
func (r *Report) Add(f Figure) {
	if f.Subject == nil {
		return
	}
	if f.Baseline != nil && f.Baseline.Median > 0 && f.Subject.Median > 0 {
		f.Ratio = f.Subject.Median / f.Baseline.Median
	}
	switch {
	case f.MaxRatio > 0 && f.Ratio == 0:
		f.Verdict = Unknown
	case f.MaxRatio > 0 && f.Ratio > f.MaxRatio, f.MaxValue > 0 && f.Subject.Median > f.MaxValue:
		f.Verdict = Missed
	case f.MaxRatio > 0 || f.MaxValue > 0:
		f.Verdict = Met
	}
	r.Figures = append(r.Figures, f)
}

// Write saves report.md, report.json and report.svg in dir.
func (r *Report) Write(dir string) error {
	data, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return fmt.Errorf("encoding the report: %w", err)
	}
	save := func(name, text string) error { return os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644) }
	return errors.Join(save("report.md", r.Markdown()), save("report.json", string(data)+"\n"), save("report.svg", r.SVG()))
}

// Markdown has one table of the figures with targets, and one of the rest.
func (r *Report) Markdown() string {
	var judged, others, out strings.Builder
	for _, f := range r.Figures {
		row := fmt.Sprintf("| %s | %s | %s | %s |", f.Measure, cell(f.Subject, f.Unit), cell(f.Baseline, f.Unit), f.ratio())
		switch f.Verdict {
		case "":
			fmt.Fprintln(&others, row)
		case Missed:
			fmt.Fprintf(&judged, "%s %s | **%s** |\n", row, f.target(), f.Verdict)
		default:
			fmt.Fprintf(&judged, "%s %s | %s |\n", row, f.target(), f.Verdict)
		}
	}
	fmt.Fprintf(&out, "`%s`, %s, on %s; %s.\n\n", r.Command, r.Date, r.Hardware, strings.Join(r.Versions, ", "))
	out.WriteString("Each figure is the median of its rounds, with the least and the most in brackets.\n")
	if judged.Len() > 0 {
		out.WriteString("\n| Measure | Subject | Against | Ratio | Target | Verdict |\n|---|---|---|---|---|---|\n" + judged.String())
	}
	if others.Len() > 0 {
		out.WriteString("\n| Measure | Subject | Against | Ratio |\n|---|---|---|---|\n" + others.String())
	}
	if len(r.Notes) > 0 {
		out.WriteString("\n- " + strings.Join(r.Notes, "\n- ") + "\n")
	}
	return out.String()
}

func cell(s *Series, unit string) string {
	if s == nil {
		return ""
	}
	text := strings.TrimSpace(fmt.Sprintf("%s: %s %s", s.Name, Number(s.Median), unit))
	if len(s.Samples) > 1 {
		text += fmt.Sprintf(" (%s to %s)", Number(s.Min), Number(s.Max))
	}
	return text
}

func (f Figure) ratio() string {
	if f.Ratio == 0 {
		return ""
	}
	return fmt.Sprintf("%.2f×", f.Ratio)
}

func (f Figure) target() string {
	if f.MaxRatio > 0 {
		return fmt.Sprintf("≤ %.2g×", f.MaxRatio)
	}
	return fmt.Sprintf("≤ %g %s", f.MaxValue, f.Unit)
}

// Number keeps about three digits, with no exponent.
func Number(v float64) string {
	decimals := 0
	for limit := 100.0; math.Abs(v) < limit && decimals < 3; limit /= 10 {
		decimals++
	}
	return strconv.FormatFloat(v, 'f', decimals, 64)
}
