package a2a_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/translators"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func play(stage *scripted.Stage) {
	switch stage.Turn.Prompt {
	case "ask":
		stage.Text(fmt.Sprint(stage.Ask("approval", "First?").Approved))
		stage.Text(fmt.Sprint(" ", stage.Ask("approval", "Second?").Approved))
	case "ask both":
		for _, id := range []string{"First?", "Second?"} {
			stage.Emit(event.New(event.Prompt).SetString(event.FieldID, id).SetString(event.FieldType, "approval").SetString(event.FieldMessage, id))
		}
		stage.Hang()
	case "hang":
		stage.Hang()
	default:
		stage.Text(stage.Turn.Prompt)
	}
	stage.Done()
}

type peer struct {
	t     *testing.T
	url   string
	token string
}

func start(t *testing.T, change func(*config.Config)) peer {
	cfg := config.Default()
	if change != nil {
		change(cfg)
	}
	agent := scripted.New(play)
	agent.Has.Files = false
	routes := []core.Route{agent.Route("main")}
	return peer{t: t, url: servertest.Start(t, server.Options{Config: cfg, Dialects: dialects.All(), Routes: routes}).URL}
}

func withUsers(cfg *config.Config) {
	cfg.Auth.Tokens = []config.Token{{Token: "alice", User: "alice"}, {Token: "bob", User: "bob"}}
}

func (p peer) post(body string, headers ...string) webtest.Reply {
	return webtest.Send(p.t, "POST", p.url+"/a2a/main", body, append(headers, "Authorization", "Bearer "+p.token)...)
}

func request(method, params string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":7,"method":%q,"params":{%s}}`, method, params)
}

func (p peer) call(method, params string) string { return p.post(request(method, params)).Body }

func message(text, members string) string {
	return fmt.Sprintf(`"message":{%s"messageId":"m","role":"ROLE_USER","parts":[{"text":%q}]}`, members, text)
}

func at(json, path string) string {
	return translators.Text(translators.Get([]byte(json), strings.Split(path, ".")...))
}

func (p peer) send(text, members string) (task string) {
	return at(p.call("SendMessage", message(text, members)), "result.task")
}

func idOf(task string) string   { return fmt.Sprintf(`"id":%q`, at(task, "id")) }
func toTask(task string) string { return fmt.Sprintf(`"taskId":%q,`, at(task, "id")) }

func want(t *testing.T, got string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if absent, negated := strings.CutPrefix(text, "!"); strings.Contains(got, absent) == negated {
			t.Errorf("want %s in %s", text, got)
		}
	}
}

func TestEachMistakeGetsTheProtocolsError(t *testing.T) {
	p := start(t, nil)
	ended, asking := p.send("hi", ""), p.send("ask", `"contextId":"busy",`)
	withPart := func(part string) string {
		return request("SendMessage", strings.Replace(message("", ""), `{"text":""}`, part, 1))
	}
	for body, code := range map[string]string{
		`{"jsonrpc":`: "-32700", `[]`: "-32600", `{"jsonrpc":"1.0","method":"GetTask"}`: "-32600", `{"jsonrpc":"2.0","method":"GetTask","id":{}}`: "-32600",
		request("Dance", ""): "-32601", request("SendMessage", ""): "-32602", request("GetTask", `"id":5`): "-32602",
		withPart(""): "-32602", withPart(`{"raw":"%"}`): "-32602", withPart(`{"raw":"aGk="}`): "-32005",
		request("GetTask", `"id":"none"`):                                                              "-32001",
		request("CancelTask", idOf(ended)):                                                             "-32002",
		request("tasks/pushNotificationConfig/set", ""):                                                "-32003",
		request("SubscribeToTask", idOf(ended)):                                                        "-32004",
		request("SendMessage", message("more", toTask(ended))):                                         "-32004",
		request("message/send", message("more", toTask(ended))):                                        "-32600",
		request("SendMessage", message("yes", `"contextId":"busy",`)):                                  "-32004",
		request("SendMessage", message("y", toTask(asking)+`"contextId":"x",`)):                        "-32602",
		request("agent/getAuthenticatedExtendedCard", ""):                                              "-32007",
		request("ListTasks", `"pageSize":101`):                                                         "-32602",
		request("ListTasks", `"pageToken":"x"`):                                                        "-32602",
		request("SendMessage", message("hi", "")+`,"configuration":{"taskPushNotificationConfig":{}}`): "-32003",
	} {
		if got := p.post(body); got.Status != 200 || at(got.Body, "error.code") != code {
			t.Errorf("%s: got %d %s, want %s", body, got.Status, got.Body, code)
		}
	}
	want(t, p.post(request("GetTask", idOf(ended)), "A2A-Version", "2.0").Body, `"id":7`, "-32009", "VERSION_NOT_SUPPORTED")
}

