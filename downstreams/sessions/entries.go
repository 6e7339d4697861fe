package sessions

import (
	"cmp"
	"net/url"
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

// entry is a message with the results of its calls. Each of its files has a URL.
type entry struct {
	event.Message
	// results has one for each call.
	results []result
}

type result struct {
	event.Message
	// awaited is true while a page may still give the result. Until then it says that there is none.
	awaited bool
}

// inlineBytes bounds the attachments that go out as data URLs. A page sends them back with each turn.
const inlineBytes = 16 << 20

// responseCopies are the stored files, their base64 and the JSON.
const responseCopies = 4

// sizeOf is about the bytes of text and inline files that a transcript comes to.
func sizeOf(transcript core.Transcript, inline int) int {
	var text, files int
	for _, messages := range [][]event.Message{transcript.Messages, transcript.Input} {
		for _, m := range messages {
			text += len(m.Text) + len(m.Reasoning)
			for _, file := range m.Files {
				files += file.Size
			}
		}
	}
	return text + min(files, inline)
}

// load returns a conversation with the messages that its live run began with. The latest files that fit the room are inline.
func load(c *downstreams.Call, engine *core.Engine, transcript core.Transcript, room int) ([]entry, error) {
	if err := c.Reserve(responseCopies * sizeOf(transcript, room)); err != nil {
		return nil, err
	}
	entries := paired(slices.Concat(transcript.Messages, transcript.Input))
	for i := len(entries) - 1; i >= 0; i-- {
		files := slices.Clone(entries[i].Files)
		for j, file := range files {
			if file.ID == "" {
				continue
			}
			files[j].URL = "/v1/sessions/" + url.PathEscape(transcript.ID) + "/files/" + url.PathEscape(file.ID)
			if file.Size <= room {
				stored, err := engine.Conversation(c.Who.Principal, transcript.ID).File(c.Context(), file.ID)
				if err != nil {
					return nil, err
				}
				files[j].URL, room = stored.DataURL(), room-file.Size
			}
		}
		entries[i].Files = files
	}
	return entries, nil
}

// paired gives each call its first result. A result without a call is left out, since clients refuse it.
func paired(messages []event.Message) (entries []entry) {
	open := map[string]*result{}
	var awaited []result
	for _, m := range messages {
		if m.Role == event.RoleTool {
			if r := open[m.CallID]; r != nil {
				*r = result{Message: m}
			}
			delete(open, m.CallID)
			continue
		}
		e := entry{m, make([]result, len(m.Calls))}
		for i, call := range m.Calls {
			e.results[i].Message = event.Message{ID: m.ID + "-" + call.ID, Run: m.Run, CallID: call.ID, Text: "The call has no result.", Failed: true}
			open[call.ID] = &e.results[i]
		}
		if entries = append(entries, e); m.Role == event.RoleUser || m.Role == event.RoleError || m.Partial {
			awaited = nil
		} else if len(m.Calls) > 0 {
			awaited = e.results
		}
	}
	for i, r := range awaited {
		awaited[i].awaited = open[r.CallID] != nil
	}
	return entries
}

// toolCall is a call as AG-UI and OpenAI have it.
type toolCall struct {
	ID       string `json:"id"`
	Type     string `json:"type"`
	Function struct {
		Name      string `json:"name"`
		Arguments string `json:"arguments"`
	} `json:"function"`
}

func (e *entry) toolCalls() (all []toolCall) {
	for _, call := range e.Calls {
		c := toolCall{ID: call.ID, Type: "function"}
		c.Function.Name, c.Function.Arguments = call.Name, cmp.Or(call.Args, "{}")
		all = append(all, c)
	}
	return all
}

// failure is the error with which a run ended.
type failure struct {
	Code    string `json:"code,omitempty"`
	Message string `json:"message"`
}
