package hermes

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var table = mapping.BuiltIn("hermes")

// fake is a server whose routes give prepared replies in order, and then their last again.
// A reply is a body, which may be led by a status. A stream that ends in "..." stays open.
// It has the quirks of real Hermes servers, such as a login cookie under another name, so no shared agent can stand in.
type fake struct {
	*upstream
	mu       sync.Mutex
	replies  map[string][]string
	requests []string
	password string
	cookies  []string
}

const ending = "event: done\ndata: {}\n\nevent: stream_end\ndata: {}\n\n"

func newFake(t *testing.T, settings config.Upstream, replies map[string][]string) *fake {
	t.Helper()
	f := &fake{password: settings.Password, replies: map[string][]string{
		"/api/session/new": {`{"session":{"session_id":"new"}}`}, "/api/chat/start": {`{"stream_id":"st"}`}, "/api/chat/stream": {ending},
	}}
	for path, all := range replies {
		f.replies[path] = all
	}
	server := httptest.NewServer(http.StripPrefix("/prefix", f))
	t.Cleanup(server.Close)
	client, err := remote.New(remote.Options{URL: server.URL + "/prefix", ForwardToken: settings.ForwardToken})
	if err != nil {
		t.Fatal(err)
	}
	made, err := New(upstreams.Options{Config: settings, Client: client, Table: table, Reconnect: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	f.upstream = made.(*upstream)
	return f
}

func (f *fake) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	reply, status := f.replyTo(w, r), http.StatusOK
	if n, _ := fmt.Sscanf(reply, "%d ", &status); n == 1 {
		reply = reply[4:]
	} else if r.URL.Path == "/api/chat/stream" {
		w.Header().Set("Content-Type", "text/event-stream")
	}
	reply, stays := strings.CutSuffix(reply, "...")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, reply)
	if stays {
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}
}

func (f *fake) replyTo(w http.ResponseWriter, r *http.Request) string {
	body, _ := io.ReadAll(r.Body)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.requests = append(f.requests, r.URL.Path+" "+r.URL.RawQuery+string(body))
	all := f.replies[r.URL.Path]
	switch login := r.URL.Path == "/api/auth/login"; {
	case login && strings.Contains(string(body), `"`+f.password+`"`):
		f.cookies = append(f.cookies, fmt.Sprintf("renamed=%d", len(f.requests)))
		w.Header().Set("Set-Cookie", f.cookies[len(f.cookies)-1]+"; HttpOnly")
		return `{"ok":true}`
	case login || f.password != "" && !slices.Contains(f.cookies, r.Header.Get("Cookie")):
		return `401 {"error":"Invalid password"}`
	case len(all) == 0:
		return `404 {"error":"not found"}`
	case len(all) > 1:
		f.replies[r.URL.Path] = all[1:]
	}
	return all[0]
}

func (f *fake) sent(path string) (all []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, request := range f.requests {
		if rest, ok := strings.CutPrefix(request, path+" "); ok {
			all = append(all, rest)
		}
	}
	return all
}

func (f *fake) change(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

// sink keeps a run as words: the text of each event, or else its kind.
type sink struct {
	words []string
	usage *event.Event
}

func (s *sink) Event(e *event.Event) {
	if s.words = append(s.words, cmp.Or(e.Text(event.FieldText), e.Kind.String())); e.Kind == event.Usage {
		s.usage = e.Clone()
	}
}
func (s *sink) Session(id string)   { s.words = append(s.words, "session="+id) }
func (s *sink) Malformed(err error) { s.words = append(s.words, err.Error()) }
func (*sink) Flush()                {}
func (*sink) Reconnecting(error)    {}

func (f *fake) run(t *testing.T, turn core.Turn) (*link, *sink) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	started, err := f.Start(ctx, &turn)
	got := new(sink)
	if err == nil {
		err = started.Read(ctx, got)
	}
	if err = errors.Join(err, ctx.Err()); err != nil {
		t.Fatal(err)
	}
	return started.(*link), got
}

