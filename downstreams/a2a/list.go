package a2a

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/translators/a2a"
)

const (
	defaultPage, largestPage = 50, 100
	// pageBytes ends a page of large tasks early.
	pageBytes = 4 << 20
	// A list reads each task that it counts, so it stops at this many, of the contexts that were used last.
	listedContexts, listedTasks = 200, 1000
)

type listParams struct {
	Context       string `json:"contextId"`
	Status        string `json:"status"`
	After         string `json:"statusTimestampAfter"`
	PageSize      *int   `json:"pageSize"`
	PageToken     string `json:"pageToken"`
	HistoryLength *int   `json:"historyLength"`
	Artifacts     bool   `json:"includeArtifacts"`
}

// entry is a task's place in a list: the latest status comes first.
type entry struct {
	run     core.RunInfo
	state   a2a.State
	updated time.Time
}

func (e entry) compare(other entry) int {
	return cmp.Or(cmp.Compare(other.updated.UnixMilli(), e.updated.UnixMilli()), cmp.Compare(other.run.ID, e.run.ID))
}

func (e entry) token() string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%d %s", e.updated.UnixMilli(), e.run.ID))
}

func parseToken(token string) (e entry, ok bool) {
	text, _ := base64.RawURLEncoding.DecodeString(token) // what is left of a bad one fails below
	digits, id, _ := strings.Cut(string(text), " ")
	millis, err := strconv.ParseInt(digits, 10, 64)
	return entry{run: core.RunInfo{ID: id}, updated: time.UnixMilli(millis)}, err == nil && id != ""
}

var filterStates = []a2a.State{"", "unspecified", a2a.Submitted, a2a.Working, a2a.InputRequired, a2a.Completed, a2a.Canceled, a2a.Failed, "rejected", "auth-required"}

// filter checks the parameters, and returns the test for a task that they leave out.
func (p *listParams) filter() (excludes func(entry) bool, err error) {
	state := a2a.StateNamed(p.Status)
	after, badTime := time.Parse(time.RFC3339, p.After)
	switch _, known := parseToken(p.PageToken); {
	case p.PageSize != nil && (*p.PageSize < 1 || *p.PageSize > largestPage):
		return nil, invalid("pageSize is from 1 to %d", largestPage)
	case p.PageToken != "" && !known:
		return nil, invalid("pageToken is not one that a list gave")
	case !slices.Contains(filterStates, state):
		return nil, invalid("status %.40q is no state of a task", p.Status)
	case p.After != "" && badTime != nil:
		return nil, invalid("statusTimestampAfter must be a time such as 2026-01-31T12:00:00Z")
	}
	return func(e entry) bool {
		return state != "" && state != "unspecified" && e.state != state || e.updated.Before(after)
	}, checkHistoryLength(p.HistoryLength)
}

func (c *call) list() error {
	p := listParams{HistoryLength: new(0)}
	if err := c.decodeParams(&p); err != nil {
		return err
	}
	excludes, err := p.filter()
	if err != nil {
		return err
	}
	all, err := c.entries(p.Context)
	if err != nil {
		return err
	}
	all = slices.DeleteFunc(all, excludes)
	slices.SortFunc(all, entry.compare)
	page := struct {
		Tasks []json.RawMessage `json:"tasks"`
		Next  string            `json:"nextPageToken"`
		Size  int               `json:"pageSize"`
		Total int               `json:"totalSize"`
	}{Tasks: []json.RawMessage{}, Total: len(all)}
	if last, continues := parseToken(p.PageToken); continues {
		all = slices.DeleteFunc(all, func(e entry) bool { return e.compare(last) <= 0 })
	}
	if size := *cmp.Or(p.PageSize, new(defaultPage)); len(all) > size {
		all, page.Next = all[:size], all[size-1].token()
	}
	size := 0
	for i, e := range all {
		if size > pageBytes {
			page.Next = all[i-1].token()
			break
		}
		task, err := c.snapshot(place{run: e.run})
		if err != nil {
			return err
		}
		page.Tasks, page.Size = append(page.Tasks, task.JSON(p.HistoryLength, p.Artifacts)), page.Size+1
		size += len(page.Tasks[i])
	}
	result, err := sonic.Marshal(page)
	if err != nil {
		return err
	}
	return c.reply(result)
}

var endStates = map[core.State]a2a.State{core.StateDone: a2a.Completed, core.StateCancelled: a2a.Canceled, core.StateError: a2a.Failed}

// entries finds the tasks of one context, or of those in which this upstream took the last turn.
func (c *call) entries(context string) (all []entry, err error) {
	ids, err := c.taskIDs(context)
	if err != nil {
		return nil, err
	}
	for _, id := range ids {
		run, err := c.run(id)
		e := entry{run, endStates[run.State], run.Finished}
		if err == nil && e.state == "" {
			var task *a2a.Task
			if task, err = c.snapshot(place{run: run}); err == nil {
				updated, _ := time.Parse(time.RFC3339, task.Timestamp()) // a queued task has none
				e.state, e.updated = task.State(), cmp.Or(updated, run.Created)
			}
		}
		if err == nil {
			all = append(all, e)
		} else if core.CodeOf(err) != core.CodeNotFound { // a run expires before its session does
			return nil, err
		}
	}
	return all, nil
}

func (c *call) taskIDs(context string) (ids []string, err error) {
	sessions := []core.FoundSession{{Session: core.Session{ID: context}}}
	if context == "" {
		query := core.SessionQuery{SessionFilter: core.SessionFilter{Agents: []string{c.upstream.Name}, Used: true}, Limit: listedContexts}
		page, err := c.host.Engine.FindSessions(c.Context(), c.Who.Principal, query)
		if sessions = page.Sessions; err != nil {
			return nil, err
		}
	}
	for _, session := range sessions {
		t, err := c.host.Engine.Transcript(c.Context(), c.Who.Principal, session.ID)
		if err != nil && core.CodeOf(err) != core.CodeNotFound {
			return nil, err
		}
		for _, id := range slices.Backward(slices.Compact(slices.Concat(t.Runs, []string{t.Active}, t.Queue))) {
			if id != "" {
				ids = append(ids, id)
			}
		}
		if len(ids) >= listedTasks {
			return ids[:listedTasks], nil
		}
	}
	return ids, nil
}
