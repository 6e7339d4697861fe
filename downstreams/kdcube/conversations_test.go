package kdcube_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams/kdcube"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/upstreams"
	upstream "github.com/dragoman/dragoman/upstreams/kdcube"
)

const conversations = "/api/cb/conversations/acme/p"

func listOf(kind event.Kind, items string) *event.Event {
	return event.New(kind).SetJSON(event.FieldItems, []byte(items))
}

func elaborate(s *scripted.Stage) {
	if s.Turn.Prompt == "fail" {
		s.Fail("it broke")
		return
	}
	s.Reasoning("hm")
	s.Text("re: " + s.Turn.Prompt)
	s.Emit(listOf(event.Citations, `[{"url":"https://a.example","body":"b"},7]`), listOf(event.Followups, `["more?",{}]`))
	s.Done()
}

// turns runs a turn for each prompt in conversation c, and returns their ids.
func (u user) turns(prompts ...string) (ids []string) {
	u.t.Helper()
	l := u.listen("tab")
	for _, prompt := range prompts {
		ids = append(ids, u.send("tab", `"message":"`+prompt+`"`).get("turn_id"))
		l.until(map[bool]string{false: "idle", true: "error"}[prompt == "fail"])
	}
	return ids
}

// column joins one member of each item of a list.
func (d doc) column(list, member string) string {
	var all []string
	for item := jsonscan.Walk([]byte(d.get(list))); item.Next(); {
		all = append(all, doc(item.Value).get(member))
	}
	return strings.Join(all, " ")
}

func TestAConversationIsFetchedRatedAndDeleted(t *testing.T) {
	u := as(t, serve(t, server.Options{Config: withUsers(config.Default())}, elaborate), bearer("alice")...)
	ids := u.turns("one", "fail")
	got := u.call(200, conversations+"/c/fetch", `{"materialize":true}`)
	expect(t, "the head", got.get("conversation_title")+" "+got.get("bundle_id"), "one agent")
	expect(t, "the turns", got.column("turns", "turn_id"), strings.Join(ids, " "))
	expect(t, "the types", got.column("turns.0.artifacts", "type"),
		"chat:user artifact:conv.thinking.stream chat:assistant artifact:solver.program.citables artifact:conv.user_shortcuts")
	expect(t, "the reasoning", got.get("turns.0.artifacts.1.data.payload.items.0.text"), "hm")
	expect(t, "the sources", got.get("turns.0.artifacts.3.data.payload.items"), `[{"url":"https://a.example","title":"https://a.example","text":"b"}]`)
	expect(t, "the followups", got.get("turns.0.artifacts.4.data.payload.items"), `["more?"]`)
	expect(t, "the failure", got.column("turns.1.artifacts", "data.text"), "fail **Error:** it broke")
	expect(t, "the chosen turn", u.call(200, conversations+"/c/fetch", `{"turn_ids":["`+ids[1]+`"]}`).column("turns", "turn_id"), ids[1])

	rate := func(status int, turn, body string) { u.call(status, conversations+"/c/turns/"+turn+"/feedback", body) }
	rate(200, ids[0], `{"reaction":"ok"}`)
	rate(200, ids[1], `{"reaction":"not_ok","text":"why?"}`)
	rate(200, ids[0], `{"reaction":null}`)
	rate(400, ids[1], `{}`)
	rate(400, ids[1], `{"reaction":"great"}`)
	rate(404, "unknown", `{"reaction":"ok"}`)
	rated := u.call(200, conversations+"/c/turns-with-feedbacks", "{}")
	expect(t, "the feedback", rated.column("turns", "turn_id")+" "+rated.column("turns", "reactions.0.reaction"), ids[1]+" not_ok")

	_, deleted := u.do(upstreams.Request{Method: http.MethodDelete, Path: conversations + "/c"})
	expect(t, "the reply to the deletion", deleted.get("conversation_id"), "c")
	u.call(404, conversations+"/c/fetch", "{}")
}