func equal(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func token(id, text string) string {
	return fmt.Sprintf("id: %s\nevent: token\ndata: {\"text\":%q}\n\n", id, text)
}

func TestStreams(t *testing.T) {
	const title = "event: title\ndata: {\"title\":\"T\"}\n\n"
	for name, c := range map[string]struct {
		streams      []string
		want, cursor string
	}{
		"an overlap is dropped":      {[]string{token("st:1", "a") + token("st:2", "b"), token("st:1", "a") + token("st:2", "b") + token("st:3", "c") + ending}, "a b c done", "0 2"},
		"a cut frame is read again":  {[]string{token("st:1", "a") + "id: st:2\nevent: token\ndata: {\"te", "502 down", token("st:2", "b") + ending}, "a b done", "0 1 1"},
		"cancel repeats an id":       {[]string{token("st:1", "a") + "id: st:1\nevent: cancel\ndata: {}\n\n"}, "a cancelled", "0"},
		"no ids, and a replay":       {[]string{token("", "a") + token("", "a"), token("", "a") + token("", "a") + token("", "b") + ending}, "a a b done", "0 0"},
		"no ids, and no replay":      {[]string{token("", "a"), token("", "b") + ending}, "a b done", "0 0"},
		"the stream ends after done": {[]string{"event: done\ndata: {}\n\n" + title}, "T done", "0"},
		"stream_end never comes":     {[]string{"event: done\ndata: {}\n\n" + title + "..."}, "T done", "0"},
		"a side question":            {[]string{"event: done\ndata: {\"ephemeral\":true,\"answer\":\"A\"}\n\n" + title + "..."}, "A done", "0"},
		"the session is renamed":     {[]string{"event: compressed\ndata: {\"new_session_id\":\"next\"}\n\n" + ending}, "session=next compaction done", "0"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFake(t, config.Upstream{}, map[string][]string{"/api/chat/stream": c.streams})
			_, got := f.run(t, core.Turn{Prompt: "hi"})
			equal(t, got.words, strings.Fields(c.want)...)
			var queries []string
			for after := range strings.FieldsSeq(c.cursor) {
				queries = append(queries, "after_seq="+after+"&replay=1&stream_id=st")
			}
			equal(t, f.sent("/api/chat/stream"), queries...)
			equal(t, f.sent("/api/chat/start"), `{"session_id":"new","message":"hi"}`)
		})
	}
}

func TestLogin(t *testing.T) {
	f := newFake(t, config.Upstream{Password: "pw"}, nil)
	logins := func(want int) {
		t.Helper()
		if got := len(f.sent("/api/auth/login")); got != want {
			t.Errorf("%d logins, want %d", got, want)
		}
	}
	f.run(t, core.Turn{Principal: core.Principal{User: "ann"}})
	f.run(t, core.Turn{Principal: core.Principal{User: "bob"}})
	logins(1)
	f.change(func() { f.cookies = nil })
	f.run(t, core.Turn{})
	logins(2)
	f.change(func() { f.cookies, f.password = nil, "changed" })
	for range 3 {
		if _, err := f.Start(t.Context(), new(core.Turn)); err == nil || !strings.Contains(err.Error(), "Invalid password") {
			t.Errorf("got %v", err)
		}
	}
	logins(3)

	f = newFake(t, config.Upstream{Password: "pw", ForwardToken: true}, nil)
	for _, user := range []string{"ann", "bob", "ann"} {
		f.run(t, core.Turn{Caller: core.Caller{Principal: core.Principal{User: user}}})
	}
	logins(2)
}

func TestATurnThatWasPutOffIsPreparedOnce(t *testing.T) {
	f := newFake(t, config.Upstream{}, map[string][]string{
		"/api/upload":     {`{"path":"/a"}`, `409 {"active_stream_id":"other"}`, `{"path":"/b"}`},
		"/api/chat/start": {`409 {"active_stream_id":"other"}`, `{"stream_id":"st"}`},
	})
	turn := core.Turn{Key: "k", Files: []event.File{{Name: "a"}, {Name: "b"}}}
	for range 2 {
		if _, err := f.Start(t.Context(), &turn); !errors.As(err, new(*core.NotNow)) {
			t.Fatalf("got %v", err)
		}
	}
	f.run(t, turn)
	sessions, uploads, starts := f.sent("/api/session/new"), f.sent("/api/upload"), f.sent("/api/chat/start")
	if len(sessions) != 1 || len(uploads) != 3 || starts[1] != starts[0] || !strings.Contains(starts[1], "[Attached files: /a, /b]") {
		t.Errorf("%d sessions and %d uploads for %q", len(sessions), len(uploads), starts)
	}
}

func TestStart(t *testing.T) {
	f := newFake(t, config.Upstream{Model: "m"}, map[string][]string{
		"/api/chat/start": {`409 {"active_stream_id":"a"}`, `409 {"error":"locked","active_stream_id":null}`, `500 {}`, `404 {"error":"Session not found"}`, `{"status":"suppressed"}`},
	})
	for _, later := range []bool{true, false, false} {
		_, err := f.Start(t.Context(), &core.Turn{Session: "old"})
		if _, is := errors.AsType[*core.NotNow](err); err == nil || is != later {
			t.Errorf("got %v; want a retry: %v", err, later)
		}
	}
	l, got := f.run(t, core.Turn{Session: "old", Prompt: "[SILENT]", Extra: json.RawMessage(`{"workspace":"/w"}`)})
	equal(t, append(got.words, l.Handle().Session), "done", "new")
	equal(t, f.sent("/api/chat/start")[4:], `{"session_id":"new","message":"[SILENT]","model":"m","workspace":"/w"}`)
	equal(t, f.sent("/api/chat/stream"))
}

func TestResumeSubmitsNothing(t *testing.T) {
	f := newFake(t, config.Upstream{}, map[string][]string{"/api/chat/stream": {token("st:1", "a") + ending, `404 {"error":"stream not found"}`}})
	for _, want := range []int{0, http.StatusNotFound} {
		l, _ := f.Resume(t.Context(), new(core.Turn), core.Handle{Session: "s", Run: "st"})
		if err := l.Read(t.Context(), new(sink)); upstreams.StatusOf(err) != want || (err == nil) != (want == 0) {
			t.Errorf("got %v, want status %d", err, want)
		}
	}
	equal(t, f.sent("/api/chat/start"))
}

