package check

import (
	"slices"
	"strings"
	"testing"
)

// A fixture breaks its rule and no other. One without a rule breaks none.
type fixture struct {
	rule    string
	options Options
	input   string
}

var (
	asAGUI   = Options{Dialect: "agui"}
	asLegacy = Options{Dialect: "agui", Legacy: true}
	asKAP    = Options{Dialect: "kap"}
	asHermes = Options{Dialect: "hermes"}
	asKDCube = Options{Dialect: "kdcube"}
	asKoder  = Options{Dialect: "koder"}
)

func swap(input, old, replacement string) string { return strings.Replace(input, old, replacement, 1) }

var fixtures = slices.Concat(commonFixtures, aguiFixtures, hermesFixtures, kdcubeFixtures, koderFixtures, a2aFixtures)

var commonFixtures = []fixture{
	{"S1", asAGUI, ""},
	{"S1", asHermes, "<html>Bad Gateway</html>\n"},
	{"S1", asAGUI, aguiSSE(runStarted) + `data: {"type":"RUN_FI`},
	{"S2", asAGUI, aguiRunOf() + "data: [DONE]\n\n"},
	{"S2", asAGUI, aguiRunOf(`CUSTOM "name":"\x","value":1`)},
	{"S3", asAGUI, aguiSSE(runStarted, textStart)},
	{"S3", asHermes, hermesSSE(token, doneFrame)},
	{"S3", asKDCube, kdcubeSSE(chatStart, chatDelta)},
	{"S3", asKDCube, "event: ready\ndata: {}\n\n"},
	{"S3", asKoder, koderSSE(stateRunning, childSpawn, `run.lifecycle@k "state":"done"`)},
	{"S4", Options{Dialect: "hermes", Wire: true}, hermesRunOf("token \"text\":\"caf\xe9\"")},
	{"S5", asHermes, hermesFrameAt(7, `tool_complete "name":"ls","tid":"c"`) + hermesFrameAt(8, "cancel")},
	{"S5", asKoder, koderFrameAt(7, `tool.end@k "call_id":"c","ok":true`) + koderFrameAt(8, stateDone)},
	{"S6", asHermes, hermesSSE(toolOpened, `approval "command":"rm"`)},
	{"S6", asKDCube, kdcubeSSE(chatStart, "chat_step dragoman.prompt")},
	{"S6", asKoder, koderSSE(`plan.proposal "plan":{"id":"p","steps":[]}`, `run.lifecycle "state":"awaiting_approval"`)},
}