func TestSearchFindsTurns(t *testing.T) {
	u := as(t, serve(t, server.Options{}, elaborate))
	ids := u.turns("red umbrella", "sun", "Umbrella stand")
	for body, want := range map[string]string{
		`{"query":"umbrella"}`:                                             ids[2] + " " + ids[0],
		`{"query":"umbrella red","scope":"user"}`:                          ids[0],
		`{"query":"umbrella","limit":1}`:                                   ids[2],
		`{"query":"re:","targets":["user"]}`:                               "",
		`{"query":"umbrella","targets":["summary"]}`:                       ids[0],
		`{"query":"sun","scope":"conversation","conversation_id":"c"}`:     ids[1],
		`{"query":"","from_ts":"2020-01-01T00:00:00.000Z","limit":2}`:      ids[2] + " " + ids[1],
		`{"query":"umbrella","from_ts":"2020-01-01","to_ts":"2020-02-01"}`: "",
	} {
		expect(t, body, u.call(200, conversations+"/search", body).column("hits", "turn_id"), want)
	}
	found := u.call(200, conversations+"/search", `{"query":"sun"}`)
	expect(t, "the hit", found.column("hits.0.snippets", "text")+", in "+found.get("conversations.c.title"), "sun re: sun, in red umbrella")
	for _, body := range []string{`{"scope":"conversation"}`, `{"scope":"all"}`, `{"limit":-1}`, `{"to_ts":"soon"}`} {
		u.call(400, conversations+"/search", body)
	}
}

// byPath downloads as the core page does, and gives the link if there is no content.
func (u user) byPath(status int, item doc) string {
	u.t.Helper()
	reply := u.call(status, "/api/integrations/bundles/acme/p/b/operations/scene_object_action", `{"data":{"action":"download","object_ref":"`+item.get("logical_path")+`"}}`)
	content, _ := base64.StdEncoding.DecodeString(reply.get("content_base64"))
	return string(content) + reply.get("download_url")
}

// byName downloads as the web page does, and gives where a redirect leads.
func (u user) byName(status int, item doc) string {
	u.t.Helper()
	path := u.call(200, "/api/cb/resources/by-rn", `{"rn":"`+item.get("rn")+`"}`).get("metadata.download_url")
	response, content := u.do(upstreams.Request{Path: path, KeepRedirects: true})
	expect(u.t, "the status of "+item.get("filename"), response.Status, status)
	if status >= http.StatusBadRequest {
		return ""
	}
	expect(u.t, "the disposition", strings.HasPrefix(response.Header.Get("Content-Disposition"), "attachment"), true)
	return string(content) + response.Header.Get("Location")
}

func serveRoute(t *testing.T, route core.Route) *servertest.Proxy {
	cfg := withUsers(config.Default())
	cfg.Limits.AttachmentSize = 100
	return servertest.Start(t, server.Options{Config: cfg, Routes: []core.Route{route}, Dialects: []plug.Dialect{{Name: "kdcube", Mount: kdcube.Mount}}})
}

// clientOf serves a handler, and returns a client that has a credential for it.
func clientOf(t *testing.T, handler http.HandlerFunc) *remote.Client {
	agent := httptest.NewServer(handler)
	t.Cleanup(agent.Close)
	client, err := remote.New(remote.Options{URL: agent.URL + "/prefix", Headers: map[string]string{"Authorization": "Bearer shared"}})
	if err != nil {
		t.Fatal(err)
	}
	return client
}

