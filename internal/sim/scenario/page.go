package scenario

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

// paint calls a tool that runs in the user's page. It ends its turn with the call open, and the next turn has the result.
func paint(a *actor) {
	defer a.Done()
	result, continues := pageResult(&a.Turn)
	switch {
	case continues && result.Failed:
		a.say("Your page could not paint itself: " + quote(result.Text) + ".")
	case continues:
		a.say("Your page has painted itself, and told me " + quote(result.Text) + ".")
	case slices.ContainsFunc(a.Turn.Tools, func(tool core.Tool) bool { return tool.Name == "paint" }):
		a.say("I will ask your page to do that.")
		a.begin("paint", `{"colour":"`+colourIn(a.Turn.Prompt)+`"}`)
	default:
		a.say("Your page offers no tool named paint, or this dialect cannot carry it. The pages in examples/ have one.")
	}
}

// pageResult is the result of a page's tool with which a turn begins, if it does.
func pageResult(turn *core.Turn) (result event.Message, found bool) {
	if n := len(turn.Input); n > 0 && turn.Input[n-1].Role == event.RoleTool {
		return turn.Input[n-1], true
	}
	return event.Message{}, false
}

func colourIn(message string) string {
	var named string
	for _, colour := range []string{"blue", "gold", "green", "orange", "pink", "purple"} {
		if strings.Contains(strings.ToLower(message), colour) {
			named = colour
		}
	}
	return cmp.Or(named, "teal")
}
