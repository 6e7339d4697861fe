package anthropic

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/upstreamtest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/mapping"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var model = upstreamtest.Model{New: New, Table: mapping.BuiltIn("anthropic"), Answer: webtest.Body("text/event-stream", "event: message_stop\ndata: {\"type\":\"message_stop\"}\n\n")}

func TestHistoryFollowsTheRules(t *testing.T) {
	call := model.Ask(t, core.Turn{},
		event.Message{Role: "assistant", Text: "Welcome. "},
		event.Message{Role: "system", Text: "Be brief."},
		event.Message{Role: "user", Text: " "},
		event.Message{Role: "assistant", Reasoning: "Unsigned.", Calls: []event.Call{{ID: "srvtoolu_1", Name: "find", Args: "[1]"}}},
		event.Message{Role: "user", Text: "And?", Files: []event.File{
			{Mime: "image/png", Data: []byte{0x89}}, {Name: "b.pdf", URL: "https://example.com/b"}, {Name: "c.csv", URL: "data:text/csv,a%2Cb"},
		}},
	)
	if call.Err != nil || call.Path != "/v1/messages" || call.Header.Get("Anthropic-Version") != "2023-06-01" {
		t.Errorf("path %s, headers %v, error %v", call.Path, call.Header, call.Err)
	}
	golden.SameJSON(t, call.Body, `{"model":"small","stream":true,"max_tokens":8192,"system":[{"type":"text","text":"Be brief."}],"messages":[
		{"role":"user","content":[{"type":"text","text":"(no message)"}]},
		{"role":"assistant","content":[{"type":"text","text":"Welcome."}]},
		{"role":"user","content":[{"type":"text","text":"(no message)"}]},
		{"role":"assistant","content":[{"type":"tool_use","id":"toolu_srv_1","name":"find","input":{"value":[1]}}]},
		{"role":"user","content":[
			{"type":"tool_result","tool_use_id":"toolu_srv_1","content":"The call has no result.","is_error":true},
			{"type":"image","source":{"type":"base64","media_type":"image/png","data":"iQ=="}},
			{"type":"document","title":"b.pdf","source":{"type":"url","url":"https://example.com/b"}},
			{"type":"document","title":"c.csv","source":{"type":"text","media_type":"text/plain","data":"a,b"}},
			{"type":"text","text":"And?"}]}]}`)
}

func TestAnOverlayAndHeadersSetTheRest(t *testing.T) {
	overlay := filepath.Join(t.TempDir(), "thinking.yaml")
	if err := os.WriteFile(overlay, []byte("dialect: anthropic\nrequest: {json: {max_tokens: 9000, thinking: {type: adaptive}}}\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	tables, err := mapping.Load(overlay)
	if err != nil {
		t.Fatal(err)
	}
	tuned := model
	tuned.Table, tuned.Headers = tables.Table("anthropic"), map[string]string{"x-api-key": "k", "anthropic-version": "2026-10-21"}
	call := tuned.Ask(t, core.Turn{Agent: "big"}, event.Message{Role: "user", Text: "Hi"})
	if call.Header.Get("X-Api-Key") != "k" || call.Header.Get("Anthropic-Version") != "2026-10-21" {
		t.Errorf("headers %v", call.Header)
	}
	golden.SameJSON(t, call.Body, `{"model":"big","stream":true,"max_tokens":9000,"thinking":{"type":"adaptive"},
		"messages":[{"role":"user","content":[{"type":"text","text":"Hi"}]}]}`)
}

func TestAnUnreadableFileIsRefused(t *testing.T) {
	call := model.Ask(t, core.Turn{Files: []event.File{{Name: "a.zip", Data: []byte("PK\x03\x04\x00")}}})
	if core.CodeOf(call.Err) != core.CodeUnsupported || call.Path != "" {
		t.Errorf("error %v, request to %q", call.Err, call.Path)
	}
}

func TestARecordStandsForItsMessagesThoughAResultLiesBetweenThem(t *testing.T) {
	const thinking, first, words = `{"type":"thinking","thinking":"Hm.","signature":"s"}`, `{"type":"tool_use","id":"a","name":"f","input":{}}`, `{"type":"text","text":"And"}`
	record := event.ProviderState{Upstream: "main", Verbatim: true, Data: []byte(`[` + thinking + `,` + first + `,` + words + `,{"type":"tool_use","id":"b","name":"f","input":{}}]`)}
	var r request
	r.addAll([]event.Message{
		{Role: event.RoleUser, Text: "hi"},
		{Role: event.RoleAssistant, Calls: []event.Call{{ID: "a", Name: "f"}}, Provider: []event.ProviderState{record}},
		{Role: event.RoleTool, CallID: "a", Text: "1"},
		{Role: event.RoleAssistant, Text: "And", Calls: []event.Call{{ID: "b_4_1", Name: "f"}}, Provider: []event.ProviderState{{Upstream: "main", Verbatim: true}}},
		{Role: event.RoleTool, CallID: "b_4_1", Text: "2"},
	}, "main")
	got, _ := json.Marshal(r.Messages[1:])
	golden.SameJSON(t, string(got), `[{"role":"assistant","content":[`+thinking+`,`+first+`,`+words+`,{"type":"tool_use","id":"b_4_1","name":"f","input":{}}]},
		{"role":"user","content":[{"type":"tool_result","tool_use_id":"a","content":"1"},{"type":"tool_result","tool_use_id":"b_4_1","content":"2"}]}]`)
}
