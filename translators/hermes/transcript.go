package hermes

import (
	"encoding/json"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// Transcript is a conversation as a Hermes session holds it.
type Transcript struct {
	Messages []message `json:"messages"`
	// Cards repeats the tool calls, for clients to draw beside their messages.
	Cards []card `json:"tool_calls"`
}

type message struct {
	Role        string   `json:"role"`
	Content     string   `json:"content"`
	Timestamp   float64  `json:"timestamp,omitempty"`
	Reasoning   string   `json:"reasoning,omitempty"`
	Calls       []call   `json:"tool_calls,omitempty"`
	CallID      string   `json:"tool_call_id,omitempty"`
	Failed      bool     `json:"is_error,omitempty"`
	Attachments []string `json:"attachments,omitempty"`
	Partial     bool     `json:"_partial,omitempty"`
	Error       bool     `json:"_error,omitempty"`
}

type call struct {
	ID       string   `json:"id"`
	Type     string   `json:"type"`
	Function function `json:"function"`
}

type function struct {
	Name      string `json:"name"`
	Arguments string `json:"arguments"`
}

type card struct {
	Name    string          `json:"name"`
	ID      string          `json:"tid"`
	Args    json.RawMessage `json:"args"`
	Snippet string          `json:"snippet"`
	Failed  bool            `json:"is_error,omitempty"`
	Message int             `json:"assistant_msg_idx"`
}

// snippetLength is how many characters of a result a card repeats.
const snippetLength = 4000

// NewTranscript converts messages. Roles that a Hermes client cannot show are left out.
func NewTranscript(messages []event.Message) Transcript {
	c := NewConversation(messages)
	return c.convert(c.rows, messages, 0)
}

// convert takes the rows from messages, which begin at the place first.
func (c *Conversation) convert(rows []int, messages []event.Message, first int) Transcript {
	t := Transcript{Messages: make([]message, 0, len(rows)), Cards: []card{}}
	cards := map[string]int{}
	for _, at := range rows {
		m := &messages[at-first]
		out := message{
			Role: m.Role, Content: m.Text, Timestamp: float64(m.Time) / 1000, Reasoning: m.Reasoning,
			CallID: m.CallID, Failed: m.Failed, Partial: m.Partial,
		}
		if m.Role == event.RoleError {
			out.Role, out.Content, out.Error = event.RoleAssistant, translators.ErrorMarkdown(m.Text), true
		}
		for i := range m.Files {
			out.Attachments = append(out.Attachments, c.labels[filePlace{at, i}])
		}
		for _, made := range m.Calls {
			out.Calls, cards[made.ID] = append(out.Calls, call{made.ID, "function", function{made.Name, made.Args}}), len(t.Cards)
			t.Cards = append(t.Cards, card{Name: made.Name, ID: made.ID, Args: translators.Arguments(made), Message: len(t.Messages)})
		}
		if i, known := cards[m.CallID]; known && m.Role == event.RoleTool {
			t.Cards[i].Snippet, t.Cards[i].Failed = snippet(m.Text), m.Failed
		}
		t.Messages = append(t.Messages, out)
	}
	return t
}

func snippet(text string) string {
	count := 0
	for i := range text {
		if count++; count > snippetLength {
			return text[:i]
		}
	}
	return text
}

// Window returns the last limit messages before an index, or all of them
// without a limit, and the index of the first. Cards count from that one.
func (t Transcript) Window(before, limit int) (window Transcript, offset int) {
	before = min(max(before, 0), len(t.Messages))
	if limit > 0 {
		offset = max(before-limit, 0)
	}
	window = Transcript{Messages: t.Messages[offset:before], Cards: []card{}}
	for _, c := range t.Cards {
		if c.Message >= offset && c.Message < before {
			c.Message -= offset
			window.Cards = append(window.Cards, c)
		}
	}
	return window, offset
}
