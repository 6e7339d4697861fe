package kdcube

import (
	"cmp"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

const (
	defaultHits, maxHits = 20, 200
	// titleTarget is the target that titles stand in for, since the proxy writes no summaries.
	titleTarget = "summary"
)

type searchRequest struct {
	Query        string   `json:"query"`
	Scope        string   `json:"scope"`
	Conversation string   `json:"conversation_id"`
	Targets      []string `json:"targets"`
	From         string   `json:"from_ts"`
	To           string   `json:"to_ts"`
	Limit        int      `json:"limit"`
}

type hit struct {
	Conversation string    `json:"conversation_id"`
	Turn         string    `json:"turn_id"`
	Snippets     []snippet `json:"snippets"`
	Ordinal      int       `json:"ordinal"`
	Turns        int       `json:"total_turns"`
	Time         time.Time `json:"ts"`
}

type snippet struct {
	Role string `json:"role"`
	Text string `json:"text"`
}

type foundConversation struct {
	Title  string    `json:"title"`
	Active time.Time `json:"last_activity_at"`
}

// search collects the turns that match a request. Its exported fields are the reply.
type search struct {
	Hits          []hit                        `json:"hits"`
	Conversations map[string]foundConversation `json:"conversations"`

	words    downstreams.Words
	targets  []string
	from, to time.Time
	limit    int
}

func (s *server) searchConversations(c *downstreams.Call) error {
	var request searchRequest
	if err := c.Decode(&request); err != nil {
		return err
	}
	found, err := newSearch(request)
	if err != nil {
		return err
	}
	switch {
	case request.Scope == "" || request.Scope == "user":
		err = s.eachConversation(c, core.SessionFilter{Text: request.Query, Used: true}, found.add)
	case request.Scope == "conversation" && request.Conversation != "":
		var transcript core.Transcript
		transcript, err = s.Engine.Transcript(c.Context(), c.Who.Principal, request.Conversation)
		found.add(transcript)
	default:
		err = invalid(`"scope" must be "user", or "conversation" with a "conversation_id"`)
	}
	if err != nil {
		return err
	}
	return c.JSON(found)
}

func newSearch(request searchRequest) (s *search, err error) {
	if request.Limit < 0 {
		return nil, invalid(`"limit" must not be negative`)
	}
	s = &search{
		Hits: []hit{}, Conversations: map[string]foundConversation{},
		words: downstreams.ParseWords(request.Query), targets: request.Targets, limit: min(cmp.Or(request.Limit, defaultHits), maxHits),
	}
	if len(s.targets) == 0 {
		s.targets = []string{event.RoleUser, event.RoleAssistant, titleTarget}
	}
	if s.from, err = parseTime("from_ts", request.From); err == nil {
		s.to, err = parseTime("to_ts", request.To)
	}
	return s, err
}

// parseTime takes a time with no zone as UTC, and gives the zero time for none.
func parseTime(name, text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", time.DateOnly} {
		if parsed, err := time.Parse(layout, text); err == nil {
			return parsed, nil
		}
	}
	return time.Time{}, invalid("%q must be an ISO 8601 time", name)
}

// add takes a conversation's matching turns, latest first, and reports whether an older conversation could add more.
func (s *search) add(transcript core.Transcript) bool {
	turns := pastTurns(transcript)
	for i, t := range slices.Backward(turns) {
		if len(s.Hits) == s.limit || t.started.Before(s.from) || !s.to.IsZero() && t.started.After(s.to) {
			continue
		}
		var snippets []snippet
		for _, m := range t.messages {
			if m.Role == event.RoleUser || m.Role == event.RoleAssistant {
				snippets = s.appendMatch(snippets, m.Role, m.Text)
			}
		}
		if i == 0 && snippets == nil {
			snippets = s.appendMatch(nil, titleTarget, transcript.Title)
		}
		if snippets != nil {
			s.Hits = append(s.Hits, hit{transcript.ID, t.id, snippets, i + 1, len(turns), t.started})
			s.Conversations[transcript.ID] = foundConversation{transcript.Title, transcript.Updated.UTC()}
		}
	}
	return len(s.Hits) < s.limit && !transcript.Updated.Before(s.from)
}

func (s *search) appendMatch(snippets []snippet, role, text string) []snippet {
	if text == "" || !slices.Contains(s.targets, role) || !s.words.Match(text) {
		return snippets
	}
	return append(snippets, snippet{role, s.words.Snippet(text)})
}
