package koder_test

import (
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/sim/scripted"
)

func TestBusySessionAndCancel(t *testing.T) {
	c := serve(t, (*scripted.Stage).Hang)
	const body = `{"prompt":"go","session_id":"mine"}`
	first := c.post(http.StatusCreated, "", body)
	equal(t, "session", first.Session, "mine")
	equal(t, "active run", c.post(http.StatusConflict, "", body).Active, first.Run)
	run := "/" + first.Run
	status := c.call(http.MethodGet, run, "")
	equal(t, "status", status.State+" "+status.Replay, "running /v1/agent/runs"+run+"/replay")
	live := c.watch(run + "/stream")
	live.until("running")
	equal(t, "replay of a live run", statesOf(c.watch(run+"/replay").until("")), "running")
	for range 2 {
		equal(t, "state", c.post(http.StatusOK, run+"/cancel", "").State, "aborted")
	}
	equal(t, "states", statesOf(live.until("")), "running aborted")
	c.post(http.StatusConflict, run+"/redirect", `{"text":"late"}`)
	c.post(http.StatusCreated, "", body)
}

func TestPauseResumeRedirect(t *testing.T) {
	finish := make(chan struct{})
	c := serve(t, func(s *scripted.Stage) {
		s.Text(s.Steered())
		s.Await(finish)
		s.Done()
	})
	run := c.start()
	c.post(http.StatusOK, run+"/pause", "")
	equal(t, "state", c.call(http.MethodGet, run, "").State, "paused")
	c.post(http.StatusOK, run+"/resume", "")
	c.post(http.StatusBadRequest, run+"/redirect", `{"text":" "}`)
	c.post(http.StatusOK, run+"/redirect", `{"text":"left"}`)
	close(finish)
	events := c.watch(run + "/stream").until("")
	equal(t, "states", statesOf(events), "running paused running redirecting running done")
	equal(t, "text", textOf(events), "left")
}

func TestQuestions(t *testing.T) {
	for body, want := range map[string]string{
		``: `true  `, `{"approved":false}`: `false  `, `{"answer":"blue"}`: `false blue `, `{"answer":{"n":1}}`: `false {"n":1} {"n":1}`,
		`{}`: `true  `, `{"answer":"no"}`: `false no `, `{"answer":"Yes"}`: `true Yes `, `{"answer":null}`: `false  `,
		`{"approved":true,"answer":"blue","note":1}`: `true blue `,
	} {
		c := serve(t, func(s *scripted.Stage) {
			answer := s.Ask("approval", "Paint it?")
			s.Text(fmt.Sprintf("%v %s %s", answer.Approved, answer.Text, answer.Value))
			s.Done()
		})
		run := c.start()
		live := c.watch(run + "/stream")
		if asked := live.until("awaiting_approval"); !strings.Contains(fmt.Sprint(asked[1].Payload["plan"]), "title:Paint it?") {
			t.Errorf("the proposal lacks the question: %+v", asked)
		}
		equal(t, "state", c.call(http.MethodGet, run, "").State, "awaiting_approval")
		c.post(http.StatusConflict, run+"/approve_plan", `{"plan_id":"another"}`)
		for _, unclear := range []string{`{"approve":false}`, `{"answer":"yes","ok":false}`, `{"approved":null}`, `{"approved":"no"}`} {
			c.post(http.StatusBadRequest, run+"/approve_plan", unclear)
		}
		c.post(http.StatusOK, run+"/approve_plan", body)
		c.post(http.StatusConflict, run+"/approve_plan", body)
		equal(t, "states", statesOf(live.until("")), "running awaiting_approval running done")
		equal(t, "answer", textOf(live.events), want)
	}
}

func TestPlanningGate(t *testing.T) {
	c := serve(t, fullTurn)
	run := "/" + c.post(http.StatusCreated, "", `{"prompt":"go","planning_gate":"required"}`).Run
	live := c.watch(run + "/stream")
	live.until("awaiting_approval")
	c.post(http.StatusOK, run+"/approve_plan", "")
	equal(t, "required", statesOf(live.until("")), "planning awaiting_approval running done")
	run = "/" + c.post(http.StatusCreated, "", `{"prompt":"go","planning_gate":"preview"}`).Run
	equal(t, "preview", statesOf(c.watch(run+"/stream").until("")), "planning running done")
}

func TestAttachments(t *testing.T) {
	c := serve(t, func(s *scripted.Stage) {
		for _, f := range s.Turn.Files {
			s.Text(fmt.Sprintf("%s %s %x%s;", f.Name, f.Mime, f.Data, f.URL))
		}
		s.Done()
	})
	run := c.post(http.StatusCreated, "", `{"attachments":[{"name":"a","mime":"x/y","data":"+/8="},{"filename":"b.png","base64":"-_8"},
		{"url":"data:a/b;base64,AA=="},{"name":"d","url":"kdrive://d"},{"name":"e","data":""}]}`).Run
	equal(t, "files", textOf(c.watch("/"+run+"/stream").until("")),
		"a x/y fbff;b.png image/png fbff;attachment-3 a/b 00;d application/octet-stream kdrive://d;e application/octet-stream ;")
}

