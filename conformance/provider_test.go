package conformance

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/translators"
)

// scriptedModel is a proxy whose upstreams "issuer" and "other" are one server, which plays its replies in turn.
type scriptedModel struct {
	proxy string
	agent *webtest.Agent
}

// startModel takes each reply as the data of its frames, one on each line.
func startModel(t *testing.T, dialect string, replies ...string) scriptedModel {
	var responses []http.HandlerFunc
	for _, reply := range replies {
		responses = append(responses, webtest.SSE(strings.Split(reply, "\n")...))
	}
	agent := webtest.StartAgent(t, append(responses, webtest.SSE(""))...)
	cfg := config.Default()
	cfg.AddUpstreams(config.Upstream{Name: "issuer", Dialect: dialect, URL: agent.URL}, config.Upstream{Name: "other", Dialect: dialect, URL: agent.URL})
	return scriptedModel{servertest.Start(t, server.Options{Config: cfg, Dialects: dialects.All()}).URL, agent}
}

// turn runs a turn of one session, and returns all that its client saw.
func (m scriptedModel) turn(t *testing.T, upstream string) string {
	var run struct {
		ID string `json:"run_id"`
	}
	body := toJSON(map[string]string{"prompt": "hi", "agent": upstream, "session_id": "s"})
	must(t, json.NewDecoder(send(t, "", http.MethodPost, m.proxy+"/v1/agent/runs", body).Body).Decode(&run))
	return send(t, "", http.MethodGet, m.proxy+"/v1/agent/runs/"+run.ID+"/stream", "").Text()
}

// replies returns the latest request's messages, without its first and its last.
func (m scriptedModel) replies() string {
	messages := translators.Items(translators.Get([]byte(m.agent.Last().Body), "messages"))
	return string(translators.Array(messages[1:max(1, len(messages)-1)]))
}

const (
	searchUse    = `{"type":"server_tool_use","id":"srvtoolu_1","name":"web_search","input":{"query":"tides"}}`
	searchResult = `{"type":"web_search_tool_result","tool_use_id":"srvtoolu_1","content":[{"url":"u","encrypted_content":"SEALED"}]}`
)

