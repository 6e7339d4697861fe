package a2a_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/store/memory"
	"github.com/dragoman/dragoman/translators"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// agent answers each call with the next of its replies: members of a response, streamed if there are several.
// Its card and replies have the quirks of real A2A servers, so no shared agent can stand in.
type agent struct {
	url     string
	mu      sync.Mutex
	replies [][]string
	// calls has the path and the method of each, and bodies all that was sent.
	calls, bodies []string
}

const streamingCard = `{"capabilities":{"streaming":true},"supportedInterfaces":[{"url":"SELF/base/rpc","protocolBinding":"JSONRPC","protocolVersion":"1.0"}]}`

func startAgent(t *testing.T, card string, replies ...[]string) *agent {
	a := &agent{replies: replies}
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			if r.URL.Path != "/base/.well-known/agent-card.json" || card == "" {
				w.WriteHeader(http.StatusNotFound)
			}
			fmt.Fprint(w, strings.ReplaceAll(card, "SELF", "http://"+r.Host))
			return
		}
		body, _ := io.ReadAll(r.Body)
		a.mu.Lock()
		defer a.mu.Unlock()
		a.calls, a.bodies = append(a.calls, r.URL.Path+" "+translators.Text(translators.Get(body, "method"))), append(a.bodies, string(body))
		if len(a.replies) == 0 {
			w.WriteHeader(http.StatusGone)
			return
		}
		format := "{%s}"
		if len(a.replies[0]) > 1 {
			format = "data: {%s}\n\n"
			w.Header().Set("Content-Type", "text/event-stream")
		}
		for _, member := range a.replies[0] {
			fmt.Fprintf(w, format, `"jsonrpc":"2.0","id":1,`+member)
		}
		a.replies = a.replies[1:]
	}))
	t.Cleanup(s.Close)
	a.url = s.URL + "/base"
	return a
}

func (a *agent) want(t *testing.T, calls string, inLast ...string) {
	t.Helper()
	a.mu.Lock()
	defer a.mu.Unlock()
	if got := strings.ReplaceAll(strings.Join(a.calls, ", "), "/base/rpc ", ""); got != calls {
		t.Fatalf("the agent got %q, want %q", got, calls)
	}
	for _, text := range inLast {
		if last := a.bodies[len(a.bodies)-1]; !strings.Contains(last, text) {
			t.Errorf("%s lacks %s", last, text)
		}
	}
}

func (a *agent) front(t *testing.T, o server.Options) *servertest.Proxy {
	o.Dialects, o.Config = dialects.All(), servertest.Config(t, "a2a="+a.url)
	return servertest.Start(t, o)
}

func (a *agent) turn(t *testing.T) (string, error) {
	c := client.New(client.Options{URL: a.front(t, server.Options{}).URL, Dialect: client.Koder})
	defer c.Close()
	_, text, err := c.Turn(t.Context(), "", "go")
	return text, err
}

func task(state, text string) string {
	return fmt.Sprintf(`"result":{"id":"t/1","contextId":"c 1","status":{"state":%q},"artifacts":[{"artifactId":"a","parts":[{"text":%q}]}]}`, state, text)
}

func chunk(text string) string {
	return fmt.Sprintf(`"result":{"artifactUpdate":{"taskId":"t/1","append":true,"artifact":{"artifactId":"a","parts":[{"text":%q}]}}}`, text)
}

func refusal(code int) []string {
	return []string{fmt.Sprintf(`"error":{"code":%d,"message":"not so"}`, code)}
}

var (
	cut      = []string{task("working", ""), chunk("It ")}
	finished = []string{task("completed", "It is cold")}
)

func TestATaskIsFollowedToItsEndAndNeverSentTwice(t *testing.T) {
	for calls, replies := range map[string][][]string{
		"SendStreamingMessage, SubscribeToTask":                   {cut, {task("working", "It is"), chunk(" cold"), finished[0]}},
		"SendStreamingMessage, SubscribeToTask, GetTask, GetTask": {cut, refusal(-32004), {task("working", "It is")}, finished},
		"SendStreamingMessage, SendMessage, GetTask":              {refusal(-32004), {task("working", "It")}, finished},
	} {
		t.Run(calls, func(t *testing.T) {
			a := startAgent(t, streamingCard, replies...)
			if text, err := a.turn(t); text != "It is cold" || err != nil {
				t.Errorf("got %q, %v", text, err)
			}
			a.want(t, calls, `"id":"t/1"`)
		})
	}
}

