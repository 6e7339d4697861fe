package hermes

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/store/memory"
)

func TestAnAppCanBoot(t *testing.T) {
	t.Parallel()
	c := serve(t, server.Options{})
	for path, pair := range map[string]string{
		"/health": "status=ok", "/api/auth/status": "auth_enabled=false", "/api/sessions": "sessions=[]", "/api/projects": "projects=[]",
		"/api/profiles": "active=default", "/api/profile/active": "name=default", "/api/workspaces": "workspaces.0.path=" + workspace,
		"/api/reasoning": "show_reasoning=true", "/api/commands": "commands=[]", "/api/settings": "onboarding_completed=true",
		"/api/session/yolo?session_id=" + c.session(): "yolo_enabled=false",
	} {
		c.want(200, path, "", pair)
	}
	c.want(200, "/api/models", "", "default_model=main", "groups.0.models.1.id=deaf")
}

func TestASessionsLife(t *testing.T) {
	t.Parallel()
	c := serve(t, server.Options{})
	s := c.session()
	first := c.start(s, "tool")
	if !regexp.MustCompile(`^[0-9a-f]{12} [0-9a-f]{32}$`).MatchString(s + " " + first) {
		t.Errorf("ids %s and %s", s, first)
	}
	c.watch(first).until("stream_end", "session_id="+s)
	c.watch(c.start(s, "again")).until("done", "session.messages.0.content=tool", "session.messages.1.tool_calls.0.function.arguments="+`{"q":"moon"}`,
		"session.messages.2.content=found", "session.messages.5.content=re: again", "session.tool_calls.0.snippet=found", "session.tool_calls.0.assistant_msg_idx=1")
	c.want(200, "/api/session?msg_limit=4&session_id="+s, "", "session.message_count=6", "session._messages_offset=1", "session.tool_calls.0.assistant_msg_idx=0")
	c.want(200, "/api/session?messages=0&session_id="+s, "", "session.messages=[]")
	c.want(200, "/api/session/rename", in(s, `"title":"Moon"`), "session.title=Moon")
	c.want(200, "/api/sessions", "", "sessions.0.title=Moon", "sessions.0.model=main")
	c.want(200, "/api/session/delete", in(s), "ok=true")
	c.want(404, "/api/session?session_id="+s, "", "error="+noSession)
	c.want(404, "/api/chat/stream?stream_id="+first, "", "error="+noStream)
}

func TestCursorsOnAnotherReplica(t *testing.T) {
	t.Parallel()
	store := memory.New()
	owner, c := serve(t, server.Options{Store: store.Join()}), serve(t, server.Options{Store: store.Join()})
	id := owner.start(c.session(), "tool")
	all := owner.watch(id).rest()
	if len(all) != 5 || !strings.HasPrefix(all[4], "id: "+id+":5\nevent: stream_end") {
		t.Fatalf("got %q", all)
	}
	for query, skipped := range map[string]int{
		"": 1, "&replay=1": 0, "&after_seq=2": 2, "&after_seq=4": 4, "&after_seq=5": 5, "&after_seq=2&after_event_id=": 2,
		"&after_seq=2&after_event_id=" + id + ":3": 3, "&after_event_id=other:3": 0, "&after_seq=" + id + ":3": 0, "&after_seq=-1": 0,
	} {
		if got := c.with("Last-Event-ID", id+":1").watch(id + query).rest(); !slices.Equal(got, all[skipped:]) {
			t.Errorf("%q: got %q", query, got)
		}
	}
	c.want(200, "/api/chat/stream/status?stream_id="+id, "", "active=false", "replay_available=true",
		"journal.last_seq=5", "journal.last_event_id="+id+":5", "journal.last_event=stream_end", "journal.terminal_state=completed")
}

