package kdcube

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

const conversationsPath = "/api/cb/conversations/{tenant}/{project}"

// inPathTenant makes the tenant in a route's path that of the call.
func inPathTenant(handle func(*downstreams.Call) error) func(*downstreams.Call) error {
	return inSession(func(c *downstreams.Call, who caller) error {
		c.Who = who.inTenant(c.Param("tenant")).Identity
		return handle(c)
	})
}

func (s *server) listConversations(c *downstreams.Call) error {
	page, err := s.Engine.FindSessions(c.Context(), c.Who.Principal, core.SessionQuery{SessionFilter: core.SessionFilter{Used: true}})
	if err != nil {
		return err
	}
	type item struct {
		ID      string    `json:"conversation_id"`
		Title   string    `json:"title"`
		Started time.Time `json:"started_at"`
		Active  time.Time `json:"last_activity_at"`
	}
	items := make([]item, len(page.Sessions))
	for i, session := range page.Sessions {
		items[i] = item{session.ID, session.Title, session.Created.UTC(), session.Updated.UTC()}
	}
	return c.JSON(struct {
		Items []item `json:"items"`
	}{items})
}

// eachConversation reads the caller's conversations that pass a filter, newest first, until visit returns false.
func (s *server) eachConversation(c *downstreams.Call, filter core.SessionFilter, visit func(core.Transcript) bool) error {
	const pageSize = 50
	ctx, query := c.ClientContext(), core.SessionQuery{SessionFilter: filter, Limit: pageSize}
	for {
		page, err := s.Engine.FindSessions(ctx, c.Who.Principal, query)
		if err != nil {
			return err
		}
		for _, session := range page.Sessions {
			transcript, err := s.Engine.Transcript(ctx, c.Who.Principal, session.ID)
			if core.CodeOf(err) == core.CodeNotFound {
				continue // it was deleted meanwhile
			}
			if err != nil || !visit(transcript) {
				return err
			}
		}
		if query.Cursor = page.Next; page.Next == "" {
			return nil
		}
	}
}

// fetchConversation leaves the active turn out, which a page gets by asking for the status.
func (s *server) fetchConversation(c *downstreams.Call) error {
	var body struct {
		Turns []string `json:"turn_ids"`
	}
	if err := c.Decode(&body); err != nil {
		return err
	}
	transcript, err := s.Engine.Transcript(c.Context(), c.Who.Principal, c.Param("id"))
	if err == nil {
		err = c.ReserveFor(transcript.Messages)
	}
	if err != nil {
		return err
	}
	type turnReply struct {
		ID        string     `json:"turn_id"`
		Artifacts []artifact `json:"artifacts"`
	}
	wanted := map[string]bool{}
	for _, id := range body.Turns {
		wanted[id] = true
	}
	turns := []turnReply{}
	for _, t := range pastTurns(transcript) {
		if len(wanted) == 0 || wanted[t.id] {
			turns = append(turns, turnReply{t.id, t.artifacts(s.fileDescriber(c, transcript.Session))})
		}
	}
	return c.JSON(struct {
		ID     string      `json:"conversation_id"`
		Title  string      `json:"conversation_title"`
		Bundle string      `json:"bundle_id"`
		Turns  []turnReply `json:"turns"`
	}{transcript.ID, transcript.Title, cmp.Or(transcript.Agent, transcript.Upstream), turns})
}

func (s *server) deleteConversation(c *downstreams.Call) error {
	if err := s.Engine.DeleteSession(c.Context(), c.Who.Principal, c.Param("id")); err != nil {
		return err
	}
	return c.JSON(struct {
		ID string `json:"conversation_id"`
	}{c.Param("id")})
}

func (s *server) rateTurn(c *downstreams.Call) error {
	var body struct {
		// Reaction is raw, since null clears one and no member at all is a mistake.
		Reaction json.RawMessage `json:"reaction"`
		Text     string          `json:"text"`
	}
	if err := c.Decode(&body); err != nil {
		return err
	}
	chosen, known := map[string]string{`"ok"`: "ok", `"not_ok"`: "not_ok", `"neutral"`: "neutral", "null": ""}[string(body.Reaction)]
	if !known {
		return invalid(`"reaction" must be "ok", "not_ok", "neutral" or null`)
	}
	if err := s.Engine.Conversation(c.Who.Principal, c.Param("id")).Rate(c.Context(), c.Param("turn"), chosen, body.Text); err != nil {
		return err
	}
	return c.JSON(struct {
		Turn     string  `json:"turn_id"`
		Reaction *string `json:"reaction"`
	}{c.Param("turn"), orNull(chosen)})
}

func (s *server) listFeedback(c *downstreams.Call) error {
	all, err := s.Engine.Conversation(c.Who.Principal, c.Param("id")).Feedback(c.Context())
	if err != nil {
		return err
	}
	type reaction struct {
		Reaction string    `json:"reaction"`
		Text     string    `json:"text,omitempty"`
		Origin   string    `json:"origin"`
		Time     time.Time `json:"ts"`
	}
	type ratedTurn struct {
		ID        string     `json:"turn_id"`
		Reactions []reaction `json:"reactions"`
	}
	turns := []ratedTurn{}
	for run, feedback := range all {
		turns = append(turns, ratedTurn{run, []reaction{{feedback.Reaction, feedback.Text, "user", feedback.Time.UTC()}}})
	}
	slices.SortFunc(turns, func(a, b ratedTurn) int { return a.Reactions[0].Time.Compare(b.Reactions[0].Time) })
	return c.JSON(struct {
		Turns []ratedTurn `json:"turns"`
	}{turns})
}