func TestAnyAgentsFileIsItsOwnersToDownload(t *testing.T) {
	var strayed atomic.Bool
	elsewhere := clientOf(t, func(http.ResponseWriter, *http.Request) { strayed.Store(true) }).URL().String()
	own := clientOf(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, elsewhere, http.StatusFound)
		case "/large":
			fmt.Fprint(w, strings.Repeat("x", 101))
		default:
			fmt.Fprint(w, "from ", r.URL.RequestURI(), r.Header.Get("Authorization"))
		}
	})
	files := []struct {
		item, name, want string
		status           int
	}{
		{`{"hosted_uri": "data:image/png;base64,cG5n", "mime": "image/png"}`, "file.png", "png", 200},
		{`{"hosted_uri":"` + own.URL().String() + `/a.csv?sig=1"}`, "a.csv", "from /prefix/a.csv?sig=1", 200},
		{`{"hosted_uri":"/b","filename":"a.csv","logical_path":"conv:fi:x","rn":"x"}`, "a.csv", "from /b", 200},
		{`{"hosted_uri":"` + elsewhere + `/c.txt"}`, "c.txt", elsewhere + "/c.txt", 302},
		{`{"hosted_uri":"/moved"}`, "moved", "", 502},
		{`{"hosted_uri":"/large"}`, "large", "", 502},
		{`{"hosted_uri":"javascript:alert(1)"}`, "file", "", 404},
		{`{"filename":"nowhere"}`, "nowhere", "", 404},
	}
	proceed := make(chan struct{})
	route := scripted.New(func(s *scripted.Stage) {
		for _, f := range files {
			s.Emit(listOf(event.Files, "["+f.item+"]"))
		}
		if s.Await(proceed) {
			s.Done()
		}
	}).Route("agent")
	route.Files = own
	proxy := serveRoute(t, route)
	alice, bob := as(t, proxy, bearer("alice")...), as(t, proxy, bearer("bob")...)
	check := func(i int, item doc) {
		f, status := files[i], map[bool]int{false: files[i].status, true: 200}[files[i].status == 302]
		expect(t, f.item, [3]string{item.get("filename"), alice.byPath(status, item), alice.byName(f.status, item)}, [3]string{f.name, f.want, f.want})
		bob.byPath(404, item)
		bob.call(404, "/api/cb/resources/by-rn", `{"rn":"`+item.get("rn")+`"}`)
		bob.call(404, "/api/cb/resources/files/"+item.get("rn"), "")
	}
	l := alice.listen("tab")
	alice.send("tab", `"message":"make"`)
	var live []doc
	for i := range files {
		live = append(live, doc(l.until("chat.files").get("data.items.0")))
		check(i, live[i])
	}
	close(proceed)
	l.until("idle")
	stored := alice.call(200, conversations+"/c/fetch", "{}")
	for i := range files {
		item := doc(stored.get(fmt.Sprintf("turns.0.artifacts.%d.data.payload", i+1)))
		expect(t, "the name in history", item.get("rn"), live[i].get("rn"))
		check(i, item)
	}
	as(t, proxy, append(bearer("alice"), "X-ID-Token", "id")...).byName(403, live[3])
	expect(t, "a request to another server", strayed.Load(), false)
}

// scriptedCube is a KDCube upstream whose turns are scripted.
type scriptedCube struct {
	core.Upstream
	sideRoutes
}

type sideRoutes interface {
	core.FileSource
	kdcube.Integrator
}

func TestAKDCubeAgentsFileKeepsItsNames(t *testing.T) {
	client := clientOf(t, func(w http.ResponseWriter, r *http.Request) {
		switch path := strings.TrimPrefix(r.URL.Path, "/prefix"); {
		case path == "/api/cb/resources/by-rn":
			fmt.Fprint(w, `{"metadata":{"download_url":"/api/cb/resources/t/p/a.csv/download"}}`)
		case strings.HasSuffix(path, "/download"):
			fmt.Fprint(w, "a,b for ", r.Header.Get("Authorization"))
		default:
			fmt.Fprint(w, `{"download_url":"relayed"}`)
		}
	})
	cube, err := upstream.New(upstreams.Options{Client: client})
	if err != nil {
		t.Fatal(err)
	}
	route := scripted.New(func(s *scripted.Stage) {
		s.Emit(listOf(event.Files, `[{"filename":"a.csv","rn":"ef:a","logical_path":"conv:fi:a","hosted_uri":"s3://a"}]`))
		s.Done()
	}).Route("cube")
	route.Dialect, route.Upstream = "kdcube", scriptedCube{route.Upstream, cube.(sideRoutes)}
	proxy := serveRoute(t, route)
	alice := as(t, proxy, bearer("alice")...)
	alice.turns("make")
	item := doc(alice.call(200, conversations+"/c/fetch", "{}").get("turns.0.artifacts.1.data.payload"))
	expect(t, "the names", item.get("rn")+" "+item.get("logical_path"), "ef:a conv:fi:a")
	expect(t, "the content", [2]string{alice.byPath(200, item), alice.byName(200, item)}, [2]string{"a,b for Bearer shared", "a,b for Bearer shared"})
	expect(t, "the bundle's own object", alice.byPath(200, doc(`{"logical_path":"canvas:1"}`)), "relayed")
	as(t, proxy, bearer("bob")...).call(404, "/api/cb/resources/by-rn", `{"rn":"ef:a"}`)
}
