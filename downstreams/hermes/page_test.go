package hermes

import (
	"fmt"
	"io"
	"mime"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/server"
)

// chat makes a session with a finished turn for each prompt.
func (c client) chat(prompts ...string) string {
	c.t.Helper()
	session := c.session()
	for _, prompt := range prompts {
		c.watch(c.start(session, prompt)).rest()
	}
	return session
}

// column joins one member of each item of a list.
func (d doc) column(list, member string) string {
	var all []string
	for item := jsonscan.Walk([]byte(d.at(list))); item.Next(); {
		all = append(all, doc(item.Value).at(member))
	}
	return strings.Join(all, "|")
}

func (c client) shows(session, want string) {
	c.t.Helper()
	if got := c.want(200, "/api/session?session_id="+session, "").column("session.messages", "content"); got != want {
		c.t.Errorf("the session shows %s, want %s", got, want)
	}
}

func TestTakingMessagesBack(t *testing.T) {
	c := serve(t, server.Options{})
	s := c.chat("tool", "two", "three", "four")
	c.want(200, "/api/session/retry", in(s), "last_user_text=four")
	c.want(200, "/api/session/undo", in(s), "removed_count=2")
	c.shows(s, "tool||found|there|two|re: two")

	branch := c.want(200, "/api/session/branch", in(s, `"keep_count":4`), "title=tool (fork)").at("session_id")
	duplicate := c.want(200, "/api/session/duplicate", in(s), "session.title=tool (copy)").at("session.session_id")
	for _, bad := range []string{`"keep_count":-1`, `"keep_count":1.5`, `"keep_count":"x"`, `"keep_count":null`} {
		c.want(400, "/api/session/truncate", in(s, bad))
	}
	c.want(200, "/api/session/truncate", in(s, `"keep_count":99`), "session.message_count=6")
	c.want(200, "/api/session/truncate", in(s, `"keep_count":4`), "session.message_count=4")
	c.want(200, "/api/session/clear", in(s), "session.messages=[]", "session.title=Untitled")
	c.want(200, "/api/session/undo", in(s), "error=There is no message to take back.")
	c.shows(branch, "tool||found|there")
	c.shows(duplicate, "tool||found|there|two|re: two")

	c.start(s, "hang")
	for _, route := range []string{"undo", "retry", "clear", "truncate"} {
		c.want(409, "/api/session/"+route, in(s, `"keep_count":0`))
		c.want(404, "/api/session/"+route, in("unknown", `"keep_count":0`), "error="+noSession)
	}
}

func TestKeepCountSkipsMessagesThatHaveNoRow(t *testing.T) {
	c := serve(t, withUsers()).with("Authorization", "Bearer token-of-ann-0123456789")
	s := c.session()
	run, err := c.proxy.Host().Engine.Start(t.Context(), core.Request{Principal: core.Principal{Tenant: "a", User: "ann"}, Session: s, Prompt: "two", History: []event.Message{
		{Role: event.RoleDeveloper, Text: "unseen"}, {Role: event.RoleUser, Text: "one"}, {Role: event.RoleAssistant, Text: "re: one"},
	}})
	if err != nil {
		t.Fatal(err)
	}
	c.watch(run.ID).rest()
	c.want(200, "/api/session/truncate", in(s, `"keep_count":2`))
	c.shows(s, "one|re: one")
}