func TestEachAnswerContinuesTheTaskUpToItsNextQuestion(t *testing.T) {
	p := start(t, nil)
	task := p.send("ask", "")
	want(t, at(task, "status"), "INPUT_REQUIRED", "First?")
	first, rest, _ := strings.Cut(p.call("SendStreamingMessage", message("yes", toTask(task))), "\n")
	want(t, first, `"task"`, `"status":{"state":"TASK_STATE_WORKING"`, "!artifacts")
	want(t, rest, `"text":"true"`, "Second?", "!First?")
	task = p.send("yes, but not that", toTask(task))
	want(t, task, "COMPLETED", `"text":"true false"`)
	want(t, at(task, "history"), `"messageId":"m"`, "First?", `"text":"yes"`, "Second?")
	want(t, p.call("tasks/get", idOf(task)+`,"historyLength":1`), `"kind":"task"`, "but not that", "!Second?")
	want(t, p.call("GetTask", idOf(task)+`,"history_length":0`), "COMPLETED", "!history")
	want(t, p.call("tasks/resubscribe", idOf(task)), `"state":"completed"`, `"text":"true false"`)
}

func TestATaskShowsTheQuestionThatAnAnswerWouldSettle(t *testing.T) {
	p := start(t, nil)
	task := p.send("ask both", "")
	for !strings.Contains(task, "Second?") && !t.Failed() {
		task = at(p.call("GetTask", idOf(task)), "result")
		want(t, at(task, "status"), "First?")
	}
	want(t, at(p.send("no", toTask(task)), "status"), "Second?")
}

func TestATaskIsUnknownToOthers(t *testing.T) {
	alice := start(t, withUsers)
	bob := alice
	alice.token, bob.token = "alice", "bob"
	task := alice.send("ask", `"contextId":"c",`)
	for method, params := range map[string]string{"CancelTask": idOf(task), "SubscribeToTask": idOf(task), "SendMessage": message("yes", toTask(task))} {
		want(t, bob.call(method, params), "-32001")
	}
	want(t, bob.call("ListTasks", `"contextId":"c"`), `"tasks":[]`)
	want(t, bob.call("ListTasks", ""), `"tasks":[]`)
	want(t, at(alice.call("GetTask", idOf(task)), "result.status"), "First?")
}

func TestAListIsFilteredAndPaged(t *testing.T) {
	p := start(t, nil)
	oldest, newer, asking := p.send("a", `"contextId":"c",`), p.send("b", `"contextId":"c",`), p.send("ask", "")
	page := p.call("ListTasks", `"pageSize":2`)
	want(t, page, `"totalSize":3`, idOf(asking), idOf(newer), "!"+idOf(oldest), "!artifacts")
	page = p.call("ListTasks", fmt.Sprintf(`"pageToken":%q,"includeArtifacts":true`, at(page, "result.nextPageToken")))
	want(t, page, idOf(oldest), `"text":"a"`, `"pageSize":1`, `"nextPageToken":""`)
	want(t, p.call("ListTasks", `"status":"TASK_STATE_INPUT_REQUIRED"`), `"totalSize":1`, idOf(asking))
	want(t, p.call("ListTasks", `"contextId":"c"`), `"totalSize":2`)
	want(t, p.call("ListTasks", `"statusTimestampAfter":"2999-01-01T00:00:00Z"`), `"totalSize":0`)
}

