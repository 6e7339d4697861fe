package report

import (
	"fmt"
	"html"
	"slices"
	"strings"
)

const (
	chartWidth = 860
	barLeft    = 270
	barWidth   = 290
	lineHeight = 20
)

// The chart brings its own background, so it reads on a page whose theme is not the system's.
const chartStyle = `<style>
svg{--paper:#fff;--ink:#1f2328;--subject:#0969da;--baseline:#afb8c1;--missed:#bc4c00}
@media (prefers-color-scheme:dark){svg{--paper:#0d1117;--ink:#e6edf3;--subject:#4493f8;--baseline:#59636e;--missed:#f0883e}}
text{font:12px system-ui,sans-serif;fill:#1f2328;fill:var(--ink)}line{stroke:#1f2328;stroke:var(--ink)}
.paper{fill:#fff;fill:var(--paper)}.subject{fill:#0969da;fill:var(--subject)}.baseline{fill:#afb8c1;fill:var(--baseline)}
.title,.missed{font-weight:600}.missed{fill:#bc4c00;fill:var(--missed)}
</style>`

// SVG draws the figures that have targets, or all if none has, and beside them the subject's other
// baselines. Each group has a scale of its own, from zero.
func (r *Report) SVG() string {
	var groups [][]Figure
	for _, f := range r.Figures {
		i := slices.IndexFunc(groups, func(g []Figure) bool { return g[0].Measure == f.Measure && g[0].Subject.Name == f.Subject.Name })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], f)
	}
	if slices.ContainsFunc(r.Figures, Figure.isJudged) {
		groups = slices.DeleteFunc(groups, func(g []Figure) bool { return !slices.ContainsFunc(g, Figure.isJudged) })
	}
	c := &chart{y: 26}
	c.text(16, "", "Bars are medians, thin lines span the rounds, and a dashed line is the target.")
	for _, group := range groups {
		c.group(group)
	}
	c.y += 2 * lineHeight
	c.text(16, "", r.Hardware)
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" role="img">`+
		"\n<title>Benchmark figures</title>\n%[3]s\n"+`<rect class="paper" width="100%%" height="100%%" rx="6"/>`+"\n%[4]s</svg>\n",
		chartWidth, c.y+16, chartStyle, c.String())
}

type chart struct {
	strings.Builder
	y int
}

func (c *chart) text(x float64, class, text string) {
	fmt.Fprintf(c, `<text x="%.1f" y="%d" class="%s">%s</text>`+"\n", x, c.y, class, html.EscapeString(text))
}

func (f Figure) isJudged() bool { return f.Verdict != "" }

// limit is the most that the subject's median may be, or 0.
func (f Figure) limit() float64 {
	if f.Baseline == nil {
		return f.MaxValue
	}
	return max(f.MaxValue, f.MaxRatio*f.Baseline.Median)
}

// group draws figures of one measure and subject.
func (c *chart) group(figures []Figure) {
	first, most := figures[0], 1e-9
	for _, f := range figures {
		if most = max(most, f.Subject.Max, f.limit()); f.Baseline != nil {
			most = max(most, f.Baseline.Max)
		}
	}
	x := func(v float64) float64 { return barLeft + barWidth*max(v, 0)/most }
	c.y += lineHeight * 3 / 2
	c.text(16, "title", first.Measure)
	c.bar(first.Subject, "subject", first.Unit, x)
	top := c.y
	for _, f := range figures {
		if f.Baseline != nil {
			c.bar(f.Baseline, "baseline", f.Unit, x)
		}
		verdict := f.ratio()
		if f.isJudged() {
			verdict = strings.TrimSpace(fmt.Sprintf("%s (target %s): %s", verdict, f.target(), f.Verdict))
		}
		if c.text(barLeft+barWidth+90, f.Verdict, verdict); f.limit() > 0 {
			fmt.Fprintf(c, `<line x1="%.1f" x2="%.1f" y1="%d" y2="%d" stroke-dasharray="3 2"/>`+"\n", x(f.limit()), x(f.limit()), top-16, top+8)
		}
	}
}

func (c *chart) bar(s *Series, class, unit string, x func(float64) float64) {
	c.y += lineHeight
	c.text(28, "", s.Name)
	fmt.Fprintf(c, `<rect class="%s" x="%d" y="%d" width="%.1f" height="14" fill-opacity=".85"/>`+"\n", class, barLeft, c.y-11, x(s.Median)-barLeft)
	fmt.Fprintf(c, `<line x1="%.1f" x2="%.1f" y1="%d" y2="%d"/>`+"\n", x(s.Min), x(s.Max), c.y-4, c.y-4)
	c.text(barLeft+barWidth+12, "", Number(s.Median)+" "+unit)
}