func TestAnEndingCarriesWhatThePageKeeps(t *testing.T) {
	c := serve(t, server.Options{})
	s := c.session()
	regenerate := func(revision string) string { return in(s, `"regenerate":true,"regeneration_revision":"`+revision+`"`) }
	stale := c.watch(c.start(s, "hi", `"model":"@dragoman:deaf"`)).
		until("done", "session.model=deaf", "session.title=hi", "session.workspace="+workspace).at("session.regeneration_revision")
	fresh := c.watch(c.start(s, "fail")).until("apperror", "session.model=deaf", "session.title=hi", "session.messages.3._error=true").at("session.regeneration_revision")
	c.want(200, "/api/session?session_id="+s, "", "session.regeneration_revision="+fresh, "session.messages.3.role=assistant", "session.messages.3.content=**Error:** it broke")

	c.want(409, "/api/chat/start", regenerate(stale), "code=stale_regeneration_revision")
	c.want(400, "/api/chat/start", regenerate(""))
	c.want(200, "/api/session/update", in(s, `"model":"strict","model_provider":null`), "session.model=strict")
	c.want(200, "/api/session/update", in(s, `"workspace":"/x"`), "session.model=strict")
	// The agent keeps its own history, so it is told the kept turn, and repeats that.
	told := c.watch(c.want(200, "/api/chat/start", regenerate(fresh)).at("stream_id")).
		until("done", "session.model=strict", "session.message_count=4", "session.messages.2.content=fail").at("session.messages.3.content")
	if !strings.Contains(told, "re: hi") || !strings.HasSuffix(told, "fail") || strings.Contains(told, "it broke") {
		t.Errorf("the agent was told %q", told)
	}
}

func TestSidebar(t *testing.T) {
	c := serve(t, server.Options{})
	rain, sun := c.chat("rain", "pack an Umbrella"), c.chat("sun")
	lists := func(path, member, want string) {
		t.Helper()
		if got := c.want(200, path, "").column("sessions", member); got != want {
			t.Errorf("%s has the %s %s, want %s", path, member, got, want)
		}
	}
	c.want(200, "/api/session/rename", in(sun, `"title":"No umbrellas"`))
	lists("/api/sessions/search?q=umbrella&content=1", "match_type", "title|content")
	lists("/api/sessions/search?q=umbrella+pack", "match_preview", "pack an Umbrella")
	lists("/api/sessions/search?q=umbrella&content=0", "session_id", sun)

	c.want(200, "/api/session/pin", in(rain, `"pinned":true`))
	c.want(200, "/api/session/archive", in(sun, `"archived":true`))
	c.want(200, "/api/sessions", "", "archived_count=1", "sessions.0.pinned=true", "sessions.1=")
	lists("/api/sessions?include_archived=1", "archived", "true|false")
	c.want(200, "/api/session/archive", in(sun, `"archived":false`))
	lists("/api/sessions", "session_id", sun+"|"+rain)
	c.want(200, "/api/session/title/regenerate", in(rain), "session.title=pack an Umbrella")
}

func (c client) attach(session, name, mediaType, content string) (label, path string) {
	c.t.Helper()
	form := fmt.Sprintf("--b\r\nContent-Disposition: form-data; name=session_id\r\n\r\n%s\r\n--b\r\nContent-Disposition: %s\r\nContent-Type: %s\r\n\r\n%s\r\n--b--\r\n",
		session, mime.FormatMediaType("form-data", map[string]string{"name": "file", "filename": name}), mediaType, content)
	reply := c.with("Content-Type", "multipart/form-data; boundary=b").want(200, "/api/upload", form)
	return reply.at("filename"), reply.at("path")
}

// downloads checks that a path is a file to save, and returns its name, its type and its content.
func (c client) downloads(path string) [3]string {
	c.t.Helper()
	r := c.open(path, "")
	content, _ := io.ReadAll(r.Body)
	disposition, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Disposition"))
	if disposition != "attachment" || r.Header.Get("X-Content-Type-Options") != "nosniff" || !strings.HasPrefix(r.Header.Get("Content-Security-Policy"), "sandbox") {
		c.t.Errorf("%s could open as a page: %d %v", path, r.Status, r.Header)
	}
	return [3]string{parameters["filename"], r.Header.Get("Content-Type"), string(content)}
}

