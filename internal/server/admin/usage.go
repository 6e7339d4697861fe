package admin

import (
	"cmp"
	"math"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

type usage struct {
	Key    string  `json:"key"`
	Runs   int64   `json:"runs"`
	Input  int64   `json:"input"`
	Output int64   `json:"output"`
	Cost   float64 `json:"cost"`
}

func (r routes) usage(c *downstreams.Call) (err error) {
	query := core.UsageQuery{RunScope: scopeOf(c), By: cmp.Or(core.UsageGroup(c.Query("by")), core.ByTenant)}
	if query.From, err = timeIn(c, "from"); err != nil {
		return err
	}
	if query.To, err = timeIn(c, "to"); err != nil {
		return err
	}
	if !query.To.IsZero() && query.To.Before(query.From) {
		return downstreams.Invalid("to is before from")
	}
	sums, err := r.Engine.Usage(c.Context(), query)
	if err != nil {
		return err
	}
	all := []usage{}
	for _, sum := range sums {
		// The rounding hides the order in which a store added up.
		all = append(all, usage{keyOf(sum, query.By), sum.Runs, sum.Input, sum.Output, math.Round(sum.Cost*1e9) / 1e9})
	}
	return c.JSON(struct {
		Usage []usage `json:"usage"`
	}{all})
}

func keyOf(sum core.UsageSum, by core.UsageGroup) string {
	switch by {
	case core.ByTenant:
		return sum.Tenant
	case core.ByUser:
		return sum.Tenant + "/" + sum.User
	case core.ByUpstream:
		return sum.Upstream
	case core.ByDay:
		return sum.Start.Format(time.DateOnly)
	}
	return sum.Start.Format(time.RFC3339)
}

// timeIn reads a parameter. It is the zero time if that is missing.
func timeIn(c *downstreams.Call, name string) (time.Time, error) {
	text := strings.ReplaceAll(c.Query(name), " ", "+") // a zone's sign that was not escaped
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if parsed, err := time.Parse(layout, text); err == nil || text == "" {
			return parsed, nil
		}
	}
	return time.Time{}, downstreams.Invalid("%s must be a day such as 2026-01-31, or a time such as 2026-01-31T09:00:00Z, not %.40q", name, c.Query(name))
}
