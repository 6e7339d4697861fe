// Package sessions serves a user's conversations, whichever dialects wrote them,
// to pages whose own dialect has no history routes.
package sessions

import (
	"cmp"
	"strconv"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

type routes struct{ *downstreams.Host }

// Mount adds the routes.
func Mount(h *downstreams.Host) {
	r := routes{h}
	h.Add(downstreams.API{Name: "sessions", Header: map[string]string{"Cache-Control": "no-store"}, Routes: []downstreams.Route{
		{Method: "GET", Path: "/v1/sessions", Query: []string{"q", "limit", "cursor"}, Handle: r.list, Summary: "List or search conversations, newest first"},
		{Method: "GET", Path: "/v1/sessions/{id}", Handle: r.show, Summary: "Describe a conversation"},
		{Method: "PATCH", Path: "/v1/sessions/{id}", Handle: r.change, Summary: "Rename, pin or archive a conversation"},
		{Method: "DELETE", Path: "/v1/sessions/{id}", Handle: r.delete, Summary: "Delete a conversation with its runs and files"},
		{Method: "GET", Path: "/v1/sessions/{id}/messages", Query: []string{"format"}, Handle: r.messages, Summary: "Read a conversation as AG-UI, AI SDK or OpenAI messages"},
		{Method: "GET", Path: "/v1/sessions/{id}/files/{file}", Handle: r.download, Summary: "Download a stored attachment"},
	}})
}

type session struct {
	ID        string    `json:"id"`
	Title     string    `json:"title"`
	Agent     string    `json:"agent"`
	Created   time.Time `json:"created_at"`
	Updated   time.Time `json:"updated_at"`
	ActiveRun *string   `json:"active_run"`
	Pinned    bool      `json:"pinned"`
	Archived  bool      `json:"archived"`
	// Snippet is a line of the message that a search matched.
	Snippet string `json:"snippet,omitempty"`
}

func describe(s core.Session, snippet string) session {
	return session{s.ID, s.Title, cmp.Or(s.Upstream, s.Agent), s.Created.UTC(), s.Updated.UTC(), orNull(s.Active), s.Pinned, s.Archived, snippet}
}

func orNull(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

const defaultPage, largestPage = 50, 200

func (r routes) list(c *downstreams.Call) error {
	limit, err := strconv.Atoi(cmp.Or(c.Query("limit"), strconv.Itoa(defaultPage)))
	if err != nil || limit < 1 {
		return downstreams.Invalid("limit must be a whole number above 0")
	}
	query := core.SessionQuery{SessionFilter: core.SessionFilter{Text: c.Query("q")}, Cursor: c.Query("cursor"), Limit: min(limit, largestPage)}
	page, err := r.Engine.FindSessions(c.Context(), c.Who.Principal, query)
	if err != nil {
		return err
	}
	sessions := []session{}
	for _, found := range page.Sessions {
		sessions = append(sessions, describe(found.Session, found.Snippet))
	}
	return c.JSON(struct {
		Sessions []session `json:"sessions"`
		Next     *string   `json:"next_cursor"`
	}{sessions, orNull(page.Next)})
}

func (r routes) show(c *downstreams.Call) error {
	found, err := r.Engine.Session(c.Context(), c.Who.Principal, c.Param("id"))
	if err != nil {
		return err
	}
	return c.JSON(describe(found, ""))
}

func (r routes) change(c *downstreams.Call) error {
	var body struct {
		Title    *string `json:"title"`
		Pinned   *bool   `json:"pinned"`
		Archived *bool   `json:"archived"`
	}
	if err := c.Decode(&body); err != nil {
		return err
	}
	change := core.SessionChange{Title: body.Title, Pinned: body.Pinned, Archived: body.Archived}
	if change == (core.SessionChange{}) {
		return downstreams.Invalid(`the body needs "title", "pinned" or "archived"`)
	}
	changed, err := r.Engine.Conversation(c.Who.Principal, c.Param("id")).Update(c.Context(), change)
	if err != nil {
		return err
	}
	return c.JSON(describe(changed, ""))
}

func (r routes) delete(c *downstreams.Call) error {
	if err := r.Engine.DeleteSession(c.Context(), c.Who.Principal, c.Param("id")); err != nil {
		return err
	}
	return c.NoContent()
}

func (r routes) messages(c *downstreams.Call) error {
	format, known := map[string]func([]entry) []any{"agui": inAGUI, "vercel": inVercel, "openai": inOpenAI}[cmp.Or(c.Query("format"), "agui")]
	if !known {
		return downstreams.Invalid("format must be agui, vercel or openai")
	}
	transcript, err := r.Engine.Transcript(c.Context(), c.Who.Principal, c.Param("id"))
	if err != nil {
		return err
	}
	entries, err := load(c, r.Engine, transcript, inlineBytes)
	if err != nil {
		return err
	}
	return c.JSON(struct {
		Messages []any `json:"messages"`
	}{format(entries)})
}

func (r routes) download(c *downstreams.Call) error {
	file, err := r.Engine.Conversation(c.Who.Principal, c.Param("id")).File(c.Context(), c.Param("file"))
	if err != nil {
		return err
	}
	return c.Download(file)
}