func TestFilesComeBackAsDownloads(t *testing.T) {
	anyone := serve(t, withUsers())
	c, bob := anyone.with("Authorization", "Bearer token-of-ann-0123456789"), anyone.with("Authorization", "Bearer token-of-bob-0123456789")
	s := c.session()
	raw := func(label string) string {
		return "/api/file/raw?inline=1&session_id=" + s + "&path=" + url.QueryEscape(label)
	}
	const odd = "é\"; x=\r\nSet-Cookie: a.txt"
	files := []struct{ name, mediaType, label, served string }{
		{"a.png", "image/png", "a.png", "image/png"},
		{"a.png", "image/png", "a-1.png", "image/png"},
		{"page.html", "text/html", "page.html", unknownType},
		{"code.png", "text/javascript", "code.png", unknownType},
		{"art.svg", "image/svg+xml", "art.svg", "image/svg+xml"},
		{odd, "text/plain", odd, "text/plain"},
	}
	for i, f := range files {
		want := [3]string{f.label, f.served, fmt.Sprint("content ", i)}
		label, path := c.attach(s, f.name, f.mediaType, want[2])
		unsent := c.downloads(raw(label))
		c.watch(c.start(s, "look", `"attachments":[`+string(jsonscan.AppendQuoted(nil, path))+`]`)).until("done", fmt.Sprintf("session.messages.%d.attachments.0=%s", 2*i, f.label))
		if sent := c.downloads(raw(label)); unsent != want || sent != want {
			t.Errorf("got %q and then %q, want %q", unsent, sent, want)
		}
	}
	c.watch(c.start(s, "draw")).until("done", "session.messages.13.attachments.0=a-2.png")
	if got, want := c.downloads(raw("a-2.png")), [3]string{"a-2.png", "image/png", "drawn"}; got != want {
		t.Errorf("the agent's file is %q, want %q", got, want)
	}
	c.want(404, raw("none"), "", "error=File not found")
	bob.want(404, raw("a.png"), "")
	anyone.want(401, raw("a.png"), "")
}

func TestExportKeepsTextAsText(t *testing.T) {
	c := serve(t, server.Options{})
	path := "/api/session/export?session_id=" + c.chat("<script>x</script>")
	doc(c.downloads(path)[2]).has(t, "messages.1.content=re: <script>x</script>")
	if page := c.downloads(path + "&format=html")[2]; strings.Contains(page, "<script") || !strings.Contains(page, "re: &lt;script&gt;x") {
		t.Errorf("the page is %s", page)
	}
}

func TestALongConversationIsReadInPages(t *testing.T) {
	c := serve(t, server.Options{})
	s := c.chat("draw", "tool")
	for range 12 { // more than the core keeps whole
		c.watch(c.start(s, strings.Repeat("word ", 20_000))).rest()
	}
	c.watch(c.start(s, "last")).rest()
	for query, want := range map[string]string{
		"msg_limit=2": "last|re: last", "msg_limit=3&msg_before=6": "tool||found|there", "msg_limit=1&msg_before=4": "", "msg_before=1": "draw",
	} {
		if got := c.want(200, "/api/session?session_id="+s+"&"+query, "", "session.message_count=32").column("session.messages", "content"); got != want {
			t.Errorf("%s gave %s, want %s", query, got, want)
		}
	}
	c.want(200, "/api/session?msg_limit=1&msg_before=4&session_id="+s, "", "session._messages_offset=3", "session.tool_calls.0.snippet=found")
	if got := c.downloads("/api/file/raw?path=a.png&session_id=" + s)[2]; got != "drawn" {
		t.Errorf("the file holds %q", got)
	}
}

func TestThePagesListWaitsForAQuickTurnToBeRead(t *testing.T) {
	c := serve(t, server.Options{})
	s := c.session()
	began := time.Now()
	run := c.start(s, "fail")
	for c.want(200, "/api/sessions", "").at("sessions.0.is_streaming") != "false" { // apps are told at once
		time.Sleep(time.Millisecond)
	}
	if got := c.want(200, "/api/sessions?sidebar_source=webui", "").at("sessions.0.active_stream_id"); got != run && time.Since(began) < unreadFor {
		t.Errorf("the active stream is %q, want %s", got, run)
	}
	c.watch(run).rest()
	c.want(200, "/api/sessions?sidebar_source=webui", "", "sessions.0.is_streaming=false")
}
