package kdcube

import (
	"cmp"
	"encoding/json"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// pastTurn is a user's message and what followed it.
type pastTurn struct {
	id       string
	started  time.Time
	messages []event.Message
}

// pastTurns splits a conversation. A run that began with no user's message, but
// with the result of a page's tool, belongs to the turn before it.
func pastTurns(transcript core.Transcript) (turns []pastTurn) {
	started, first := transcript.Created, 0
	for i := range transcript.Messages {
		m := &transcript.Messages[i]
		if m.Time > 0 { // history that a client brought along has none
			started = time.UnixMilli(m.Time)
		}
		id := m.Run
		if id == "" {
			id = "turn_" + m.ID
		}
		if len(turns) == 0 || m.Role == event.RoleUser && id != transcript.Messages[i-1].Run {
			turns, first = append(turns, pastTurn{id: id, started: started.UTC()}), i
		}
		turns[len(turns)-1].messages = transcript.Messages[first : i+1]
	}
	return turns
}

type artifact struct {
	Type string       `json:"type"`
	Time time.Time    `json:"ts"`
	Data artifactData `json:"data"`
}

type artifactData struct {
	// Text is set, if only to "", for a message.
	Text    *string         `json:"text,omitempty"`
	Payload json.RawMessage `json:"payload,omitempty"`
}

func items[T any](list []T) artifactData {
	return artifactData{Payload: marshal(struct {
		Items []T `json:"items"`
	}{list})}
}

// artifacts is the turn as a page restores it. No page restores tool calls.
func (t pastTurn) artifacts(describe func(run string, file event.File) []byte) []artifact {
	all, at := []artifact{}, t.started
	add := func(typ string, data artifactData) { all = append(all, artifact{typ, at, data}) }
	thinking := t.thinking()
	for i := range t.messages {
		m := &t.messages[i]
		if sent := time.UnixMilli(m.Time); sent.After(at) { // pages sort by time
			at = sent.UTC()
		}
		fileType := "artifact:assistant.file"
		switch m.Role {
		case event.RoleUser:
			add("chat:user", artifactData{Text: &m.Text})
			fileType = "artifact:user.attachment"
		case event.RoleAssistant:
			if m.Reasoning != "" && thinking != nil {
				add("artifact:conv.thinking.stream", items(thinking))
				thinking = nil
			}
			if m.Text != "" {
				add("chat:assistant", artifactData{Text: &m.Text})
			}
		case event.RoleError:
			add("chat:assistant", artifactData{Text: new(translators.ErrorMarkdown(m.Text))})
		}
		for _, file := range m.Files {
			add(fileType, artifactData{Payload: describe(m.Run, file)})
		}
		if sources := citations(m.Citations); sources != nil {
			add("artifact:solver.program.citables", items(sources))
		}
		if suggestions := followups(m.Followups); suggestions != nil {
			add("artifact:conv.user_shortcuts", items(suggestions))
		}
	}
	return all
}

type thought struct {
	Agent string `json:"agent"`
	Text  string `json:"text"`
	First int64  `json:"ts_first"`
	Last  int64  `json:"ts_last"`
}

// thinking joins the turn's reasoning, since a page keeps one text for each agent.
func (t pastTurn) thinking() []thought {
	var texts []string
	whole := thought{Agent: event.RoleAssistant, First: t.started.UnixMilli(), Last: t.started.UnixMilli()}
	for i := range t.messages {
		if m := &t.messages[i]; m.Reasoning != "" {
			texts, whole.Last = append(texts, m.Reasoning), max(whole.Last, m.Time)
		}
	}
	if texts == nil {
		return nil
	}
	whole.Text = strings.Join(texts, "\n\n")
	return []thought{whole}
}

type citation struct {
	URL     string `json:"url"`
	Title   string `json:"title"`
	Text    string `json:"text,omitempty"`
	Favicon string `json:"favicon,omitempty"`
}

func citations(list []byte) (all []citation) {
	for item := translators.Walk(list); item.Next(); {
		text := func(name string) string { return translators.Text(translators.Get(item.Value, name)) }
		if address := text("url"); address != "" {
			all = append(all, citation{address, cmp.Or(text("title"), address), cmp.Or(text("body"), text("text")), text("favicon")})
		}
	}
	return all
}

func followups(list []byte) (all []string) {
	for item := translators.Walk(list); item.Next(); {
		if translators.IsString(item.Value) {
			all = append(all, translators.Text(item.Value))
		}
	}
	return all
}
