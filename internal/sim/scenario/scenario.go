// Package scenario holds what simulated agents do: scripts that show each
// feature of a chat stream, and the replay of a recording.
package scenario

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/dragoman/dragoman/internal/sim/scripted"
)

func scenarios() map[string]func(*actor) {
	return map[string]func(*actor){
		"chat": chat, "tools": tools, "approval": approval, "question": question, "children": children,
		"artifacts": artifacts, "error": failure, "cut": cut, "slow": slow, "paint": paint,
	}
}

// Names lists the scenarios in order.
func Names() []string { return slices.Sorted(maps.Keys(scenarios())) }

// Options say how turns are played.
type Options struct {
	// Name is one of [Names]. If it is empty, the first such word of each message decides, or else chat.
	Name string
	// Pace multiplies every delay: 1 is human, 0 is no waiting.
	Pace float64
	// Cut, if set, returns a new mark. The first connection that carries the mark breaks right after it.
	Cut func() (mark string)
}

// Script plays a scenario for each turn.
func Script(o Options) scripted.Script {
	return func(stage *scripted.Stage) {
		stage.Turn.Prompt = unquoted(stage.Turn.Prompt)
		play := scenarios()[o.Name]
		if _, continues := pageResult(&stage.Turn); continues {
			play = paint
		} else if play == nil {
			play = named(stage.Turn.Prompt)
		}
		play(&actor{Stage: stage, options: o})
	}
}

// unquoted is the user's own message. After an edit or a change of agent, the earlier turns are quoted before it.
func unquoted(prompt string) string {
	const closing = "\n\n---\n\n"
	if at := strings.LastIndex(prompt, closing); at >= 0 {
		return prompt[at+len(closing):]
	}
	return prompt
}

func named(message string) func(*actor) {
	all := scenarios()
	for word := range strings.FieldsFuncSeq(strings.ToLower(message), func(r rune) bool { return !unicode.IsLetter(r) }) {
		if play := all[word]; play != nil {
			return play
		}
	}
	return chat
}