var aguiFixtures = []fixture{
	{"", asAGUI, aguiRunOf(textStart, textContent, textEnd) + aguiSSE(runStarted, `RUN_ERROR "message":"no"`)},
	{"", asAGUI, aguiRunOf(`TEXT_MESSAGE_CHUNK "messageId":"m"`, `RAW "event":1`, `TEXT_MESSAGE_CHUNK "delta":"a"`)},
	{"", Options{Dialect: "agui", Wire: true}, ": ping\r\n\r\n" + aguiRunOf()},
	{"", asLegacy, aguiRunOf("THINKING_START", "THINKING_TEXT_MESSAGE_START", "THINKING_TEXT_MESSAGE_END", "THINKING_END")},
	{"", asKAP, aguiSSE(runStarted, `RUN_ERROR "message":"no","error":{"message":"no"}`)},
	{"A1", Options{Dialect: "agui", Wire: true}, strings.ReplaceAll(aguiRunOf(), "\n", "\r\n")},
	{"A1", Options{Dialect: "agui", Wire: true}, strings.ReplaceAll(aguiRunOf(), "\n", "\r")},
	{"A2", asAGUI, aguiRunOf(`CUSTOM "name":"n","value":"` + strings.Repeat("x", aguiMaxEvent) + `"`)},
	{"A3", asAGUI, aguiRunOf(`CUSTOM "name":"n"`)},
	{"A3", asAGUI, aguiRunOf(`CUSTOM "name":"n","value":1,"metadata":null`)},
	{"A3", asAGUI, aguiRunOf(`STATE_DELTA "delta":[{"op":"add","path":"a","value":1}]`)},
	{"A3", asAGUI, aguiRunOf() + "data: {}\n\n"},
	{"A3", asKAP, aguiSSE(runStarted, "RUN_ERROR")},
	{"A4", asAGUI, aguiSSE(textStart, textEnd, runFinished)},
	{"A4", asAGUI, aguiRunOf(runStarted)},
	{"A5", asAGUI, aguiRunOf(runFinished)},
	{"A5", asAGUI, aguiRunOf(`RUN_ERROR "message":"no"`)},
	{"A6", asAGUI, aguiRunOf(textStart, textStart, textEnd)},
	{"A7", asAGUI, aguiRunOf(textContent)},
	{"A7", asAGUI, aguiRunOf(`STEP_FINISHED "stepName":"s"`)},
	{"A8", asAGUI, aguiRunOf(textStart)},
	{"A9", asAGUI, aguiRunOf(`TEXT_MESSAGE_CHUNK "messageId":"m"`, `CUSTOM "name":"n","value":1`, `TEXT_MESSAGE_CHUNK "delta":"a"`)},
	{"A9", asAGUI, aguiRunOf(`TOOL_CALL_CHUNK "toolCallId":"c"`)},
	{"A10", asAGUI, aguiRunOf(textStart, textEnd+`,"subagentRunId":"k"`)},
	{"A10", asAGUI, aguiRunOf(`SUBAGENT_STARTED "subagentRunId":"k","name":"n","parentSubagentRunId":"p"`, `SUBAGENT_FINISHED "subagentRunId":"k"`)},
	{"A11", asAGUI, aguiSSE("HELLO") + aguiRunOf()},
	{"A11", asAGUI, aguiRunOf(textStart+`,"colour":"red"`, textEnd)},
	{"A12", asAGUI, aguiRunOf("THINKING_START", "THINKING_END")},
	{"A12", asAGUI, aguiSSE(runStarted, runFinished+`,"result":null`)},
	{"A13", asAGUI, aguiRunOf(`TOOL_CALL_CHUNK "toolCallId":"c","toolCallName":"ls","delta":"{"`)},
	{"A14", asAGUI, aguiRunOf(textStart, textEnd, textStart, textEnd)},
	{"A15", asLegacy, aguiSSE(runStarted, runFinished+`,"outcome":{"type":"cancelled"}`)},
	{"A15", asLegacy, aguiRunOf("HELLO")},
	{"A15", asLegacy, aguiRunOf(`TOOL_CALL_RESULT "messageId":"m","toolCallId":"c","content": []`)},
	{"A16", asLegacy, aguiRunOf(`REASONING_START "messageId":"m"`, `REASONING_END "messageId":"m"`)},
	{"A16", asLegacy, swap(aguiRunOf(), "data: ", "data:")},
	{"A17", asKAP, aguiSSE(runStarted, textStart, `TEXT_MESSAGE_CONTENT "delta":"a"`, textEnd, `RUN_FINISHED "result":{}`)},
	{"A17", asKAP, aguiSSE(runStarted, `RUN_ERROR "error":{"code":"X","message":"no"}`)},
}