func TestOnlyCallsThatWaitCountAsStreams(t *testing.T) {
	p := start(t, func(cfg *config.Config) { withUsers(cfg); cfg.Limits.StreamsPerUser = 1 })
	p.token = "alice"
	task := at(p.call("SendMessage", message("hang", "")+`,"configuration":{"returnImmediately":true}`), "result.task")
	replies := make(chan webtest.Reply)
	for range 2 {
		go func() { replies <- p.post(request("SubscribeToTask", idOf(task))) }()
	}
	if refused := <-replies; refused.Status != 429 {
		t.Errorf("got %+v", refused)
	}
	want(t, p.call("CancelTask", idOf(task)), "CANCELED")
	want(t, (<-replies).Body, "CANCELED")
}

func TestTheCardIsTruthful(t *testing.T) {
	card := func(change func(*config.Config), headers ...string) string {
		p := start(t, func(cfg *config.Config) {
			cfg.Upstreams = []config.Upstream{{Name: "a b", Dialect: "koder", URL: "http://127.0.0.1:1", Description: "Sells", Skills: []config.Skill{{ID: "quote"}}}}
			change(cfg)
		})
		headers = append(headers, "X-Forwarded-Proto", "https", "X-Forwarded-Host", "forged.example, lb.example")
		return strings.ReplaceAll(webtest.Send(t, "GET", p.url+"/.well-known/agent-card.json", "", headers...).Body, p.url, "SELF")
	}
	want(t, card(func(*config.Config) {}), `"url":"SELF/a2a/a%20b/"`, `"description":"Sells"`, `"id":"quote"`, `"protocolVersion":"0.3.0"`, "!security", "!example")
	want(t, card(func(cfg *config.Config) { cfg.TrustedProxies = []string{"127.0.0.1"} }), `"url":"https://lb.example/a2a/a%20b/"`)
	want(t, card(func(cfg *config.Config) { cfg.PublicURL = "https://ai.example/in/" }), `"url":"https://ai.example/in/a2a/a%20b/"`)
	want(t, card(withUsers), `"type":"http"`, "!httpAuthSecurityScheme")
	want(t, card(withUsers, "A2A-Version", "1.0"), "httpAuthSecurityScheme", "!preferredTransport")
}

func TestTheRoutesWorkBesideAUsersOwnAgentNamedA2A(t *testing.T) {
	file := filepath.Join(t.TempDir(), "own.yaml")
	if err := os.WriteFile(file, []byte("dialect: a2a\nrequest: {json: {q: $message}}\ndecode: [{emit: text, set: {text: $t}}]\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	p := start(t, func(cfg *config.Config) { cfg.Mappings = []string{file} })
	want(t, p.send("hello", ""), "COMPLETED", `"artifactId":"answer","parts":[{"text":"hello"}]`)
}

func TestAnUpstreamHasNoCardForThoseWhoMayNotUseIt(t *testing.T) {
	p := start(t, func(cfg *config.Config) {
		withUsers(cfg)
		cfg.Upstreams = []config.Upstream{{Name: "payroll", Dialect: "koder", URL: "http://127.0.0.1:1", Allow: config.Allow{Users: []string{"alice"}}}}
	})
	for token, allowed := range map[string]bool{"alice": true, "bob": false, "": false} {
		var headers []string
		if token != "" {
			headers = []string{"Authorization", "Bearer " + token}
		}
		for _, base := range []string{"", "/a2a/payroll"} {
			got := webtest.Send(t, "GET", p.url+base+"/.well-known/agent-card.json", "", headers...)
			if (at(got.Body, "name") == "payroll") != allowed || (got.Status == 404) != (!allowed && base != "") {
				t.Errorf("%q at %q got %d %s", token, base, got.Status, got.Body)
			}
		}
	}
	if got := webtest.Send(t, "POST", p.url+"/a2a/payroll", request("SendMessage", message("hi", "")), "Authorization", "Bearer bob"); got.Status != 404 {
		t.Errorf("got %d %s", got.Status, got.Body)
	}
}