func TestARunWithAnyIDCanBeResumed(t *testing.T) {
	t.Parallel()
	c := serve(t, withUsers()).with("Authorization", "Bearer token-of-ann-0123456789")
	const id = "a:b\n\"é"
	if _, err := c.proxy.Host().Engine.Start(t.Context(), core.Request{Principal: core.Principal{Tenant: "a", User: "ann"}, Run: id, Prompt: "x"}); err != nil {
		t.Fatal(err)
	}
	all := c.watch(url.QueryEscape(id)).rest()
	first, _, _ := strings.Cut(strings.TrimPrefix(all[0], "id: "), "\n")
	if got := c.with("Last-Event-ID", first).watch(url.QueryEscape(id)).rest(); len(all) != 3 || !slices.Equal(got, all[1:]) {
		t.Errorf("got %q of %q", got, all)
	}
}

func TestBusyCancelAndFailure(t *testing.T) {
	t.Parallel()
	c := serve(t, server.Options{})
	s := c.session()
	id := c.start(s, "hang")
	live := c.watch(id)
	live.until("token")
	c.want(200, "/api/session?session_id="+s, "", "session.active_stream_id="+id, "session.pending_user_message=hang")
	c.want(200, "/api/chat/stream/status?stream_id="+id, "", "active=true", "journal.terminal=false", "journal.last_seq=1")
	c.want(409, "/api/chat/start", in(s, `"message":"x"`), "active_stream_id="+id, "error=session already has an active stream")
	c.want(409, "/api/btw", in(s, `"question":"x"`))
	c.want(409, "/api/goal", in(s, `"args":"x"`), "error=agent_running")
	c.want(200, "/api/chat/cancel?stream_id="+id, "", "cancelled=true")
	live.until("cancel", "type=cancelled", "session.messages.1._partial=true")
	c.want(200, "/api/chat/cancel?stream_id="+id, "", "ok=true", "cancelled=false")
	if got := c.watch(c.start(s, "fail")).rest(); len(got) != 1 || !strings.Contains(got[0], "event: apperror") || !strings.Contains(got[0], "it broke") {
		t.Errorf("got %q", got)
	}
}

func TestSteer(t *testing.T) {
	t.Parallel()
	c := serve(t, server.Options{})
	steer := func(session string, pairs ...string) {
		t.Helper()
		c.want(200, "/api/chat/steer", in(session, `"text":"left"`), pairs...)
	}
	s := c.session()
	steer("unknown", "accepted=false", "fallback=session_not_found")
	steer(s, "fallback=no_cached_agent")
	id := c.start(s, "steer")
	steer(s, "accepted=true", "fallback=", "stream_id="+id)
	c.watch(id).until("done", "session.messages.2.content=left")
	steer(s, "fallback=not_running")

	s = c.session()
	id = c.start(s, "hang", `"model":"deaf"`)
	steer(s, "accepted=true")
	c.want(200, "/api/chat/cancel?stream_id="+id, "")
	c.watch(id).until("pending_steer_leftover", "text=left")
	s = c.session()
	c.start(s, "hang", `"model":"strict"`)
	steer(s, "accepted=false", "fallback=agent_lacks_steer")
}

func TestApprovals(t *testing.T) {
	t.Parallel()
	c := serve(t, server.Options{})
	s := c.session()
	side := c.listen("/api/approval/stream?session_id=" + s)
	side.until("initial", "pending=", "pending_count=0")
	for _, turn := range [][3]string{{"approval", `"choice":"always"`, "always yes"}, {"plan", `"choice":""`, " no"}} {
		chat := c.watch(c.start(s, turn[0]))
		asked := chat.until("approval", "description=Well?")
		side.until("approval", "pending="+string(asked), "pending_count=1")
		c.want(200, "/api/approval/pending?session_id="+s, "", "pending="+string(asked))
		c.want(200, "/api/clarify/pending?session_id="+s, "", "pending=")
		c.want(400, "/api/approval/respond", in(s, `"choice":"yes"`), "error=Invalid choice: yes")
		c.want(200, "/api/approval/respond", in(s, `"choice":"once"`, `"approval_id":"wrong"`), "ok=false")
		answer := in(s, turn[1], `"approval_id":"`+asked.at("approval_id")+`"`)
		c.want(200, "/api/approval/respond", answer, "ok=true", "stale_cleared=")
		c.want(200, "/api/approval/respond", answer, "stale_cleared=true")
		side.until("approval", "pending=")
		chat.until("token", "text="+turn[2])
		chat.until("stream_end")
	}
	c.proxy.Stop()
	if got := side.rest(); len(got) != 0 {
		t.Errorf("got %q", got)
	}
}

