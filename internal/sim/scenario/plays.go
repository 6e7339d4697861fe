package scenario

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

func chat(a *actor) {
	a.think("I am a simulation, so I will show a typical turn: think, call a tool, then answer.")
	a.finish(a.begin("get_weather", `{"city":"Istanbul"}`), "18 °C, light wind from the north", true)
	others := slices.DeleteFunc(Names(), func(name string) bool { return name == "chat" })
	a.say("You said " + quote(a.Turn.Prompt) + ". I am a simulated agent, and my weather tool reports **18 °C** in Istanbul. " +
		"To see something else, put one of these words in your message: " + strings.Join(others, ", ") + ".")
	a.Done()
}

func tools(a *actor) {
	a.think("The two lookups are independent, so they can run side by side.")
	a.say("I will look up the ferries and the fares together.")
	ferries := a.begin("search_ferries", `{"from":"Karaköy","to":"Kadıköy","limit":2}`)
	fares := a.begin("get_fares", `{"source":"live"}`)
	a.finish(fares, "the fare service timed out", false)
	a.finish(ferries, `[{"departs":"09:10"},{"departs":"09:35"}]`, true)
	a.think("The live fares failed. The cached ones will do.")
	a.finish(a.begin("get_fares", `{"source":"cache"}`), `{"single":38,"currency":"TRY"}`, true)
	a.say("Ferries leave at 09:10 and 09:35. A single ticket costs 38 TRY, going by the cached fares.")
	a.Done()
}

func approval(a *actor) {
	const command = "rm -r build/cache"
	a.say("The build cache is stale, and clearing it needs your approval.")
	call := a.begin("shell", `{"command":"`+command+`"}`)
	a.Emit(event.New(event.Prompt).SetString(event.FieldType, "approval").SetString(event.FieldMessage, "Delete the build cache?").
		SetString(event.FieldCommand, command).SetString(event.FieldTool, call))
	if answers := a.Answers(); len(answers) > 0 && answers[0].Approved {
		a.finish(call, "removed 214 files", true)
		a.say("You approved, so the cache is gone.")
	} else {
		a.finish(call, "not approved", false)
		a.say("You did not approve, so the cache stays.")
	}
	a.Done()
}

func question(a *actor) {
	a.say("I need one detail before I go on.")
	a.Emit(withJSON(event.Prompt, event.FieldChoices, `["Turkish","Greek","Italian"]`).
		SetString(event.FieldType, "question").SetString(event.FieldMessage, "Which language should the letter be in?"))
	if answers := a.Answers(); len(answers) > 0 && answers[0].Text != "" {
		a.say("You chose " + quote(answers[0].Text) + ", so that is what I will use.")
	} else {
		a.say("You named no language, so I will keep to English.")
	}
	a.Done()
}

func children(a *actor) {
	a.say("I will split this between two agents.")
	team := []struct{ name, task, tool, finding string }{
		{"archivist", "Find the treaty's date", "search_archive", "The treaty was signed in 1699."},
		{"linguist", "Find the treaty's language", "read_scan", "Its text is in Latin and Ottoman Turkish."},
	}
	of := func(name string, kind event.Kind) *event.Event {
		return event.New(kind).SetString(event.FieldChild, fmt.Sprintf("%s_%d", name, a.Index+1))
	}
	for _, child := range team {
		a.show(of(child.name, event.ChildStart).SetString(event.FieldName, child.name).SetString(event.FieldText, child.task))
	}
	for _, child := range team {
		call := a.nextCall()
		a.show(of(child.name, event.ToolStart).SetString(event.FieldID, call).SetString(event.FieldName, child.tool).
			SetJSON(event.FieldArgs, []byte(`{"query":"Treaty of Karlowitz"}`)))
		a.wait(toolTime)
		a.Emit(of(child.name, event.ToolEnd).SetString(event.FieldID, call).SetString(event.FieldResult, "1 match"))
		a.stream(child.finding, func() *event.Event { return of(child.name, event.Text) })
		a.show(of(child.name, event.ChildEnd).SetString(event.FieldStatus, "done").SetString(event.FieldResult, child.finding))
	}
	a.say("Both have reported: the treaty dates from 1699, and is in two languages.")
	a.Done()
}

func artifacts(a *actor) {
	step := func(status string) *event.Event {
		return event.New(event.Step).SetString(event.FieldName, "write_report").SetString(event.FieldTitle, "Write the report").SetString(event.FieldStatus, status)
	}
	report := func() *event.Event {
		return event.New(event.Artifact).SetString(event.FieldName, "report.md").SetString(event.FieldType, "canvas").
			SetString(event.FieldFormat, "markdown").SetString(event.FieldTitle, "Harbour report")
	}
	a.show(withJSON(event.State, event.FieldValue, `{"report":{"status":"drafting"}}`))
	a.show(step("started"))
	a.show(report().SetBool(event.FieldFresh, true).SetString(event.FieldText, "# Harbour report\n\n"))
	a.stream("Traffic rose in every quarter.\n\n| Quarter | Ships |\n|---|---|\n| Q1 | 410 |\n| Q2 | 465 |\n", report)
	a.show(report().SetBool(event.FieldCompleted, true))
	a.show(step("completed"))
	a.show(withJSON(event.StatePatch, event.FieldPatch, `[{"op":"replace","path":"/report/status","value":"final"}]`))
	a.say("The report is ready, with its data and its source.")
	a.show(withJSON(event.Files, event.FieldItems, `[{"filename":"ships.csv","mime":"text/csv","hosted_uri":"https://example.com/ships.csv"}]`))
	a.show(withJSON(event.Citations, event.FieldItems, `[{"url":"https://example.com/harbour","title":"Harbour statistics"}]`))
	a.show(withJSON(event.Followups, event.FieldItems, `["Compare with last year","Make it shorter"]`))
	a.show(event.New(event.Usage).SetInt(event.FieldInput, 820).SetInt(event.FieldOutput, 96).SetInt(event.FieldTotal, 916).
		SetJSON(event.FieldCost, []byte("0.0031")).SetString(event.FieldModel, "simulated"))
	a.show(event.New(event.Title).SetString(event.FieldText, "Harbour report"))
	a.Done()
}

func failure(a *actor) {
	a.say("This answer starts well, and then the model behind it")
	a.wait(toolTime)
	a.Fail("the simulated model is overloaded")
}

func cut(a *actor) {
	a.say("The connection will break at the mark, while the run goes on. ")
	if a.options.Cut != nil {
		a.Text(a.options.Cut())
	}
	a.wait(toolTime)
	a.say(" If you can read this, the stream was resumed.")
	a.Done()
}

// slow is silent for longer than the keepalive interval, and then trickles.
func slow(a *actor) {
	a.say("This takes about a minute, which leaves time to steer, cancel or reload. ")
	a.wait(20 * time.Second)
	for n := 1; n <= 20 && a.wait(2*time.Second); n++ {
		a.say(fmt.Sprintf("Part %d of 20. ", n))
	}
	a.Done()
}
