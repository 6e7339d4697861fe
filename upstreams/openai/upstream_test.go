package openai

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/upstreamtest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/upstreams"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var table = mapping.BuiltIn("openai")

func answering(chunks ...string) upstreamtest.Model {
	return upstreamtest.Model{New: New, Table: table, Answer: webtest.SSE(chunks...)}
}

func TestAnyFormOfURL(t *testing.T) {
	for base, want := range map[string]string{
		"": "/v1/chat/completions", "/v1/": "/v1/chat/completions", "/llm": "/llm/v1/chat/completions",
		"/v1beta/openai": "/v1beta/openai/chat/completions", "/x/chat/completions?api-version=1": "/x/chat/completions?api-version=1",
	} {
		model := answering("[DONE]")
		model.Base = base
		if call := model.Ask(t, core.Turn{}); call.Path != want || call.Err != nil {
			t.Errorf("%q reached %q, error %v", base, call.Path, call.Err)
		}
	}
}

func TestHistoryIsValidForStrictServers(t *testing.T) {
	call := answering("[DONE]").Ask(t, core.Turn{Agent: "big", Extra: []byte(`{"seed":7,"stream":false}`)},
		event.Message{Role: "developer", Text: "Be brief."},
		event.Message{Role: "user", Text: "Go"},
		event.Message{Role: "assistant", Reasoning: "Only a thought."},
		event.Message{Role: "assistant", Text: "One."},
		event.Message{Role: "assistant", Text: "Two.", Calls: []event.Call{{ID: "a", Name: "find", Args: "{"}, {ID: "b", Name: "fs.read"}}},
		event.Message{Role: "tool", CallID: "orphan", Text: "lost"},
		event.Message{Role: "user", Text: "And?"},
		event.Message{Role: "tool", CallID: "a", Text: "late"},
		event.Message{Role: "user", Files: []event.File{
			{Name: "a.png", Data: []byte{0x89}}, {URL: "https://example.com/b.jpg"}, {Name: "c.pdf", URL: "data:application/pdf;base64,JVBERg=="},
			{Name: "d.txt", Data: []byte("words")}, {Mime: "audio/wav", Data: []byte{1}}, {Name: "e.zip", URL: "https://example.com/e"},
		}},
	)
	golden.SameJSON(t, call.Body, `{"model":"big","stream":true,"stream_options":{"include_usage":true},"seed":7,"messages":[
		{"role":"system","content":"Be brief."},
		{"role":"user","content":"Go"},
		{"role":"assistant","content":"One.\n\nTwo.","tool_calls":[
			{"id":"a","type":"function","function":{"name":"find","arguments":"{\"value\":\"{\"}"}},
			{"id":"b","type":"function","function":{"name":"fs_read_3f5ed6d0","arguments":"{}"}}]},
		{"role":"tool","tool_call_id":"a","content":"late"},
		{"role":"tool","tool_call_id":"b","content":"The call has no result."},
		{"role":"user","content":[
			{"type":"text","text":"And?"},
			{"type":"image_url","image_url":{"url":"data:image/png;base64,iQ=="}},
			{"type":"image_url","image_url":{"url":"https://example.com/b.jpg"}},
			{"type":"file","file":{"filename":"c.pdf","file_data":"data:application/pdf;base64,JVBERg=="}},
			{"type":"text","text":"[Attachment: d.txt]\nwords"},
			{"type":"input_audio","input_audio":{"data":"AQ==","format":"wav"}},
			{"type":"text","text":"[Attachment: e.zip https://example.com/e]"}]}]}`)
}

func TestAClientsOwnMessagePassesThrough(t *testing.T) {
	const own = `{"role":"user","name":"ann","content":"Hi"}`
	call := answering("[DONE]").Ask(t, core.Turn{}, event.Message{Role: "user", Text: "Hi", Dialect: "openai", Raw: []byte(own)})
	golden.SameJSON(t, call.Body, `{"model":"small","stream":true,"stream_options":{"include_usage":true},"messages":[`+own+`]}`)
}

func TestAStreamWithoutAnEndingFails(t *testing.T) {
	if call := answering(`{"choices":[{"delta":{"content":"Half"}}]}`).Ask(t, core.Turn{}); !errors.Is(call.Err, upstreams.ErrEarlyEnd) {
		t.Errorf("error %v", call.Err)
	}
}

func TestAnotherProxysPromptIsText(t *testing.T) {
	call := answering(`{"choices":[{"delta":{"content":"Run it?"}}],"dragoman":{"name":"dragoman.prompt","value":{"id":"p"}}}`, "[DONE]").Ask(t, core.Turn{})
	if !slices.Equal(call.Kinds, []event.Kind{event.Text, event.Done}) {
		t.Errorf("events %v", call.Kinds)
	}
}

func TestARateLimitMeansLater(t *testing.T) {
	call := upstreamtest.Model{New: New, Table: table, Answer: func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3")
		http.Error(w, `{"error":{"message":"Slow down"}}`, http.StatusTooManyRequests)
	}}.Ask(t, core.Turn{})
	if later, ok := errors.AsType[*core.NotNow](call.Err); !ok || later.After != 3*time.Second || !strings.Contains(later.Error(), "Slow down") {
		t.Errorf("error %v", call.Err)
	}
}

func TestCallsThatAPageSplitGoBackTogetherAndItsToolsAreOffered(t *testing.T) {
	model := upstreamtest.Model{New: New, Table: mapping.BuiltIn("openai"), Answer: func(http.ResponseWriter, *http.Request) {}}
	body := []byte(model.Ask(t, core.Turn{Tools: []core.Tool{{Name: "f", Description: "Finds"}}},
		event.Message{Role: event.RoleAssistant, Calls: []event.Call{{ID: "a", Name: "f"}}},
		event.Message{Role: event.RoleAssistant, Calls: []event.Call{{ID: "b", Name: "f"}}},
		event.Message{Role: event.RoleTool, CallID: "a"}, event.Message{Role: event.RoleTool, CallID: "b"},
	).Body)
	if got := translators.Get(body, "messages", "0", "tool_calls", "1", "id"); string(got) != `"b"` {
		t.Errorf("the calls are apart in %s", body)
	}
	golden.SameJSON(t, string(translators.Get(body, "tools")), `[{"type":"function","function":{"name":"f","description":"Finds"}}]`)
}
