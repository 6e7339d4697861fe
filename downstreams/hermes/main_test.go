package hermes

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/internal/base/defaults"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

func TestMain(m *testing.M) { leaks.Main(m, leaks.FiberWorkers) }

// play answers according to the prompt.
func play(s *scripted.Stage) {
	switch s.Turn.Prompt {
	case "hang":
		s.Text("so far")
		s.Hang()
		return
	case "fail":
		s.Fail("it broke")
		return
	case "draw":
		s.Emit(event.New(event.Files).SetJSON(event.FieldItems, []byte(`[{"filename":"a.png","hosted_uri":"data:image/png,drawn"}]`)))
	case "steer":
		s.Text(s.Steered())
	case "tool":
		s.ToolStart("t1", "search", `{"q":"moon"}`)
		s.ToolEnd("t1", "found", true)
		s.Text("there")
	case "approval", "plan", "question":
		answer := s.Ask(s.Turn.Prompt, "Well?")
		s.Text(answer.Choice + answer.Text + map[bool]string{true: " yes", false: " no"}[answer.Approved])
	default:
		s.Text("re: " + s.Turn.Prompt)
		for _, file := range s.Turn.Files {
			s.Text(" " + file.Name + " " + file.Mime + " " + string(file.Data))
		}
	}
	s.Done()
}

type client struct {
	t     *testing.T
	proxy *servertest.Proxy
	// headers are names and values in turn.
	headers []string
}

func serve(t *testing.T, o server.Options) client {
	t.Helper()
	deaf := scripted.New(play)
	deaf.Deaf = true
	strict := deaf.Route("strict")
	strict.Steer = core.SteerRefuse
	o.Dialects = []plug.Dialect{{Name: "hermes", Mount: Mount}}
	o.Routes = []core.Route{scripted.New(play).Route("main"), deaf.Route("deaf"), strict}
	return client{t: t, proxy: servertest.Start(t, o)}
}

func withUsers() server.Options {
	cfg := config.Default()
	cfg.Auth.Tokens = []config.Token{{Token: "token-of-ann-0123456789", Tenant: "a", User: "ann"}, {Token: "token-of-bob-0123456789", Tenant: "b", User: "bob"}}
	return server.Options{Config: cfg}
}

func (c client) with(name, value string) client {
	c.headers = append(slices.Clip(c.headers), name, value)
	return c
}

// open sends a GET, or a POST if there is a body.
func (c client) open(path, body string) webtest.Stream {
	c.t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	return webtest.Open(c.t, method, c.proxy.URL+path, body, c.headers...)
}

// doc is JSON that a test looks into.
type doc []byte

func (d doc) at(path string) string {
	return jsonscan.Text(jsonscan.Get(d, strings.Split(path, ".")...))
}

// has checks pairs of the form path=text.
func (d doc) has(t *testing.T, pairs ...string) doc {
	t.Helper()
	for _, pair := range pairs {
		if path, want, _ := strings.Cut(pair, "="); d.at(path) != want {
			t.Errorf("want %s in %s", pair, d)
		}
	}
	return d
}

func (c client) want(status int, path, body string, pairs ...string) doc {
	c.t.Helper()
	r := c.open(path, body)
	data, err := io.ReadAll(r.Body)
	if err != nil || r.Status != status || jsonscan.Check(data) != nil {
		c.t.Fatalf("%s: got %d %s (%v), want %d", path, r.Status, data, err, status)
	}
	return doc(data).has(c.t, pairs...)
}

// in is a body that names a session.
func in(session string, members ...string) string {
	return "{" + strings.Join(append(members, `"session_id":"`+session+`"`), ",") + "}"
}

func (c client) session() string {
	c.t.Helper()
	return c.want(200, "/api/session/new", "{}").at("session.session_id")
}

func (c client) start(session, message string, members ...string) string {
	c.t.Helper()
	return c.want(200, "/api/chat/start", in(session, append(members, `"message":"`+message+`"`)...)).at("stream_id")
}

type stream struct {
	t      *testing.T
	reader *sse.Reader
}

func (c client) listen(path string) stream {
	c.t.Helper()
	r := c.open(path, "")
	if r.Status != http.StatusOK || !strings.HasPrefix(r.Header.Get("Content-Type"), "text/event-stream") {
		c.t.Fatalf("%s: got %d %v", path, r.Status, r.Header)
	}
	return stream{c.t, sse.NewReader(r.Body, defaults.EventSize)}
}

func (c client) watch(query string) stream { return c.listen("/api/chat/stream?stream_id=" + query) }

// until reads on to the next frame of a name.
func (s stream) until(name string, pairs ...string) doc {
	s.t.Helper()
	for {
		var frame event.Frame
		if err := s.reader.Next(&frame); err != nil {
			s.t.Fatalf("no frame %s: %v", name, err)
		}
		if string(frame.Name) == name {
			return doc(string(frame.Data)).has(s.t, pairs...)
		}
	}
}

// rest reads to the end.
func (s stream) rest() (frames []string) {
	s.t.Helper()
	for {
		var frame event.Frame
		if err := s.reader.Next(&frame); errors.Is(err, io.EOF) {
			return frames
		} else if err != nil {
			s.t.Fatal(err)
		}
		frames = append(frames, string(sse.AppendFrame(nil, &frame)))
	}
}