func TestUsageIsTheTurnsShare(t *testing.T) {
	for before, want := range map[int][]string{100: {"50", "20", "70", "0.2"}, 900: {"150", "30", "180", "0.3"}} {
		f := newFake(t, config.Upstream{}, map[string][]string{
			"/api/session":     {fmt.Sprintf(`{"session":{"input_tokens":%d,"output_tokens":10,"estimated_cost":0.1}}`, before)},
			"/api/chat/stream": {"event: done\ndata: {\"usage\":{\"input_tokens\":150,\"output_tokens\":30,\"estimated_cost\":0.3}}\n\n"},
		})
		_, got := f.run(t, core.Turn{Session: "s"})
		text := got.usage.Text
		equal(t, []string{text(event.FieldInput), text(event.FieldOutput), text(event.FieldTotal), text(event.FieldCost)}, want...)
	}
}

func TestAttachments(t *testing.T) {
	f := newFake(t, config.Upstream{}, map[string][]string{"/api/upload": {`{"filename":"a.png","path":"/in/a.png"}`}})
	f.run(t, core.Turn{Prompt: "See", Files: []event.File{{Name: "a\r\n\".png", Mime: "image/png", Data: []byte("\x00\xff\r\n")}}})
	for _, want := range []string{"\r\n\r\nnew\r\n", `filename="a___.png"`, "\r\n\r\n\x00\xff\r\n\r\n--"} {
		if form := f.sent("/api/upload")[0]; !strings.Contains(form, want) {
			t.Errorf("no %q in %q", want, form)
		}
	}
	equal(t, f.sent("/api/chat/start"), `{"session_id":"new","message":"See\n\n[Attached files: /in/a.png]",`+
		`"attachments":[{"name":"a.png","path":"/in/a.png","mime":"image/png","size":4,"is_image":true}]}`)
}

func TestModes(t *testing.T) {
	hidden := []string{`{"stream_id":"st","session_id":"hidden"}`}
	f := newFake(t, config.Upstream{}, map[string][]string{"/api/btw": hidden, "/api/background": hidden, "/api/goal": {
		`{"stream_id":"st"}`, `{"goal":{"goal":"q","status":"paused","turns_used":2,"max_turns":9}}`, `400 {"error":"no_goal"}`, `400 {"error":"unavailable"}`,
	}})
	for mode, want := range map[core.Mode][3]string{
		core.ModeAside: {"/api/btw", "question", "hidden"}, core.ModeBackground: {"/api/background", "prompt", "hidden"}, core.ModeGoal: {"/api/goal", "args", "parent"},
	} {
		l, _ := f.run(t, core.Turn{Session: "parent", Prompt: "q", Mode: mode})
		equal(t, append(f.sent(want[0]), l.Handle().Session), `{"session_id":"parent","`+want[1]+`":"q"}`, want[2])
	}
	for _, want := range []string{"&{q paused 2 9} <nil>", "<nil> <nil>", "<nil> the agent has no goals"} {
		goal, err := f.Goal(t.Context(), &core.Turn{Session: "parent"}, "pause")
		equal(t, []string{fmt.Sprintf("%v %v", goal, err)}, want)
	}
}

func TestControl(t *testing.T) {
	f := newFake(t, config.Upstream{}, map[string][]string{
		"/api/chat/steer":       {`{"accepted":true}`, `{"accepted":false,"fallback":"not_running"}`},
		"/api/approval/respond": {`{"ok":true}`, `{"ok":true}`, `{"ok":false}`},
		"/api/clarify/respond":  {`{"ok":true}`, `409 {"stale":true}`},
		"/api/chat/cancel":      {`{"ok":true}`},
	})
	l, ctx := f.newLink(new(core.Turn), core.Handle{Session: "s", Run: "st"}), t.Context()
	approval, question := event.New(event.Prompt), event.New(event.Prompt).SetString(event.FieldType, "question")
	if err := errors.Join(l.Steer(ctx, "left"), l.Cancel(ctx), l.Answer(ctx, []core.Answer{
		{Prompt: "a", Approved: true, Choice: "always", Question: approval}, {Prompt: "prompt_1", Choice: "always", Question: approval},
		{Prompt: "c", Text: "red", Question: question}, {Prompt: "d", Status: "timeout", Question: question},
	})); err != nil {
		t.Error(err)
	}
	equal(t, f.sent("/api/chat/cancel"), "stream_id=st")
	equal(t, f.sent("/api/approval/respond"), `{"session_id":"s","approval_id":"a","choice":"always"}`, `{"session_id":"s","choice":"deny"}`)
	equal(t, f.sent("/api/clarify/respond"), `{"session_id":"s","clarify_id":"c","response":"red"}`, `{"session_id":"s","clarify_id":"d","response":"The user gave no answer."}`)
	if l.Steer(ctx, "late") == nil || l.Answer(ctx, []core.Answer{{Prompt: "x", Question: approval}}) == nil {
		t.Error("a refusal was taken for a success")
	}
}