func TestAFailureNamesItsCause(t *testing.T) {
	for want, a := range map[string]*agent{
		"no agent card":            startAgent(t, ""),
		"no JSON-RPC endpoint":     startAgent(t, `{"url":"SELF","preferredTransport":"GRPC"}`),
		"not so":                   startAgent(t, streamingCard, refusal(-32602)),
		"its reply is none":        startAgent(t, streamingCard, cut, []string{`"result":null`}, []string{`"result":null`}),
		"no longer knows the task": startAgent(t, streamingCard, cut, refusal(-32001), refusal(-32001)),
	} {
		if _, err := a.turn(t); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOnlyTheConfiguredServerIsCalled(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("the other server got %s", r.URL) }))
	defer other.Close()
	for named, path := range map[string]string{other.URL + "/base/v1": "/base/v1", other.URL + "/v1/": "/base/v1/", other.URL: "/base/", "SELF/v1": "/v1"} {
		a := startAgent(t, `{"url":"`+named+`"}`, finished)
		if text, err := a.turn(t); text != "It is cold" || err != nil {
			t.Errorf("%s: got %q, %v", named, text, err)
		}
		a.want(t, path+" message/send", `"blocking":false`, `"role":"user"`)
	}
}

func send(t *testing.T, proxy *servertest.Proxy, members string) (task []byte) {
	body := `{"jsonrpc":"2.0","id":1,"method":"SendMessage","params":{"message":{"messageId":"m","role":"ROLE_USER",` + members + "}}}"
	return translators.Get([]byte(webtest.Send(t, "POST", proxy.URL+"/a2a/a2a/", body).Body), "result", "task")
}

func TestAQuestionOutlivesARestart(t *testing.T) {
	asking := task("input-required", "Booking.")
	a := startAgent(t, streamingCard, []string{asking}, []string{asking}, []string{asking, chunk("To Oslo."), task("completed", "Booking.To Oslo.")})
	store := memory.New()
	first := a.front(t, server.Options{Store: store.Join()})
	id := translators.Get(send(t, first, `"parts":[{"text":"Book"}]`), "id")
	first.Stop()
	got := send(t, a.front(t, server.Options{Store: store.Join()}), `"taskId":`+string(id)+`,"parts":[{"text":"Oslo"}]`)
	if text := translators.Text(translators.Get(got, "artifacts", "0", "parts", "0", "text")); text != "Booking.\n\nTo Oslo." {
		t.Errorf("got %s", got)
	}
	a.want(t, "SendStreamingMessage, GetTask, SendStreamingMessage", `"contextId":"c 1","taskId":"t/1"`, `"text":"Oslo"`)
}

func TestAnApprovalOfAnotherProxyIsAnsweredByItsID(t *testing.T) {
	asking := `"result":{"id":"t","status":{"state":"input-required","message":{"messageId":"q","parts":[{"text":"Delete? Say yes."},` +
		`{"data":{"name":"dragoman.prompt","value":{"id":"p","type":"approval","message":"Delete?"}}}]}}}`
	a := startAgent(t, streamingCard, []string{asking}, []string{asking}, finished)
	proxy := a.front(t, server.Options{})
	id := translators.Get(send(t, proxy, `"parts":[{"text":"Tidy up"}]`), "id")
	send(t, proxy, `"taskId":`+string(id)+`,"parts":[{"text":"yes, later"}]`)
	a.want(t, "SendStreamingMessage, GetTask, SendStreamingMessage", `{"text":"no"}`, `{"id":"p","approved":false,"text":"yes, later"}`)
}

func TestPartsPassFromAnA2AClient(t *testing.T) {
	const parts = `[{"text":"Sum"},{"data":{"rows":[1,2]}},{"raw":"aGk=","filename":"a.txt","mediaType":"text/plain"},{"url":"https://example.com/b.png","filename":"b.png","mediaType":"image/png"}]`
	a := startAgent(t, streamingCard, finished)
	if got := send(t, a.front(t, server.Options{}), `"metadata":{"k":1},"parts":`+parts); !json.Valid(got) {
		t.Fatalf("got %s", got)
	}
	a.want(t, "SendStreamingMessage", parts, `"metadata":{"k":1}`, `"messageId":"m.`)
}