func TestClarify(t *testing.T) {
	t.Parallel()
	c := serve(t, server.Options{})
	s := c.session()
	chat := c.watch(c.start(s, "question"))
	chat.until("clarify", "question=Well?", "choices_offered=[]")
	c.listen("/api/clarify/stream?session_id="+s).until("initial", "pending.question=Well?")
	c.want(200, "/api/clarify/respond", in(s, `"response":"red"`), "response=red")
	c.want(409, "/api/clarify/respond", in(s, `"response":"blue"`), "stale=true")
	chat.until("token", "text=red yes")
}

func TestModes(t *testing.T) {
	t.Parallel()
	c := serve(t, server.Options{})
	s := c.session()
	aside := c.watch(c.want(200, "/api/btw", in(s, `"question":"why"`), "parent_session_id="+s).at("stream_id"))
	aside.until("done", "ephemeral=true", "answer=re: why")
	aside.until("stream_end")
	task := c.want(200, "/api/background", in(s, `"prompt":"dig"`))
	c.watch(task.at("stream_id")).until("done", "ephemeral=")
	c.want(200, "/api/background/status?session_id="+s, "", "results.0.task_id="+task.at("task_id"), "results.0.answer=re: dig")
	c.want(200, "/api/background/status?session_id="+s, "", "results=[]")
	c.want(200, "/api/session?session_id="+s, "", "session.messages=[]")

	c.want(400, "/api/goal", in(s, `"args":"pause"`), "error=no_goal")
	c.watch(c.want(200, "/api/goal", in(s, `"args":"win"`), "action=set", "kickoff_prompt=win").at("stream_id")).until("done")
	c.want(200, "/api/goal", in(s, `"args":" Pause"`), "goal.goal=win", "goal.status=paused", "goal.turns_used=1")
	c.want(200, "/api/goal", in(s, `"args":"stop"`), "action=clear")
	c.want(200, "/api/goal", in(s), "action=status", "goal=")
}

func (c client) upload(status int, session string, pairs ...string) doc {
	c.t.Helper()
	const part = "--B\r\nContent-Disposition: form-data; name="
	form := part + "session_id\r\n\r\n" + session + "\r\n" + part + "file; filename=\"../é.png\"\r\n\r\nbytes\r\n--B--\r\n"
	return c.with("Content-Type", "multipart/form-data; boundary=B").want(status, "/api/upload", form, pairs...)
}

func TestAttachments(t *testing.T) {
	t.Parallel()
	c := serve(t, server.Options{})
	s := c.session()
	path := c.upload(200, s, "filename=é.png", "size=5", "is_image=true").at("path")
	one := `{"path":"` + path + `"}`
	c.upload(404, "unknown")
	c.want(400, "/api/chat/start", in(c.session(), `"message":"x"`, `"attachments":[`+one+`]`))
	c.want(400, "/api/chat/start", in(s, `"message":"x"`, `"attachments":["/notes.txt"]`))
	c.want(400, "/api/chat/start", in(s, `"message":"x"`, `"attachments":[`+strings.Repeat(one+",", maxAttachments)+one+`]`))
	c.watch(c.start(s, `See\n\n[Attached files: `+path+`]`, `"attachments":[`+one+`]`)).
		until("done", "session.messages.0.attachments.0=é.png", "session.messages.1.content=re: See é.png image/png bytes")
}

