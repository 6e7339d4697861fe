package console

import (
	"cmp"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

const conversationsPerPage = 50

type conversation struct {
	ID       string    `json:"id"`
	Title    string    `json:"title"`
	Upstream string    `json:"upstream"`
	Updated  time.Time `json:"updated"`
	Active   string    `json:"active"`
	// Snippet is a line of the message that a search matched.
	Snippet string `json:"snippet,omitempty"`
	Turns   []turn `json:"turns,omitempty"`
}

// turn is the messages of one run, or from one message of the user to the next in history that a client brought along.
type turn struct {
	Run      string          `json:"run"`
	Messages []event.Message `json:"messages"`
}

func conversationOf(s core.Session) conversation {
	return conversation{ID: s.ID, Title: s.Title, Upstream: cmp.Or(s.Upstream, s.Agent), Updated: s.Updated, Active: s.Active}
}

func (con *console) conversations(c *downstreams.Call) error {
	query := core.SessionQuery{SessionFilter: core.SessionFilter{Text: c.Query("q"), Used: true}, Cursor: c.Query("cursor"), Limit: conversationsPerPage}
	page, err := con.Engine.FindSessions(c.Context(), c.Who.Principal, query)
	if err != nil {
		return err
	}
	all := make([]conversation, len(page.Sessions))
	for i, found := range page.Sessions {
		all[i] = conversationOf(found.Session)
		all[i].Snippet = found.Snippet
		if all[i].Title == "" && all[i].Active != "" {
			transcript, _ := con.Engine.Transcript(c.Context(), c.Who.Principal, all[i].ID) // without it, the title stays empty
			all[i].Title = titleOf(&transcript)
		}
	}
	return c.JSON(struct {
		Conversations []conversation `json:"conversations"`
		Next          string         `json:"next"`
	}{all, page.Next})
}

// conversation reads the one that the query names by its session, or by one of its runs.
func (con *console) conversation(c *downstreams.Call) error {
	session := c.Query("session")
	if session == "" {
		info, err := con.Engine.Run(c.Context(), c.Who.Principal, c.Query("run"))
		if err != nil {
			return err
		}
		session = info.Session
	}
	transcript, err := con.Engine.Transcript(c.Context(), c.Who.Principal, session)
	if err != nil {
		return err
	}
	if err := c.Reserve(2 * sizeOf(transcript.Messages)); err != nil { // the JSON, and the response's copy of it
		return err
	}
	whole := conversationOf(transcript.Session)
	whole.Title, whole.Turns = titleOf(&transcript), turnsOf(&transcript)
	return c.JSON(whole)
}

// titleOf stands in for the title that a session gets when its first turn ends.
func titleOf(transcript *core.Transcript) string {
	return cmp.Or(transcript.Title, shortened(transcript.Pending))
}

func turnsOf(transcript *core.Transcript) (turns []turn) {
	for _, message := range transcript.Messages {
		if last := len(turns) - 1; last < 0 || turns[last].Run != message.Run || message.Run == "" && message.Role == event.RoleUser {
			turns = append(turns, turn{Run: message.Run})
		}
		current := &turns[len(turns)-1]
		current.Messages = append(current.Messages, forUser(message))
	}
	if run := transcript.Active; run != "" && (len(turns) == 0 || turns[len(turns)-1].Run != run) {
		turns = append(turns, turn{run, []event.Message{{Role: event.RoleUser, Text: transcript.Pending}}})
	}
	return turns
}

// forUser leaves out what is kept only for agents.
func forUser(message event.Message) event.Message {
	message.Raw, message.Provider = nil, nil
	return message
}

func sizeOf(messages []event.Message) (size int) {
	for _, message := range messages {
		size += len(message.Text) + len(message.Reasoning)
		for _, call := range message.Calls {
			size += len(call.Args)
		}
	}
	return size
}

func (con *console) file(c *downstreams.Call) error {
	file, err := con.Engine.Conversation(c.Who.Principal, c.Query("session")).File(c.Context(), c.Query("id"))
	if err != nil {
		return err
	}
	return c.Download(file)
}

func (con *console) rename(c *downstreams.Call) error {
	return con.control(c, func(body command) error {
		_, err := con.Engine.Conversation(c.Who.Principal, body.Session).Update(c.Context(), core.SessionChange{Title: &body.Text})
		return err
	})
}

func (con *console) delete(c *downstreams.Call) error {
	return con.control(c, func(body command) error {
		return con.Engine.DeleteSession(c.Context(), c.Who.Principal, body.Session)
	})
}
