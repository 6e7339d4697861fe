package cli

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
)

func stream(frames ...string) string { return "data: " + strings.Join(frames, "\n\ndata: ") + "\n\n" }

func chunk(delta, reason string) string {
	return `{"choices":[{"delta":` + delta + `,"finish_reason":` + reason + `}]}`
}

func said(words string) string { return chunk(`{"content":"`+words+`"}`, "null") }

func stoppedBy(reason string) string {
	return stream(`{"type":"content_block_delta","index":0,"delta":{"type":"text_delta","text":"Half"}}`,
		`{"type":"message_delta","delta":{"stop_reason":`+reason+`}}`, `{"type":"message_stop"}`)
}

// untidyStreams has, for each, its ending as Koder shows it, and words that every client must be shown.
var untidyStreams = map[string]struct{ dialect, stream, ending, shown string }{
	"a made-up finish reason":      {"openai", stream(said("Half"), chunk(`{}`, `"network_error"`), "[DONE]"), "error", "network_error"},
	"a filter of the server's own": {"openai", stream(said("Half"), chunk(`{}`, `"RECITATION"`), "[DONE]"), "done", "(RECITATION)"},
	"a call cut at the limit":      {"openai", stream(chunk(`{"tool_calls":[{"id":"a","function":{"name":"f","arguments":"{\"q"}}]}`, `"length"`), "[DONE]"), "done", "token limit"},
	"a call cut in silence":        {"openai", stream(chunk(`{"tool_calls":[{"id":"a","function":{"name":"f","arguments":"{\"q"}}]}`, `"tool_calls"`), "[DONE]"), "done", "middle of a tool call"},
	"a refusal":                    {"openai", stream(chunk(`{"refusal":"Not that."}`, `"stop"`), "[DONE]"), "done", "declined"},
	"a bare error line":            {"openai", stream(said("Half")) + "error: out of memory\n\n" + stream("[DONE]"), "error", "out of memory"},
	"no chunk at all":              {"openai", stream(`{"hello":1}`, "[DONE]"), "error", "no chunk"},
	"unreadable words":             {"openai", stream(said("Do "), said(`not \x`), said("swim."), "[DONE]"), "error", "part of the answer could not be read"},
	"harmless garbage":             {"openai", stream(said("Do "), "{ping", said("swim."), "[DONE]"), "done", "swim."},
	"an infinite number":           {"openai", stream(`{"choices":[{"delta":{"content":"not"},"logprob":-Infinity}]}`, "[DONE]"), "done", "not"},
	"half a character":             {"openai", stream(said(`a\ud83c`), said(`b\udf24`), "[DONE]"), "done", `\ufffdb\ufffd`},
	"a whole completion":           {"openai", `{"choices":[{"message":{"content":"At six."}}]}`, "done", "At six."},
	"a whole message":              {"anthropic", `{"type":"message","content":[{"type":"text","text":"At six."}],"stop_reason":"max_tokens"}`, "done", "token limit"},
	"an unknown stop":              {"anthropic", stoppedBy(`"tired"`), "done", "tired"},
	"an explanation":               {"anthropic", stoppedBy(`"refusal","stop_details":{"explanation":"Against policy."}`), "done", "Against policy."},
	"an unknown outcome":           {"agui", stream(`{"type":"RUN_FINISHED","outcome":{"type":"timeout"}}`), "done", "may not be whole"},
	"an error without a rule":      {"agui", "event: error\n" + stream(`{"detail":"No quota."}`, `{"type":"RUN_FINISHED"}`), "error", "No quota."},
	"nothing but garbage":          {"agui", stream(`{"type":"RUN_STARTED"}`, "<html>", `{"type":"RUN_FINISHED"}`), "error", "could not be read"},
}

func TestEveryClientIsShownWhatAnUntidyStreamMeans(t *testing.T) {
	for name, c := range untidyStreams {
		t.Run(name, func(t *testing.T) {
			for _, client := range []string{"agui", "hermes", "kdcube", "koder", "openai", "vercel", "a2a"} {
				out := dragoman(c.stream, "translate", "--from", c.dialect, "--to", client).out
				if back := dragoman(out, "translate", "--from", client, "--to", "koder").out; !strings.Contains(back, `"state":"`+c.ending+`"`) {
					t.Errorf("for %s it did not end as %s:\n%s", client, c.ending, out)
				}
				wantAll(t, out, c.shown)
			}
		})
	}
}

var minted = regexp.MustCompile(`"(id|created|messageId|runId|threadId|model)":("[^"]*"|\d+)`)

func TestTranslateAndServeAgree(t *testing.T) {
	requests := map[string][2]string{
		"agui":   {"/chat/agui/stream", `{"threadId":"t","runId":"r","protocolVersion":"1.0","messages":[{"id":"u","role":"user","content":"hi"}]}`},
		"openai": {"/v1/chat/completions", `{"stream":true,"tools":[{"function":{"name":"f"}}],"messages":[{"role":"user","content":"hi"}]}`},
		"vercel": {"/api/chat", `{"id":"c","messages":[{"id":"u","role":"user","parts":[{"type":"text","text":"hi"}]}]}`},
	}
	for name, c := range untidyStreams {
		t.Run(name, func(t *testing.T) {
			agent := webtest.StartAgent(t, webtest.Body(map[bool]string{true: "application/json", false: "text/event-stream"}[c.stream[0] == '{'], c.stream))
			proxy := servertest.Start(t, server.Options{Config: servertest.Config(t, c.dialect+"="+agent.URL), Dialects: dialects.All()})
			for client, request := range requests {
				served := webtest.Send(t, http.MethodPost, proxy.URL+request[0], request[1], "Content-Type", "application/json").Body
				translated := dragoman(c.stream, "translate", "--from", c.dialect, "--to", client).out
				if minted.ReplaceAllString(served, "") != minted.ReplaceAllString(translated, "") {
					t.Errorf("for %s, serve gave\n%s\nand translate\n%s", client, served, translated)
				}
			}
		})
	}
}

func TestEveryClientGetsTheSumOfTheModelCalls(t *testing.T) {
	usage := func(counts string) string { return `{"type":"CUSTOM","name":"dragoman.usage","value":` + counts + `}` }
	recording := stream(usage(`{"input":100,"output":10,"cost":0.1}`), usage(`{"child":"helper","input":200,"output":20,"cost":0.2}`),
		`{"type":"RUN_FINISHED","usage":[{"inputTokens":"340","outputTokens":"34"}]}`)
	for client, want := range map[string]string{
		"agui": `"inputTokens":340,"outputTokens":34,`, "hermes": `"input_tokens":340,"output_tokens":34,`, "kdcube": `"total_input_tokens":340,"llm_output_sum":34,`,
		"koder": `"input":340,"output":34,"total":374,"cost":0.3}`, "openai": `"prompt_tokens":340,"completion_tokens":34,`, "vercel": `"input":340,"output":34,`,
	} {
		dragoman(recording, "translate", "--from", "agui", "--to", client).want(t, 0, want)
	}
}

func TestHermesTextIsNotGluedAcrossCalls(t *testing.T) {
	call := "event: tool\n" + stream(`{"name":"ls"}`)
	token := func(text string) string { return "event: token\n" + stream(`{"text":"`+text+`"}`) }
	recording := token("One.") + call + token("Two.") + call + token(`\n\nThree.`)
	dragoman(recording, "translate", "--from", "hermes", "--to", "openai").want(t, 0, `"content":"One."`, `"content":"\n\nTwo."`, `"content":"\n\nThree."`)
}
