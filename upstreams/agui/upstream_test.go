package agui_test

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
	"github.com/dragoman/dragoman/upstreams/agui"
)

func TestMain(m *testing.M) { leaks.Main(m) }

const finished = `{"type":"RUN_FINISHED"}`

var busy = webtest.Status(http.StatusConflict)

// sink shows each event to a function.
type sink struct {
	core.Sink
	see func(*event.Event)
}

func (s sink) Event(e *event.Event) { s.see(e.Clone()) }
func (sink) Flush()                 {}

// trial is one turn against an agent that gives its responses in order.
type trial struct {
	kap        bool
	turn       core.Turn
	transcript []event.Message
	answer     core.Answer
	see        func(*event.Event)
}

func (tr trial) run(ctx context.Context, t *testing.T, responses ...http.HandlerFunc) (bodies [][]byte, err error) {
	t.Helper()
	agent := webtest.StartAgent(t, responses...)
	upstream, link := tr.start(t, agent.URL)
	answer := tr.answer
	events := sink{see: func(e *event.Event) {
		if tr.see != nil {
			tr.see(e)
		}
		if e.Kind == event.Prompt {
			answer.Prompt, answer.Question = e.Text(event.FieldID), e
		}
	}}
	for err = link.Read(ctx, events); errors.Is(err, core.ErrParked); err = link.Read(ctx, events) {
		if err := link.(core.Answerer).Answer(ctx, []core.Answer{answer}); !errors.Is(err, core.ErrParked) {
			t.Errorf("a link that has closed took an answer: %v", err)
		}
		if link, err = upstream.(core.Parker).Unpark(ctx, &tr.turn, link.Handle()); err == nil {
			err = link.(core.Answerer).Answer(ctx, []core.Answer{answer})
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, request := range agent.Requests() {
		if accept := request.Header.Get("Accept"); accept != "text/event-stream" {
			t.Errorf("Accept is %q, for which the official encoder may choose protobuf", accept)
		}
		bodies = append(bodies, []byte(request.Body))
	}
	if len(bodies) > len(responses) {
		t.Errorf("the agent got %d requests, want at most %d", len(bodies), len(responses))
	}
	return bodies, err
}

func (tr *trial) start(t *testing.T, url string) (core.Upstream, core.Link) {
	t.Helper()
	client, err := remote.New(remote.Options{URL: url})
	if err != nil {
		t.Fatal(err)
	}
	build := agui.New
	if tr.kap {
		build = agui.NewKAP
	}
	upstream, err := build(upstreams.Options{Client: client, Table: mapping.BuiltIn("agui"), Reconnect: time.Minute})
	if err != nil || upstream.Traits().Files == tr.kap {
		t.Fatalf("%v, or the wrong traits", err)
	}
	tr.turn.Messages = func(context.Context) ([]event.Message, error) { return tr.transcript, nil }
	link, err := upstream.Start(t.Context(), &tr.turn)
	if err != nil {
		t.Fatal(err)
	}
	return upstream, link
}

func wantJSON(t *testing.T, got []byte, want string) {
	t.Helper()
	golden.SameJSON(t, string(got), want)
}

func withoutRunID(body []byte) []byte { return jsonscan.AppendWithout(nil, body, []string{"runId"}) }

func TestRequestCarriesTheWholeConversation(t *testing.T) {
	bodies, err := trial{
		turn: core.Turn{Session: "T", Agent: "writer", State: []byte(`{"n":1}`), Extra: []byte(`{"tools":[{"name":"paint"}],"forwardedProps":{"x":1}}`)},
		transcript: []event.Message{
			{Role: "system", Dialect: "agui", Raw: []byte(`{"id":"s","role":"system","content":"Be brief","mine":1}`)},
			{Role: "user", Text: "one"},
			{Role: "assistant", Reasoning: "only thought"},
			{Role: "assistant", Calls: []event.Call{{ID: "a", Name: "f"}, {ID: "b", Name: "g", Args: `{"q":1}`}}},
			{Role: "tool", CallID: "a", Text: "down", Failed: true},
			{Role: "user", Text: "two", Files: []event.File{{Name: "p.png", Mime: "image/png", Data: []byte{0, 255}}, {URL: "https://files.test/x"}}},
		},
	}.run(t.Context(), t, webtest.SSE(finished))
	if err != nil {
		t.Fatal(err)
	}
	const unfinished = `"The call did not finish: its turn ended first."`
	wantJSON(t, withoutRunID(bodies[0]), `{"threadId":"T","protocolVersion":"1.0","state":{"n":1},"tools":[{"name":"paint"}],"context":[],
		"forwardedProps":{"agent":"writer","x":1},"messages":[
		{"id":"s","role":"system","content":"Be brief","mine":1},
		{"id":"T-1","role":"user","content":"one"},
		{"id":"T-3","role":"assistant","toolCalls":[{"id":"a","type":"function","function":{"name":"f","arguments":"{}"}},
			{"id":"b","type":"function","function":{"name":"g","arguments":"{\"q\":1}"}}]},
		{"id":"T-4","role":"tool","toolCallId":"a","content":"down","error":"down"},
		{"id":"T-b","role":"tool","toolCallId":"b","content":`+unfinished+`,"error":`+unfinished+`},
		{"id":"T-5","role":"user","content":[{"type":"text","text":"two"},
			{"type":"image","source":{"type":"data","value":"AP8=","mimeType":"image/png"},"metadata":{"filename":"p.png"}},
			{"type":"document","source":{"type":"url","value":"https://files.test/x"}}]}]}`)
}

func TestKAPGetsOneMessage(t *testing.T) {
	bodies, err := trial{kap: true, turn: core.Turn{Session: "T", Prompt: "List my datasets"}}.run(t.Context(), t, webtest.SSE(finished))
	if err != nil {
		t.Fatal(err)
	}
	wantJSON(t, withoutRunID(bodies[0]), `{"message":"List my datasets","system_type":"adk","threadId":"T"}`)
}

func TestAnswersResumeTheRun(t *testing.T) {
	const approval, question = `"reason":"confirmation"`, `"reason":"input_required"`
	for _, c := range []struct {
		interrupt string
		answer    core.Answer
		want      string
	}{
		{approval, core.Reply("Yes!"), `"status":"resolved","payload":{"approved":true}`},
		{approval, core.Reply("yes, but not now"), `"status":"resolved","payload":{"approved":false,"comment":"yes, but not now"}`},
		{approval, core.Answer{Status: "timeout"}, `"status":"cancelled"`},
		{approval, core.Answer{Approved: true, Value: []byte(`{"approved":true,"edited":1}`)}, `"status":"resolved","payload":{"approved":true,"edited":1}`},
		{question, core.Answer{Text: "blue", Approved: true}, `"status":"resolved","payload":{"answer":"blue"}`},
		{question + `,"responseSchema":{"type":"string"}`, core.Answer{Text: "blue"}, `"status":"resolved","payload":"blue"`},
		{question + `,"responseSchema":{"type":"boolean"}`, core.Answer{Text: "maybe", Approved: true}, `"status":"resolved","payload":false`},
		{question + `,"responseSchema":{"type":"object","properties":{"n":{"type":"integer"}}}`, core.Answer{Text: "7"}, `"status":"resolved","payload":{"n":7}`},
	} {
		asks := webtest.SSE(`{"type":"RUN_FINISHED","outcome":{"type":"interrupt","interrupts":[{"id":"i",` + c.interrupt + `}]}}`)
		bodies, err := trial{answer: c.answer}.run(t.Context(), t, asks, webtest.SSE(finished))
		if err != nil {
			t.Fatal(err)
		}
		wantJSON(t, jsonscan.Get(bodies[1], "resume"), `[{"interruptId":"i",`+c.want+`}]`)
		same := func(name string) bool {
			return string(jsonscan.Get(bodies[0], name)) == string(jsonscan.Get(bodies[1], name))
		}
		if !same("threadId") || same("runId") {
			t.Errorf("a resume needs the same thread and a new run: %s", bodies)
		}
	}
}

func TestLangGraphIsResumedByCommandOnceItIsFree(t *testing.T) {
	asks := webtest.SSE(`{"type":"CUSTOM","name":"on_interrupt","value":"Which city?"}`, finished)
	current := func(context.Context) (json.RawMessage, error) { return []byte(`{"n":2}`), nil }
	bodies, err := trial{answer: core.Reply("Oslo"), turn: core.Turn{Session: "T", CurrentState: current}}.run(t.Context(), t, asks, busy, webtest.SSE(finished))
	if err != nil {
		t.Fatal(err)
	}
	wantJSON(t, withoutRunID(bodies[2]),
		`{"threadId":"T","protocolVersion":"1.0","state":{"n":2},"messages":[],"tools":[],"context":[],"forwardedProps":{"command":{"resume":"Oslo"}}}`)
}

func TestFailures(t *testing.T) {
	if _, err := (trial{}).run(t.Context(), t, webtest.SSE(`{"type":"RUN_STARTED"}`)); !errors.Is(err, upstreams.ErrEarlyEnd) {
		t.Errorf("a response without an ending gave %v", err)
	}
	_, err := trial{}.run(t.Context(), t, busy)
	if _, later := errors.AsType[*core.NotNow](err); !later || !strings.Contains(err.Error(), "409") {
		t.Errorf("a busy agent gave %v", err)
	}
}

func TestCancelClosesTheConnection(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	// The trial returns only when this handler has.
	_, err := trial{see: func(*event.Event) { cancel() }}.run(ctx, t, func(w http.ResponseWriter, r *http.Request) {
		webtest.SSE(`{"type":"TEXT_MESSAGE_CHUNK","messageId":"m","delta":"a"}`)(w, r)
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestAResumeBringsItsOwnStateAndTools(t *testing.T) {
	bodies, err := trial{
		turn:   core.Turn{State: []byte(`{"n":1}`), Extra: []byte(`{"tools":["old"],"context":["kept"]}`)},
		answer: core.Answer{Approved: true, State: []byte(`{"n":2}`), Extra: []byte(`{"tools":["new"]}`)},
	}.run(t.Context(), t, webtest.SSE(`{"type":"RUN_FINISHED","outcome":{"type":"interrupt","interrupts":[{"id":"i","reason":"confirmation"}]}}`), webtest.SSE(finished))
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{"state": `{"n":2}`, "tools": `["new"]`, "context": `["kept"]`} {
		wantJSON(t, jsonscan.Get(bodies[1], name), want)
	}
}