var hermesFixtures = []fixture{
	{"", asHermes, hermesRunOf(token, toolOpened, `tool_complete "name":"ls","tid":"c"`, `novelty "text":1`)},
	{"", asHermes, hermesSSE(toolOpened, `apperror "message":"no"`)},
	{"H1", asHermes, "data: {}\n\n" + hermesRunOf()},
	{"H2", asHermes, hermesRunOf(`token "text":null`)},
	{"H2", asHermes, hermesSSE(`done "session":{}`, "stream_end")},
	{"H2", asHermes, hermesSSE("apperror")},
	{"H3", asHermes, hermesSSE("cancel", "stream_end")},
	{"H4", asHermes, hermesSSE(token, "stream_end")},
	{"H4", asHermes, hermesRunOf(doneFrame)},
	{"H4", asHermes, hermesSSE(doneFrame, token, "stream_end")},
	{"H5", asHermes, hermesFrameAt(1, token) + hermesRunOf()},
	{"H5", asHermes, swap(hermesSSE("cancel"), "s:1", "first")},
	{"H6", asHermes, hermesRunOf(`tool_complete "name":"ls","tid":"c"`)},
	{"H6", asHermes, hermesSSE(toolOpened, toolOpened, "cancel")},
	{"H7", asHermes, hermesFrameAt(1, token) + hermesFrameAt(1, "cancel")},
	{"H7", asHermes, hermesFrameAt(1, token) + hermesFrameAt(3, "cancel")},
	{"H8", asHermes, hermesRunOf(`tool "name":"ls"`, `tool_complete "name":"ls"`)},
	{"H8", asHermes, hermesRunOf(toolOpened)},
	{"H9", asHermes, hermesSSE(doneFrame + `,"ephemeral":true`)},
	{"H9", asHermes, hermesSSE(`error "error":"no"`)},
}

var kdcubeFixtures = []fixture{
	{"", asKDCube, kdcubeRunOf(chatDelta, chatCall, chatResult, chatDelta, "chat_step my.own.type")},
	{"", asKDCube, kdcubeSSE(chatStart, `conv_status conv.status "data":{"state":"error"}`, chatError)},
	{"", asKDCube, kdcubeRunOf(chatComplete + ` "data":{},"subagent":{"child_conversation_id":"k"}`)},
	{"C1", asKDCube, swap(kdcubeRunOf(), `"service":{},`, "")},
	{"C1", asKDCube, swap(kdcubeRunOf(), "2026-01-01T", "today ")},
	{"C2", asKDCube, kdcubeRunOf(swap(chatDelta, "chat_delta", "chat_step"))},
	{"C2", asKDCube, kdcubeRunOf("chat_delta chat.step")},
	{"C2", asKDCube, swap(kdcubeRunOf(), "event: chat_start\n", "")},
	{"C3", asKDCube, kdcubeRunOf(swap(chatDelta, `"index":0,`, ""))},
	{"C4", asKDCube, kdcubeSSE(chatDelta, chatComplete, chatIdle)},
	{"C4", asKDCube, kdcubeSSE(chatError, chatIdle)},
	{"C5", asKDCube, kdcubeRunOf() + kdcubeSSE(chatDelta)},
	{"C5", asKDCube, kdcubeRunOf(chatError)},
	{"C6", asKDCube, kdcubeRunOf(chatResult)},
	{"C6", asKDCube, kdcubeRunOf(chatCall, chatCall)},
	{"C7", asKDCube, kdcubeRunOf(chatStart)},
	{"C8", asKDCube, kdcubeRunOf(swap(chatDelta, ":0", ":2"), swap(chatDelta, ":0", ":1"))},
	{"C9", asKDCube, kdcubeSSE(chatStart, chatComplete+` "data":{"final_answer":"hi"}`, chatIdle)},
	{"C10", asKDCube, kdcubeSSE(chatStart, chatComplete)},
	{"C11", asKDCube, kdcubeRunOf("my_event my.type")},
	{"C11", asKDCube, kdcubeRunOf(swap(chatDelta, "hi", "h\ndata: i"))},
	{"C11", asKDCube, kdcubeFrameOf("s", "t", chatError)},
}

