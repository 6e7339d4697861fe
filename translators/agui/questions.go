package agui

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// catchUp takes a client that joins a run late past the prompts that are settled.
type catchUp struct {
	answered []string
	// answerDue is true from a group of those prompts until its answer has been shown.
	answerDue bool
}

// PassPrompts names prompts that have been answered. The stream does not close
// on them, but goes on with the next response. Call it before the first event.
func (c *Encoder) PassPrompts(ids []string) { c.catchUp.answered = ids }

// passes reports whether the stream goes on after the event that has ended a response.
func (u *catchUp) passes(e *event.Event) bool {
	u.answerDue = e.Kind == event.Prompt && slices.Contains(u.answered, e.Text(event.FieldID))
	return u.answerDue
}

// askInText ends the response with a message that asks its prompts.
func (c *Encoder) askInText() {
	var questions []string
	for _, prompt := range c.prompts {
		questions = append(questions, wording(prompt))
	}
	c.prompts = nil
	c.closeAll()
	c.sayWhole(c.mint(&c.root), event.RoleAssistant, strings.Join(questions, "\n\n"))
	for _, m := range c.root.messages() { // what the agent says next belongs below the answer
		c.used.add(spaceResult, m.id)
		m.id = nil
	}
	c.finish(event.New(event.Done), nil)
}

// repeatAnswer shows a late client the message with which the user has answered.
func (c *Encoder) repeatAnswer(answer *event.Event) {
	if text := answer.Text(event.FieldText); c.catchUp.answerDue && c.client.PromptsAsText && text != "" {
		c.catchUp.answerDue = false
		// A minted id would shift the later ones, which other views of the run must share.
		c.sayWhole(translators.AppendQuoted(nil, c.run.ID+"-answer-"+answer.Text(event.FieldID)), event.RoleUser, text)
	}
}

func (c *Encoder) sayWhole(id []byte, role, text string) {
	c.sendMade(&c.root, "open", event.Text, id, object("role", translators.AppendQuoted(nil, role)))
	c.send(&c.root, "", event.New(event.Text).SetString(event.FieldText, text), id, nil)
	c.sendMade(&c.root, "close", event.Text, id, nil)
}

// wording is a prompt in Markdown, with all that the user needs to answer it.
func wording(prompt *event.Event) string {
	question := prompt.Is(event.FieldType, "question")
	fallback := "The agent needs your approval."
	if question {
		fallback = "The agent needs your input."
	}
	blocks := []string{cmp.Or(prompt.Text(event.FieldMessage), fallback)}
	if command := prompt.Text(event.FieldCommand); command != "" {
		fence := "```"
		for strings.Contains(command, fence) {
			fence += fence
		}
		blocks = append(blocks, fence+"\n"+command+"\n"+fence)
	}
	var items []string
	for _, step := range translators.Items(translators.Get(prompt.Get(event.FieldPlan), "steps")) {
		items = append(items, "- "+cmp.Or(translators.Text(stringAt(step, "title")), translators.Text(step)))
	}
	if question {
		for _, choice := range translators.Items(prompt.Get(event.FieldChoices)) {
			items = append(items, "- "+cmp.Or(translators.Text(stringAt(choice, "label")), translators.Text(choice)))
		}
	}
	if items != nil {
		blocks = append(blocks, strings.Join(items, "\n"))
	}
	if !question {
		blocks = append(blocks, `Reply "yes" to approve.`)
	}
	return strings.Join(blocks, "\n\n")
}
