package agui

import (
	"cmp"
	"encoding/json"
	"slices"
	"strconv"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/downstreams/sessions"
	"github.com/dragoman/dragoman/translators"
)

// thread is a session as CopilotKit's useThreads has it.
type thread struct {
	ID       string    `json:"id"`
	Name     *string   `json:"name"`
	Agent    string    `json:"agentId"`
	Archived bool      `json:"archived"`
	Created  time.Time `json:"createdAt"`
	Updated  time.Time `json:"updatedAt"`
}

// threadOf describes a session under the name by which the page knows its agent.
func threadOf(s core.Session, agent string) thread {
	return thread{s.ID, orNull(s.Title), cmp.Or(agent, s.Upstream, defaultAgent), s.Archived, s.Created.UTC(), s.Updated.UTC()}
}

func orNull(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

const defaultPage, largestPage = 50, 200

func (r *runtimeCall) listThreads() error {
	limit, err := strconv.Atoi(cmp.Or(r.query("limit"), strconv.Itoa(defaultPage)))
	if err != nil || limit < 1 {
		return downstreams.Invalid("limit must be a whole number above 0")
	}
	query := core.SessionQuery{SessionFilter: core.SessionFilter{Used: true}, Cursor: r.query("cursor"), Limit: min(limit, largestPage)}
	if r.query("includeArchived") != "true" {
		query.Archived = new(false)
	}
	agent := r.query("agentId")
	if agent != "" {
		upstream, err := r.upstream(agent)
		if err != nil {
			return err
		}
		query.Agents = []string{upstream}
	}
	page, err := r.host.Engine.FindSessions(r.c.Context(), r.c.Who.Principal, query)
	if err != nil {
		return err
	}
	threads := []thread{}
	for _, found := range page.Sessions {
		threads = append(threads, threadOf(found.Session, agent))
	}
	return r.c.JSON(struct {
		Threads []thread `json:"threads"`
		Next    *string  `json:"nextCursor"`
	}{threads, orNull(page.Next)})
}

type threadChange struct {
	Agent    string  `json:"agentId"`
	Name     *string `json:"name"`
	Archived *bool   `json:"archived"`
}

func (r *runtimeCall) changeThread() error { return r.updateThread(threadChange{}) }

func (r *runtimeCall) archiveThread() error { return r.updateThread(threadChange{Archived: new(true)}) }

// updateThread applies a change, with what the body adds to it.
func (r *runtimeCall) updateThread(change threadChange) error {
	if err := r.host.Decode(r.body, &change); err != nil {
		return err
	}
	if change.Name == nil && change.Archived == nil {
		return downstreams.Invalid(`the body needs "name" or "archived"`)
	}
	conversation := r.host.Engine.Conversation(r.c.Who.Principal, r.thread)
	changed, err := conversation.Update(r.c.Context(), core.SessionChange{Title: change.Name, Archived: change.Archived})
	if err != nil {
		return err
	}
	return r.c.JSON(threadOf(changed, change.Agent))
}

func (r *runtimeCall) deleteThread() error {
	if err := r.host.Engine.DeleteSession(r.c.Context(), r.c.Who.Principal, r.thread); err != nil {
		return err
	}
	return r.c.JSON(struct {
		Thread  string `json:"threadId"`
		Deleted bool   `json:"deleted"`
	}{r.thread, true})
}

func (r *runtimeCall) threadMessages() error {
	transcript, err := r.host.Engine.Transcript(r.c.Context(), r.c.Who.Principal, r.thread)
	if err != nil {
		return err
	}
	messages, err := sessions.AGUIMessages(r.c, r.host.Engine, transcript, inlineBytes)
	if err != nil {
		return err
	}
	list := make([]json.RawMessage, len(messages))
	for i, message := range messages {
		list[i] = withFlatCalls(message)
	}
	return r.c.JSON(struct {
		Messages []json.RawMessage `json:"messages"`
	}{list})
}

// withFlatCalls gives a message's calls the inspector's form, {id, name, args}.
func withFlatCalls(message []byte) []byte {
	calls := translators.Items(translators.Get(message, "toolCalls"))
	if len(calls) == 0 {
		return message
	}
	for i, call := range calls {
		calls[i] = slices.Concat([]byte(`{"id":`), translators.Get(call, "id"), []byte(`,"name":`), translators.Get(call, "function", "name"),
			[]byte(`,"args":`), translators.Get(call, "function", "arguments"), []byte("}"))
	}
	return translators.AppendMerged(nil, slices.Concat([]byte(`{"toolCalls":`), translators.Array(calls), []byte("}")), message)
}
