package admin

import (
	"cmp"
	"strconv"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

type upstream struct {
	Name        string     `json:"name"`
	Dialect     string     `json:"dialect"`
	Healthy     bool       `json:"healthy"`
	LiveRuns    int        `json:"live_runs"`
	LastError   string     `json:"last_error"`
	LastErrorAt *time.Time `json:"last_error_at"`
	Checked     *time.Time `json:"checked_at"`
	Fallback    string     `json:"fallback"`
}

func (r routes) upstreams(c *downstreams.Call) error {
	live, _, err := r.Engine.FindRuns(c.Context(), core.RunFilter{}, "", 0)
	if err != nil {
		return err
	}
	counts := map[string]int{}
	for _, run := range live {
		counts[run.Upstream]++
	}
	all, settings := []upstream{}, r.Engine.Settings()
	for _, route := range settings.Routes {
		health := r.Engine.UpstreamHealth(route.Name)
		all = append(all, upstream{
			route.Name, route.Dialect, !health.Failing, counts[route.Name],
			health.LastError, orNull(health.LastErrorAt), orNull(health.Checked), settings.Policies[route.Name].Fallback,
		})
	}
	return c.JSON(struct {
		Upstreams []upstream `json:"upstreams"`
	}{all})
}

type run struct {
	ID string `json:"id"`
	core.Principal
	Session  string     `json:"session"`
	Upstream string     `json:"upstream"`
	Client   string     `json:"client"`
	State    core.State `json:"state"`
	Code     string     `json:"code"`
	Reason   string     `json:"reason"`
	Created  time.Time  `json:"created_at"`
	Finished *time.Time `json:"finished_at"`
}

const defaultPage, largestPage = 50, 200

func (r routes) runs(c *downstreams.Call) error {
	limit, err := strconv.Atoi(cmp.Or(c.Query("limit"), strconv.Itoa(defaultPage)))
	state := cmp.Or(c.Query("state"), "live")
	switch {
	case err != nil || limit < 1:
		return downstreams.Invalid("limit must be a whole number above 0")
	case state != "live" && state != "failed":
		return downstreams.Invalid("state must be live or failed, not %.40q", state)
	}
	found, next, err := r.Engine.FindRuns(c.Context(), core.RunFilter{RunScope: scopeOf(c), Failed: state == "failed"}, c.Query("cursor"), min(limit, largestPage))
	if err != nil {
		return err
	}
	page := struct {
		Runs []run   `json:"runs"`
		Next *string `json:"next_cursor"`
	}{Runs: []run{}}
	for _, f := range found {
		page.Runs = append(page.Runs, run{f.ID, f.Principal, f.Session, f.Upstream, f.Dialect, f.State, f.Code, f.Reason, f.Created.UTC(), orNull(f.Finished)})
	}
	if next != "" {
		page.Next = &next
	}
	return c.JSON(page)
}

func (r routes) cancel(c *downstreams.Call) error {
	err := r.Engine.Cancel(c.Context(), userOf(c), c.Param("id"))
	if r.audit(c, "cancel", err); err != nil {
		return err
	}
	return c.JSON(struct {
		Cancelled bool `json:"cancelled"`
	}{true})
}
