package report

import (
	"encoding/json"
	"encoding/xml"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func example() *Report {
	ours, theirs := NewSeries("a<b", []float64{40, 30, 20, 90}), NewSeries("nginx", []float64{20})
	r := &Report{Hardware: "R&D box"}
	r.Add(Figure{Measure: "loose", Unit: "µs", Subject: ours, Baseline: theirs, MaxRatio: 2})
	r.Add(Figure{Measure: "tight", Unit: "µs", Subject: ours, Baseline: theirs, MaxRatio: 1.5})
	r.Add(Figure{Measure: "size", Unit: "KB", Subject: ours, MaxValue: 24})
	r.Add(Figure{Measure: "no peer", Subject: ours, MaxRatio: 2})
	r.Add(Figure{Measure: "noise", Subject: ours, Baseline: NewSeries("nginx", []float64{-3}), MaxRatio: 2})
	r.Add(Figure{Measure: "plain", Unit: "ms", Subject: theirs})
	r.Add(Figure{Measure: "unmeasured", Subject: NewSeries("none", nil), MaxValue: 1})
	return r
}

func TestVerdicts(t *testing.T) {
	var got []string
	for _, f := range example().Figures {
		got = append(got, f.Verdict)
	}
	if want := []string{Met, Missed, Missed, Unknown, Unknown, ""}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAllThreeFilesHoldTheFigures(t *testing.T) {
	r, dir := example(), t.TempDir()
	if err := r.Write(dir); err != nil {
		t.Fatal(err)
	}
	read := func(name string) []byte {
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	row := "| tight | a<b: 35.0 µs (20.0 to 90.0) | nginx: 20.0 µs | 1.75× | ≤ 1.5× | **missed** |\n"
	if table := string(read("report.md")); !strings.Contains(table, row) {
		t.Errorf("no row %s in\n%s", row, table)
	}
	var back Report
	if err := json.Unmarshal(read("report.json"), &back); err != nil || !reflect.DeepEqual(&back, r) {
		t.Errorf("the JSON reads back as %+v, %v", back, err)
	}
	var svg struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal(read("report.svg"), &svg); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"a<b", "R&D box", "1.75× (target ≤ 1.5×): missed"} {
		if !slices.Contains(svg.Texts, want) {
			t.Errorf("the chart lacks %q: %q", want, svg.Texts)
		}
	}
}
