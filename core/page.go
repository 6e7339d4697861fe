package core

import (
	"encoding/json"
	"slices"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core/event"
)

// Tool is a function that runs in the client's page. An agent calls it by
// ending its run with the call open, and gets the result with the next turn.
type Tool struct {
	Name        string `json:"name"`
	Description string `json:"description"`
	// Parameters is a JSON Schema, and may be nil.
	Parameters json.RawMessage `json:"parameters,omitempty"`
}

// ContextItem is something that a page tells the agent about its present state.
type ContextItem struct {
	Description string `json:"description"`
	Value       string `json:"value"`
}

// instructions is the system text of a turn as messages, with the context unless the agent has a field for it.
func (d *runDoc) instructions(traits Traits) (all []event.Message) {
	add := func(name, text string) {
		if text != "" {
			all = append(all, event.Message{ID: "dragoman-" + name, Role: event.RoleSystem, Text: text})
		}
	}
	add("system", d.Request.System)
	if d.Merge != nil {
		all = append(all, d.Merge.Instructions...)
	}
	if !traits.Context && len(d.Request.Context) > 0 {
		texts := []string{"Context from the user's page:"}
		for _, item := range d.Request.Context {
			texts = append(texts, item.Description+":\n"+item.Value)
		}
		add("context", strings.Join(texts, "\n\n"))
	}
	return all
}

// withInstructions puts a turn's system text in place of any that the conversation began with.
func (d *runDoc) withInstructions(messages []event.Message, traits Traits) []event.Message {
	instructions := d.instructions(traits)
	if d.Request.System != "" || d.Merge != nil && len(d.Merge.Instructions) > 0 {
		messages = messages[leadingInstructions(messages):]
	}
	if traits.System {
		return messages
	}
	return slices.Concat(instructions, messages)
}

// describePage fills in what a turn says of the client's page, and returns the names of what the agent cannot take.
func (d *runDoc) describePage(turn *Turn, traits Traits) (ignored []string) {
	var texts []string
	for _, m := range d.instructions(traits) {
		texts = append(texts, m.Text)
	}
	turn.Tools, turn.Context, turn.System = d.Request.Tools, d.Request.Context, strings.Join(texts, "\n\n")
	if len(turn.Tools) > 0 && !traits.Tools {
		ignored = append(ignored, "tools")
	}
	if turn.System != "" && !traits.System && !traits.Stateless {
		ignored = append(ignored, "context and system text")
	}
	return ignored
}

// pageWarnings logs what an upstream cannot take, once for each upstream and sort.
type pageWarnings struct{ logged sync.Map }

func (w *pageWarnings) log(log *zerolog.Logger, upstream string, ignored []string) {
	for _, what := range ignored {
		if _, logged := w.logged.LoadOrStore([2]string{upstream, what}, nil); !logged {
			log.Warn().Str("upstream", upstream).Str("ignored", what).Msg("the agent cannot take a page's " + what)
		}
	}
}