func TestBadRequestsNameTheCause(t *testing.T) {
	c := serve(t, fullTurn)
	for body, cause := range map[string]string{
		`{}`: "prompt", `{"prompt":`: "JSON", `{"prompt":"a","planning_gate":"maybe"}`: "planning_gate",
		`{"attachments":[{"data":"!"}]}`: "base64", `{"attachments":[{"name":"a"}]}`: "attachments[0]", `{"attachments":[{"url":"a"}]}`: "absolute",
	} {
		if got := c.post(http.StatusBadRequest, "", body).Error; !strings.Contains(got.Message, cause) || got.Code == "" {
			t.Errorf("%s: %+v does not name %q", body, got, cause)
		}
	}
	equal(t, "bad cursor", c.call(http.MethodGet, c.start()+"/stream", "", "Last-Event-ID", "-1").status, http.StatusBadRequest)
	gone := c.call(http.MethodGet, "/expired/stream", "", "Last-Event-ID", "7")
	equal(t, "old cursor", fmt.Sprint(gone.status, " ", gone.Error.Code), "404 KAI-STREAM-CONN-0002")
}

func TestRunsBelongToTheirUser(t *testing.T) {
	c := serve(t, fullTurn, withUsers)
	c.post(http.StatusUnauthorized, "", `{"prompt":"go"}`)
	run := c.start("Authorization", "Bearer ann-token")
	for _, route := range []string{"GET ", "GET /stream", "GET /replay", "POST /cancel", "POST /pause", "POST /resume", "POST /redirect", "POST /approve_plan"} {
		method, suffix, _ := strings.Cut(route, " ")
		equal(t, "a stranger's "+route, c.call(method, run+suffix, "").status, http.StatusUnauthorized)
		equal(t, "another user's "+route, c.call(method, run+suffix, "", "Authorization", "Bearer bob-token").status, http.StatusNotFound)
	}
	equal(t, "by query", statesOf(c.watch(run+"/stream?bearer_token=ann-token").until("")), "running done")
	c.post(http.StatusUnauthorized, run+"/cancel?bearer_token=ann-token", "")
}

func TestRunOfAnotherDialectWithAnyID(t *testing.T) {
	c := serve(t, fullTurn, withUsers)
	const id = `a/b "c" 100%?`
	_, err := c.Host().Engine.Start(t.Context(), core.Request{Principal: core.Principal{Tenant: "a", User: "ann"}, Run: id, Prompt: "go"})
	c.must(err)
	equal(t, "run_id", c.watch("/" + url.PathEscape(id) + "/stream?bearer_token=ann-token").until("")[0].Run, id)
}

func (c client) dial(path string, header http.Header) *websocket.Conn {
	dialer := websocket.Dialer{Subprotocols: []string{"koder-agent-stream-v1"}}
	socket, response, err := dialer.Dial("ws"+strings.TrimPrefix(c.URL, "http")+"/v1/agent/runs"+path, header)
	c.must(err)
	response.Body.Close()
	c.Cleanup(func() { socket.Close() })
	c.must(socket.SetReadDeadline(time.Now().Add(patience)))
	equal(c.T, "subprotocol", socket.Subprotocol(), "koder-agent-stream-v1")
	return socket
}

func (c client) readSocket(socket *websocket.Conn, closeCode int) (events []envelope) {
	for {
		var e envelope
		if err := socket.ReadJSON(&e); websocket.IsCloseError(err, closeCode) {
			return events
		} else if err != nil {
			c.Fatalf("%v, want close code %d", err, closeCode)
		}
		events = append(events, e)
	}
}

func TestWebSocketAndReplayMatchSSE(t *testing.T) {
	c := serve(t, fullTurn)
	run := c.start()
	want := c.watch(run + "/stream?detail=full").until("")
	for how, got := range map[string][]envelope{
		"headers": c.readSocket(c.dial(run+"/stream", http.Header{"Detail": {"full"}, "Last-Event-ID": {"2"}}), websocket.CloseNormalClosure),
		"query":   c.readSocket(c.dial(run+"/stream?detail=full&last_event_id=2", nil), websocket.CloseNormalClosure),
		"replay":  c.watch(run + "/replay").until("")[2:],
	} {
		if !reflect.DeepEqual(got, want[2:]) {
			t.Errorf("%s: got %+v\nwant %+v", how, got, want[2:])
		}
	}
}

func TestWebSocketRefusesBinaryAndLargeMessages(t *testing.T) {
	c := serve(t, (*scripted.Stage).Hang)
	run := c.start()
	socket := c.dial(run+"/stream", nil)
	c.must(socket.WriteMessage(websocket.BinaryMessage, []byte{1}))
	c.readSocket(socket, websocket.CloseUnsupportedData)
	socket = c.dial(run+"/stream", nil)
	c.must(socket.WriteMessage(websocket.TextMessage, make([]byte, 65<<10)))
	c.readSocket(socket, websocket.CloseMessageTooBig)
	equal(t, "state", c.call(http.MethodGet, run, "").State, "running")
}
