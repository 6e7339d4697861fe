package hermes

import (
	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

// maxMatches bounds the rows that a search gives.
const maxMatches = 200

func (r *routes) listSessions(c *downstreams.Call) error {
	page, err := r.Engine.FindSessions(c.Context(), c.Who.Principal, core.SessionQuery{SessionFilter: core.SessionFilter{Used: true}})
	if err != nil {
		return err
	}
	rows, archived, shown := []session{}, 0, 0
	if c.Query("include_archived") == "1" {
		shown = queryInt(c, "archived_limit", len(page.Sessions))
	}
	webPage := c.Query("sidebar_source") != ""
	for _, found := range page.Sessions {
		if webPage && found.Active == "" && r.unread.has(c.Who.Principal, found.Last) {
			found.Active = found.Last
		}
		if found.Archived {
			archived++
		}
		if !found.Archived || archived <= shown {
			rows = append(rows, r.describe(c, found.Session))
		}
	}
	return c.JSON(struct {
		Sessions []session `json:"sessions"`
		Archived int       `json:"archived_count"`
		Profile  string    `json:"active_profile"`
	}{rows, archived, profile})
}

// searchSessions searches all of each conversation, whatever depth the query asks for.
func (r *routes) searchSessions(c *downstreams.Call) error {
	filter := core.SessionFilter{Text: c.Query("q"), Used: true}
	page, err := r.Engine.FindSessions(c.Context(), c.Who.Principal, core.SessionQuery{SessionFilter: filter, Limit: maxMatches})
	if err != nil {
		return err
	}
	type match struct {
		session
		Type    string `json:"match_type"`
		Preview string `json:"match_preview,omitempty"`
	}
	matches, words := []match{}, downstreams.ParseWords(filter.Text)
	for _, found := range page.Sessions {
		if found.Snippet != "" && c.Query("content") != "0" {
			matches = append(matches, match{r.describe(c, found.Session), "content", found.Snippet})
		} else if words.Match(found.Title) {
			matches = append(matches, match{r.describe(c, found.Session), "title", ""})
		}
	}
	return c.JSON(struct {
		Sessions []match `json:"sessions"`
	}{matches})
}

// lacking refuses an entry of the page's menu with a reason that the page shows.
func lacking(what string) handler {
	return func(*downstreams.Call) error { return downstreams.Invalid("this server has no %s", what) }
}
