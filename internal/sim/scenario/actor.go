package scenario

import (
	"strconv"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/sim/scripted"
)

// Delays at a pace of 1.
const (
	wordTime = 35 * time.Millisecond
	stepTime = 150 * time.Millisecond
	toolTime = 600 * time.Millisecond
)

// actor plays one turn. Once that is no longer wanted, waits return at once and
// the core ignores what is emitted, so a scenario simply runs to its end.
type actor struct {
	*scripted.Stage
	options Options
	calls   int
}

func (a *actor) wait(d time.Duration) bool {
	return a.Sleep(time.Duration(float64(d) * a.options.Pace))
}

// stream sends text word by word, each in an event that build makes.
func (a *actor) stream(text string, build func() *event.Event) {
	for word := range strings.SplitAfterSeq(text, " ") {
		if word != "" && a.wait(wordTime) {
			a.Emit(build().SetString(event.FieldText, word))
		}
	}
}

func (a *actor) think(text string) {
	a.stream(text, func() *event.Event { return event.New(event.Reasoning) })
}

// say answers word by word, and reacts to steers after each sentence.
func (a *actor) say(text string) {
	words := func() *event.Event { return event.New(event.Text) }
	for sentence := range strings.SplitAfterSeq(text, ". ") {
		a.stream(sentence, words)
		for steer, ok := a.PendingSteer(); ok; steer, ok = a.PendingSteer() {
			a.stream("\n\nI have your note: "+quote(steer)+".\n\n", words)
		}
	}
}

// quote repeats the start of a user's text.
func quote(text string) string {
	const most = 120
	if letters := []rune(text); len(letters) > most {
		text = string(letters[:most]) + "…"
	}
	return "“" + text + "”"
}

func (a *actor) nextCall() string {
	a.calls++
	return "call_" + strconv.Itoa(a.Index+1) + "_" + strconv.Itoa(a.calls)
}

// begin calls a tool, whose arguments arrive in pieces as a model writes them.
func (a *actor) begin(name, args string) (id string) {
	id = a.nextCall()
	a.Emit(event.New(event.ToolOpen).SetString(event.FieldID, id).SetString(event.FieldName, name))
	for piece := range strings.SplitAfterSeq(args, ":") {
		a.wait(wordTime)
		a.Emit(event.New(event.ToolArgs).SetString(event.FieldID, id).SetString(event.FieldDelta, piece))
	}
	a.ToolStart(id, name, args)
	return id
}

func (a *actor) finish(id, result string, ok bool) {
	a.wait(toolTime)
	a.ToolEnd(id, result, ok)
}

// show sends an event after a short pause.
func (a *actor) show(e *event.Event) {
	a.wait(stepTime)
	a.Emit(e)
}

func withJSON(kind event.Kind, field event.Field, json string) *event.Event {
	return event.New(kind).SetJSON(field, []byte(json))
}