// Every value that is for the issuer alone has the word SEALED.
var issued = map[string]struct{ dialect, reply, want string }{
	"signed calls and reasoning": {"openai", `{"choices":[{"delta":{"reasoning_content":"Look ","reasoning_details":[{"type":"reasoning.text","text":"Look ","signature":null,"index":0}]}}]}
{"choices":[{"delta":{"reasoning_content":"up.","reasoning_details":[{"type":"reasoning.text","text":"up.","index":0}]}}]}
{"choices":[{"delta":{"reasoning_details":[{"type":"reasoning.text","signature":"SEALED","index":0},{"type":"reasoning.encrypted","data":"SEALED"}]}}]}
{"choices":[{"delta":{"tool_calls":[{"index":0,"id":"f:0","function":{"name":"f","arguments":"{}"},"extra_content":{"sig":"SEALED"}},{"index":1,"id":"b","function":{"name":"g"}}]}}]}
[DONE]`, `[{"role":"assistant","content":"","reasoning_content":"Look up.",
"reasoning_details":[{"type":"reasoning.text","text":"Look up.","signature":"SEALED","index":0},{"type":"reasoning.encrypted","data":"SEALED"}],
"tool_calls":[{"id":"f:0","type":"function","function":{"name":"f","arguments":"{}"},"extra_content":{"sig":"SEALED"}},{"id":"b","type":"function","function":{"name":"g","arguments":"{}"}}]},
{"role":"tool","tool_call_id":"f:0","content":"The call has no result."},{"role":"tool","tool_call_id":"b","content":"The call has no result."}]`},

	"thinking, a search and its citation": {"anthropic", `{"type":"content_block_start","index":0,"content_block":{"type":"thinking","thinking":"","signature":""}}
{"type":"content_block_delta","index":0,"delta":{"type":"thinking_delta","thinking":"Hm\n"}}
{"type":"content_block_delta","index":0,"delta":{"type":"signature_delta","signature":"SEALED"}}
{"type":"content_block_start","index":1,"content_block":{"type":"redacted_thinking","data":"SEALED"}}
{"type":"content_block_start","index":2,"content_block":{"type":"server_tool_use","id":"srvtoolu_1","name":"web_search","input":{}}}
{"type":"content_block_delta","index":2,"delta":{"type":"input_json_delta","partial_json":"{\"query\":\"tides\"}"}}
{"type":"content_block_stop","index":2}
{"type":"content_block_start","index":3,"content_block":` + searchResult + `}
{"type":"content_block_start","index":4,"content_block":{"type":"text","text":""}}
{"type":"content_block_delta","index":4,"delta":{"type":"citations_delta","citation":{"url":"u","encrypted_index":"SEALED"}}}
{"type":"content_block_delta","index":4,"delta":{"type":"text_delta","text":"At six."}}
{"type":"content_block_start","index":5,"content_block":{"type":"server_tool_use","id":"srvtoolu_2","name":"never_answered","input":{}}}
{"type":"message_stop"}`, `[{"role":"assistant","content":[{"type":"thinking","thinking":"Hm\n","signature":"SEALED"},{"type":"redacted_thinking","data":"SEALED"},` +
		searchUse + `,` + searchResult + `,{"type":"text","text":"At six.","citations":[{"url":"u","encrypted_index":"SEALED"}]}]}]`},

	"streamed ids and encrypted values": {"agui", `{"type":"REASONING_MESSAGE_CONTENT","messageId":"r","delta":"Hm."}
{"type":"REASONING_ENCRYPTED_VALUE","subtype":"message","entityId":"r","encryptedValue":"SEALED r"}
{"type":"TOOL_CALL_START","toolCallId":"c","toolCallName":"f","parentMessageId":"m1"}
{"type":"REASONING_ENCRYPTED_VALUE","subtype":"tool-call","entityId":"c","encryptedValue":"SEALED c"}
{"type":"TOOL_CALL_RESULT","toolCallId":"c","messageId":"m2","content":"noon"}
{"type":"TEXT_MESSAGE_CONTENT","messageId":"m3","delta":"Noon."}
{"type":"REASONING_ENCRYPTED_VALUE","subtype":"message","entityId":"m3","encryptedValue":"SEALED m"}
{"type":"RUN_FINISHED"}`, `[{"id":"r","role":"reasoning","content":"Hm.","encryptedValue":"SEALED r"},
{"id":"m1","role":"assistant","toolCalls":[{"id":"c","type":"function","function":{"name":"f","arguments":"{}"},"encryptedValue":"SEALED c"}]},
{"id":"m2","role":"tool","toolCallId":"c","content":"noon"},{"id":"m3","role":"assistant","content":"Noon.","encryptedValue":"SEALED m"}]`},

	"snapshots, and text after them": {"agui", `{"type":"TEXT_MESSAGE_CONTENT","messageId":"streamed","delta":"One."}
{"type":"MESSAGES_SNAPSHOT","messages":[{"id":"u","role":"user"},{"id":"stored","role":"assistant","content":"One."}]}
{"type":"MESSAGES_SNAPSHOT","messages":[{"id":"u","role":"user"},{"id":"stored","role":"assistant","content":"One.","encryptedValue":"SEALED"}]}
{"type":"TEXT_MESSAGE_CONTENT","messageId":"late","delta":"Two."}
{"type":"RUN_FINISHED"}`, `[{"id":"stored","role":"assistant","content":"One.","encryptedValue":"SEALED"},{"id":"late","role":"assistant","content":"Two."}]`},
}

func TestProviderStateGoesBackToItsIssuerAlone(t *testing.T) {
	t.Parallel()
	for name, c := range issued {
		t.Run(name, func(t *testing.T) {
			m := startModel(t, c.dialect, c.reply)
			if seen := m.turn(t, "issuer"); strings.Contains(seen, "SEALED") || !strings.Contains(seen, `"state":"done"`) {
				t.Errorf("the client saw\n%s", seen)
			}
			m.turn(t, "issuer")
			golden.SameJSON(t, m.replies(), c.want)
			if m.turn(t, "other"); strings.Contains(m.replies(), "SEALED") {
				t.Error("another upstream got the state")
			}
		})
	}
}

func TestAPausedTurnGoesOnUpToALimit(t *testing.T) {
	t.Parallel()
	reply := func(reason, blocks string) string {
		return `{"type":"message","usage":{"input_tokens":10,"output_tokens":1},"stop_reason":"` + reason + `","content":[` + blocks + `]}`
	}
	m := startModel(t, "anthropic", reply("pause_turn", searchUse), reply("end_turn", searchResult+`,{"type":"text","text":"At six."}`))
	if seen := m.turn(t, "issuer"); !strings.Contains(seen, "At six.") || !strings.Contains(seen, `"input":20,"output":2`) || strings.Contains(seen, "paused") {
		t.Errorf("the client saw\n%s", seen)
	}
	golden.SameJSON(t, string(translators.Get([]byte(m.agent.Requests()[1].Body), "messages", "1")), `{"role":"assistant","content":[`+searchUse+`]}`)

	again := reply("pause_turn", `{"type":"text","text":"Wait."}`)
	m = startModel(t, "anthropic", again, again, again, again, again, again, again)
	if seen := m.turn(t, "issuer"); !strings.Contains(seen, `"status":"paused"`) || len(m.agent.Requests()) != 6 {
		t.Errorf("after %d requests the client saw\n%s", len(m.agent.Requests()), seen)
	}
}
