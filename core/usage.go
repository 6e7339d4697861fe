package core

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/defaults"
)

// mostTokens and mostCost bound what one run counts for, so that no agent can overflow a sum.
const mostTokens, mostCost = 1e10, 1e9

// priced is a run's usage as it is stored, with a cost from the prices if the agent named none.
func (p Policy) priced(usage event.TokenUsage) event.TokenUsage {
	usage.Input, usage.Output = min(max(usage.Input, 0), mostTokens), min(max(usage.Output, 0), mostTokens)
	usage.Cost = min(cmp.Or(usage.Cost, (float64(usage.Input)*p.InputPrice+float64(usage.Output)*p.OutputPrice)/1e6), mostCost)
	return usage
}

// Usage sums what finished runs have used, those that were deleted included. The groups are in order.
func (e *Engine) Usage(ctx context.Context, query UsageQuery) ([]UsageSum, error) {
	if !slices.Contains([]UsageGroup{ByTenant, ByUser, ByUpstream, ByDay, ByHour}, query.By) {
		return nil, refuse(CodeInvalid, "usage is summed by tenant, user, upstream, day or hour, not by %.40q", query.By)
	}
	ctx, cancel := e.bounded(ctx, scanTimeout)
	defer cancel()
	sum := e.scanUsage
	if index, ok := e.journal.(RunIndex); ok {
		sum = index.SumUsage
	}
	sums, err := sum(ctx, query)
	slices.SortFunc(sums, func(a, b UsageSum) int {
		return cmp.Or(a.Start.Compare(b.Start), cmp.Compare(a.Tenant, b.Tenant), cmp.Compare(a.User, b.User), cmp.Compare(a.Upstream, b.Upstream))
	})
	return sums, e.explain(err, "run")
}

// usageDoc is what a deleted run used, in a journal with no index. A copy from
// a SQL store writes the same bytes for a row of its table usage.
type usageDoc struct {
	Tenant   string  `json:"tenant"`
	User     string  `json:"user"`
	Finished int64   `json:"finished_us"`
	Run      string  `json:"run"`
	Upstream string  `json:"upstream"`
	Input    int64   `json:"input"`
	Output   int64   `json:"output"`
	Cost     float64 `json:"cost"`
}

func (d *runDoc) usageDoc() usageDoc {
	return usageDoc{d.Principal.Tenant, d.Principal.User, d.Finished.UnixMicro(), d.ID, d.Upstream, d.Usage.Input, d.Usage.Output, d.Usage.Cost}
}

// keepUsage comes before a run's deletion, which must not take back what it cost.
func (e *Engine) keepUsage(ctx context.Context, doc *runDoc) error {
	if _, kept := e.journal.(RunIndex); kept || !doc.State.Ended() {
		return nil
	}
	used := doc.usageDoc()
	data, err := json.Marshal(used)
	if err == nil {
		_, err = e.journal.Put(ctx, doc.key().key(spaceUsage, strconv.FormatInt(used.Finished, 10)), data, AnyRevision)
	}
	return err
}

// pruneUsage removes what keepUsage wrote, once it is too old.
func (e *Engine) pruneUsage(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, scanTimeout)
	defer cancel()
	keys, err := e.journal.List(ctx, Key{spaceUsage})
	for _, key := range keys {
		if finished, _ := strconv.ParseInt(key[len(key)-1], 10, 64); err == nil && time.Since(time.UnixMicro(finished)) > defaults.KeepUsage {
			err = e.journal.Delete(ctx, key)
		}
	}
	return err
}

// scanUsage is [RunIndex.SumUsage] for a journal with no index. It reads the runs
// first, so that one which is being deleted is found in one place or in both.
func (e *Engine) scanUsage(ctx context.Context, query UsageQuery) ([]UsageSum, error) {
	all := map[usageDoc]bool{}
	err := e.eachRun(ctx, query.prefix(spaceRun), func(doc *runDoc) {
		if doc.State.Ended() {
			all[doc.usageDoc()] = true
		}
	})
	keys, listErr := e.journal.List(ctx, query.prefix(spaceUsage))
	if err = errors.Join(err, listErr); err != nil {
		return nil, err
	}
	for _, key := range keys {
		var used usageDoc
		if _, err := e.get(ctx, key, &used); err == nil {
			all[used] = true
		} else if unlessGone(err) != nil {
			return nil, err
		}
	}
	sums := map[UsageSum]UsageSum{}
	for used := range all {
		if group, counts := query.groupOf(used); counts {
			sum := cmp.Or(sums[group], group)
			sum.Runs, sum.Input, sum.Output, sum.Cost = sum.Runs+1, sum.Input+used.Input, sum.Output+used.Output, sum.Cost+used.Cost
			sums[group] = sum
		}
	}
	return slices.Collect(maps.Values(sums)), nil
}

func (q *UsageQuery) groupOf(used usageDoc) (group UsageSum, counts bool) {
	finished := time.UnixMicro(used.Finished).UTC()
	switch q.By {
	case ByTenant:
		group.Tenant = used.Tenant
	case ByUser:
		group.Tenant, group.User = used.Tenant, used.User
	case ByUpstream:
		group.Upstream = used.Upstream
	default:
		group.Start = finished.Truncate(q.By.Period())
	}
	return group, q.holds(Principal{used.Tenant, used.User}, used.Upstream) && !finished.Before(q.From) && (q.To.IsZero() || finished.Before(q.To))
}