func TestBadRequests(t *testing.T) {
	t.Parallel()
	c := serve(t, server.Options{})
	s := c.session()
	for _, r := range [][3]string{
		{"/api/chat/start", `{"message":"x"}`, "session_id"}, {"/api/chat/start", in(s, `"message":" "`), "message"}, {"/api/chat/start", `{not`, "JSON"},
		{"/api/chat/steer", in(s), "text"}, {"/api/chat/cancel", "", "stream_id"}, {"/api/btw", in(s), "question"}, {"/api/background", in(s), "prompt"},
		{"/api/session/rename", in(s), "title"}, {"/api/session/yolo", in(s), "approvals"}, {"/api/upload", "{}", "multipart"}, {"/api/clarify/respond", in(s), "response"},
	} {
		if got := c.want(400, r[0], r[1]).at("error"); !strings.Contains(got, r[2]) {
			t.Errorf("%s: %q does not name %s", r[0], got, r[2])
		}
	}
	c.want(200, "/api/chat/start", in(s, `"message":"[SILENT]"`), "status=suppressed")
	c.want(404, "/api/chat/cancel", "{}")
	c.proxy.Drain()
	c.want(503, "/api/chat/start", in(s, `"message":"x"`), "status=draining")
}

func TestLoginAndStrangers(t *testing.T) {
	t.Parallel()
	stranger := serve(t, withUsers())
	for _, route := range stranger.proxy.Routes() {
		body, tested := map[string]string{"GET": "", "POST": "{}"}[route.Method]
		if tested && strings.HasPrefix(route.Path, "/api/") && !strings.HasPrefix(route.Path, "/api/auth/") {
			stranger.want(401, route.Path, body, "error="+noIdentity)
		}
	}
	stranger.want(200, "/api/auth/status", "", "auth_enabled=true", "logged_in=false")
	stranger.want(401, "/api/auth/login", `{"password":"wrong"}`, "error=Invalid password")
	cookie, _, _ := strings.Cut(stranger.open("/api/auth/login", `{"password":"token-of-ann-0123456789"}`).Header.Get("Set-Cookie"), ";")
	ann, bob := stranger.with("Cookie", cookie), stranger.with("Authorization", "Bearer token-of-bob-0123456789")
	ann.want(200, "/api/auth/status", "", "logged_in=true")

	s := ann.session()
	id := ann.start(s, "hang")
	for _, path := range strings.Fields("chat/start session/rename session/delete session/yolo goal btw background approval/respond clarify/respond") {
		bob.want(404, "/api/"+path, in(s, `"message":"x","title":"x","question":"x","prompt":"x","response":"x"`), "error="+noSession)
	}
	for _, path := range strings.Fields("session session/status session/yolo background/status approval/pending approval/stream clarify/pending clarify/stream chat/stream") {
		bob.want(404, "/api/"+path+"?session_id="+s+"&stream_id="+id, "")
	}
	bob.want(200, "/api/chat/stream/status?stream_id="+id, "", "active=false", "replay_available=false")
	bob.want(200, "/api/chat/cancel?stream_id="+id, "", "cancelled=false")
	ann.with("Origin", "https://elsewhere.example").want(403, "/api/chat/cancel?stream_id="+id, "")
	ann.want(200, "/api/chat/cancel?stream_id="+id, "", "cancelled=true")
}

func TestStreamsAreNoCacheAndRepliesNoStore(t *testing.T) {
	c := serve(t, server.Options{})
	session := c.session()
	for path, want := range map[string]string{
		"/api/chat/stream?stream_id=" + c.start(session, "hi"): "no-cache",
		"/api/approval/stream?session_id=" + session:           "no-cache",
		"/api/chat/stream?stream_id=unknown":                   "no-store",
		"/api/sessions":                                        "no-store",
	} {
		if got := c.open(path, "").Header.Get("Cache-Control"); got != want {
			t.Errorf("%s: Cache-Control is %q, want %q", path, got, want)
		}
	}
}

func TestAnUploadThatIsCutBetweenItsPartsIsRefused(t *testing.T) {
	const cut = "--B\r\nContent-Disposition: form-data; name=file; filename=a.txt\r\n\r\nbytes\r\n--B"
	serve(t, server.Options{}).with("Content-Type", "multipart/form-data; boundary=B").
		want(400, "/api/upload", cut, "error=the upload is not a whole multipart form")
}