var koderFixtures = []fixture{
	{"", asKoder, koderRunOf(childSpawn, `text.delta@k "text":"\ud83c\udf27 \\ud83c"`, textDelta, `run.lifecycle@k "state":"done"`)},
	{"", asKoder, koderFrameAt(1, stateRunning) + koderFrameAt(4, stateDone+`,"dropped_count":2`)},
	{"", asKoder, koderRunOf(slices.Repeat([]string{textDelta, `reasoning.delta "text":"hm"`}, 20)...)},
	{"K1", asKoder, swap(koderRunOf(), `"run_id":"r",`, "")},
	{"K2", asKoder, koderRunOf("usage")},
	{"K3", asKoder, koderRunOf(`step.boundary "step_index":0,"step_kind":"nap"`)},
	{"K4", asKoder, swap(koderRunOf(), "evt_0", "evt_U")},
	{"K4", asKoder, swap(koderRunOf(), "evt_0", "evt_1")},
	{"K5", asKoder, swap(koderRunOf(), `"run_id":"r"`, `"run_id":"q"`)},
	{"K6", asKoder, koderRunOf(`tool.end "call_id":"c","ok":true`)},
	{"K7", asKoder, koderRunOf(stateDone)},
	{"K8", asKoder, swap(koderRunOf(), "id: 1", "id: evt_1")},
	{"K9", asKoder, koderRunOf(`run.lifecycle "state":"awaiting_approval"`)},
	{"K10", asKoder, koderRunOf(stateRunning)},
	{"K10", asKoder, koderRunOf(callStart, `tool.end "call_id":"c","ok":false,"error":"oops"`)},
	{"T1", asKoder, koderRunOf(`text.delta "text":"a","text":"b"`)},
	{"T1", asKoder, koderRunOf(`text.delta "text":"\ud83c"`)},
	{"T2", asKoder, koderFrameAt(1, stateRunning) + koderFrameAt(3, stateDone)},
	{"T2", asKoder, koderFrameAt(1, stateRunning) + koderFrameAt(4, stateDone+`,"dropped_count":1`)},
	{"T2", asKoder, strings.NewReplacer(`"seq":2`, `"seq":1`, "id: 2", "id: 1").Replace(koderRunOf())},
	{"T4", Options{Dialect: "koder", Wire: true}, koderRunOf(slices.Repeat([]string{textDelta}, 13)...)},
	{"T5", asKoder, koderRunOf(`text.delta@k "text":"a"`)},
	{"T5", asKoder, koderRunOf(childSpawn, `run.lifecycle@k "state":"done"`, `text.delta@k "text":"a"`)},
	{"T5", asKoder, koderRunOf(childSpawn, callStart, `tool.end@k "call_id":"c","ok":true`)},
}

func TestEachFixtureBreaksOnlyItsRule(t *testing.T) {
	for _, f := range fixtures {
		t.Run(f.options.Dialect+"/"+f.rule, func(t *testing.T) {
			requireOnly(t, record(t, f.input, f.options), f.rule)
		})
	}
}

// requireOnly also holds the verdict to the rule's severity, and the rule to its listed dialects.
func requireOnly(t *testing.T, report *Report, id string) {
	t.Helper()
	if got := strings.Join(brokenRules(report), " "); got != id {
		t.Fatalf("broken rules: got %q, want %q\n%s", got, id, report)
	}
	rules, _ := Rules(report.Dialect)
	i := slices.IndexFunc(rules, func(rule Rule) bool { return rule.ID == id })
	if id != "" && i < 0 {
		t.Fatalf("%s is not listed for %s", id, report.Dialect)
	}
	if want := id == "" || rules[i].Severity == Warning; report.Passed != want {
		t.Errorf("passed: got %v, want %v\n%s", report.Passed, want, report)
	}
}

func TestEachRuleHasAFixture(t *testing.T) {
	covered := map[string]int{}
	for _, f := range fixtures {
		covered[f.rule]++
	}
	for _, f := range liveFixtures {
		covered[f.rule]++
	}
	seen := map[string]bool{}
	for _, rule := range catalog {
		if covered[rule.ID] == 0 {
			t.Errorf("no fixture breaks %s", rule.ID)
		}
		if seen[rule.ID] {
			t.Errorf("two rules are called %s", rule.ID)
		}
		seen[rule.ID] = true
	}
}
