package agui_test

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams/agui"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
)

func TestMain(m *testing.M) { leaks.Main(m) }

type client struct {
	t     testing.TB
	url   string
	agent *scripted.Agent
}

// serve puts a proxy before a script that passes for an agent of a dialect. cfg may be nil.
func serve(t testing.TB, cfg *config.Config, dialect string, script scripted.Script) client {
	agent := scripted.New(script)
	agent.Has.FileURLs = false
	route := agent.Route("agent")
	route.Dialect = dialect
	proxy := servertest.Start(t, server.Options{Config: cfg, Dialects: []plug.Dialect{{Name: "agui", Mount: agui.Mount}}, Routes: []core.Route{route}})
	return client{t, proxy.URL + "/chat/agui/stream", agent}
}

// open posts a body with headers, which are pairs of name and value.
func (c client) open(body string, headers ...string) (status int, stream io.ReadCloser) {
	c.t.Helper()
	response := webtest.Open(c.t, http.MethodPost, c.url, body, append([]string{"Content-Type", "application/json"}, headers...)...)
	return response.Status, response.Body
}

// post returns the whole response, which must have the status.
func (c client) post(status int, body string, headers ...string) string {
	c.t.Helper()
	got, stream := c.open(body, headers...)
	defer stream.Close()
	text, err := io.ReadAll(stream)
	if err != nil || got != status {
		c.t.Fatalf("%s: got %d (%v), want %d: %s", body, got, err, status, text)
	}
	return string(text)
}

// until returns a stream that has been read up to a line with some text.
func (c client) until(text, body string) io.Closer {
	c.t.Helper()
	_, stream := c.open(body)
	for lines := bufio.NewScanner(stream); lines.Scan(); {
		if strings.Contains(lines.Text(), text) {
			return stream
		}
	}
	c.t.Fatalf("the stream ended without %q", text)
	return nil
}

// values lists a member of each frame that has it.
func values(stream string, path ...string) string {
	var all []string
	for line := range strings.Lines(stream) {
		if data, ok := strings.CutPrefix(line, "data: "); ok && jsonscan.Get([]byte(data), path...) != nil {
			all = append(all, jsonscan.Text(jsonscan.Get([]byte(data), path...)))
		}
	}
	return strings.Join(all, " ")
}

// input is a 1.0 request on the thread t, with one message and any further members.
func input(run, text, more string) string {
	return `{"threadId":"t","runId":"` + run + `","protocolVersion":"1.0","messages":[{"id":"u-` + text + `","role":"user","content":"` + text + `"}]` + more + `}`
}

func want[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
