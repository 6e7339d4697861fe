package hermes

import (
	"cmp"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	translator "github.com/dragoman/dragoman/translators/hermes"
)

// change holds what the routes that change a session read. Each reads its own members.
type change struct {
	inSession
	Title    string `json:"title"`
	Model    string `json:"model"`
	Pinned   *bool  `json:"pinned"`
	Archived *bool  `json:"archived"`
	// Keep counts rows.
	Keep *int `json:"keep_count"`
}

// changing reads the body for a handler.
func (r *routes) changing(handle func(*downstreams.Call, core.Conversation, change) error) handler {
	return func(c *downstreams.Call) error {
		var body change
		if err := read(c, &body); err != nil {
			return err
		}
		if body.Keep != nil && *body.Keep < 0 {
			return downstreams.Invalid("keep_count must not be negative")
		}
		body.Title = strings.TrimSpace(body.Title)
		return handle(c, r.Engine.Conversation(c.Who.Principal, body.Session), body)
	}
}

func (r *routes) apply(c *downstreams.Call, conversation core.Conversation, change core.SessionChange) error {
	s, err := conversation.Update(c.Context(), change)
	if err != nil {
		return err
	}
	return c.JSON(sessionReply[session]{r.describe(c, s)})
}

func (r *routes) rename(c *downstreams.Call, conversation core.Conversation, body change) error {
	if body.Title == "" {
		return missing("title")
	}
	return r.apply(c, conversation, core.SessionChange{Title: &body.Title})
}

// retitle names a session after the first line of its latest prompt. No agent is asked.
func (r *routes) retitle(c *downstreams.Call, conversation core.Conversation, body change) error {
	const length = 60
	stored, err := r.outline(c, body.Session)
	if err != nil {
		return err
	}
	var prompt string
	for i := range stored.Messages {
		if m := &stored.Messages[i]; m.Role == event.RoleUser {
			prompt = cmp.Or(strings.TrimSpace(m.Text), prompt)
		}
	}
	if prompt == "" {
		return downstreams.Invalid("the session has no message to take a title from")
	}
	line, _, _ := strings.Cut(prompt, "\n")
	title := []rune(line)
	return r.apply(c, conversation, core.SessionChange{Title: new(strings.TrimSpace(string(title[:min(len(title), length)])))})
}

// update chooses the model. There is only one workspace and one provider.
func (r *routes) update(c *downstreams.Call, conversation core.Conversation, body change) error {
	return r.apply(c, conversation, core.SessionChange{Agent: nullable(agentOf(body.Model))})
}

func (r *routes) pin(c *downstreams.Call, conversation core.Conversation, body change) error {
	return r.apply(c, conversation, core.SessionChange{Pinned: cmp.Or(body.Pinned, new(true))})
}

func (r *routes) archive(c *downstreams.Call, conversation core.Conversation, body change) error {
	return r.apply(c, conversation, core.SessionChange{Archived: cmp.Or(body.Archived, new(true))})
}

func (r *routes) truncate(c *downstreams.Call, conversation core.Conversation, body change) error {
	if body.Keep == nil {
		return missing("keep_count")
	}
	stored, err := r.outline(c, body.Session)
	if err != nil {
		return err
	}
	keep := translator.NewConversation(stored.Messages).MessagesBefore(*body.Keep)
	if err := conversation.Truncate(c.Context(), keep, stored.Revision); err != nil {
		return err
	}
	return r.sendSession(c, body.Session)
}

// clear drops the title too, which may repeat the first message.
func (r *routes) clear(c *downstreams.Call, conversation core.Conversation, body change) error {
	if err := conversation.Truncate(c.Context(), 0, ""); err != nil {
		return err
	}
	if _, err := conversation.Update(c.Context(), core.SessionChange{Title: new("")}); err != nil {
		return err
	}
	return r.sendSession(c, body.Session)
}

// undo serves retry too, after which the client sends the text again.
func undo(c *downstreams.Call, conversation core.Conversation, _ change) error {
	removed, err := conversation.Undo(c.Context())
	if err != nil {
		return err
	}
	if len(removed) == 0 {
		return c.JSON(errorReply{Error: "There is no message to take back."})
	}
	return c.JSON(struct {
		OK    bool   `json:"ok"`
		Count int    `json:"removed_count"`
		Text  string `json:"last_user_text"`
	}{true, translator.NewConversation(removed).Rows(), removed[0].Text})
}

func (r *routes) branch(c *downstreams.Call, conversation core.Conversation, body change) error {
	stored, err := r.outline(c, body.Session)
	if err != nil {
		return err
	}
	keep := len(stored.Messages)
	if body.Keep != nil {
		keep = translator.NewConversation(stored.Messages).MessagesBefore(*body.Keep)
	}
	branch, err := conversation.Branch(c.Context(), keep, cmp.Or(body.Title, titleOf(stored.Session)+" (fork)"))
	if err != nil {
		return err
	}
	return c.JSON(struct {
		session
		Parent string `json:"parent_session_id"`
	}{r.describe(c, branch), body.Session})
}

func (r *routes) duplicate(c *downstreams.Call, conversation core.Conversation, body change) error {
	original, err := r.find(c, body.Session)
	if err != nil {
		return err
	}
	duplicate, err := conversation.Branch(c.Context(), -1, titleOf(original)+" (copy)")
	if err != nil {
		return err
	}
	return c.JSON(sessionReply[session]{r.describe(c, duplicate)})
}
