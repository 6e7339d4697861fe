package kdcube_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/upstreams/kdcube"
)

// echoing answers each message with its text, in a turn of its own.
func echoing(t *testing.T) (*ingress, core.Upstream) {
	g := newIngress(t)
	g.chat = func(s submission) (int, string) {
		turn := fmt.Sprint("t", s.number)
		g.say(fmt.Sprint("t", s.number-1), "late", 9)
		g.play(turn, s.get("message.message"))
		return http.StatusOK, fmt.Sprintf(`{"status":"processing_started","conversation_id":"c","turn_id":%q}`, turn)
	}
	return g, connect(t, kdcube.New, g.URL+"/base")
}

// converse plays a whole turn of conversation c, and waits for its link to let go.
func converse(t *testing.T, agent core.Upstream, user, prompt string) {
	t.Helper()
	r := begin(t, agent, core.Turn{Caller: core.Caller{Principal: core.Principal{User: user}}, Session: "c", Prompt: prompt})
	if text := r.until(t, event.Done); text != prompt || r.failure(t) != "<nil>" {
		t.Errorf("%q was answered with %q: %v", prompt, text, r.err)
	}
}

func (g *ingress) expect(t *testing.T, streams, profiles int) {
	t.Helper()
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.streams) != streams || g.profiles != profiles {
		t.Errorf("%d streams and %d calls of /profile, want %d and %d", len(g.streams), g.profiles, streams, profiles)
	}
}

func TestAConversationKeepsItsStreamUntilTheUpstreamCloses(t *testing.T) {
	g, agent := echoing(t)
	for i := range 20 {
		converse(t, agent, "ann", fmt.Sprint("turn ", i))
	}
	g.expect(t, 1, 1)
	converse(t, agent, "bob", "the same conversation id")
	g.expect(t, 2, 2)
	_ = agent.(io.Closer).Close()
	<-g.closed
	<-g.closed
}

func TestAStreamThatIsLostBetweenTurnsIsReplaced(t *testing.T) {
	g, agent := echoing(t)
	converse(t, agent, "ann", "one")
	g.frame("server_shutdown", "{}")
	<-g.closed
	converse(t, agent, "ann", "two")
	g.expect(t, 2, 1)

	g.mu.Lock()
	g.session = "the first has expired"
	g.mu.Unlock()
	g.frame("server_shutdown", "{}")
	<-g.closed
	converse(t, agent, "ann", "three")
	g.expect(t, 3, 2)
}

func TestATurnInAnotherUserSessionFailsAndIsNotRepeated(t *testing.T) {
	t.Parallel()
	g, agent := echoing(t)
	echo := g.chat
	g.chat = func(s submission) (int, string) {
		if s.number > 0 {
			return echo(s)
		}
		return http.StatusOK, `{"status":"processing_started","conversation_id":"c","turn_id":"t","session_id":"another"}`
	}
	if cause := begin(t, agent, core.Turn{}).failure(t); !strings.Contains(cause, "another user session") {
		t.Error(cause)
	}
	converse(t, agent, "", "again")
	g.expect(t, 2, 2)
}

func TestIdleStreamsAreBounded(t *testing.T) {
	g, agent := echoing(t)
	for i := range kdcube.MaxIdle + 1 {
		converse(t, agent, fmt.Sprint("user ", i), "hi")
	}
	if _, streams := g.seen(); <-g.closed != streams[0] || len(g.closed) > 0 {
		t.Error("another stream than the oldest was closed")
	}
}

func TestSocketIOKeepsItsSocket(t *testing.T) {
	cube := newSocketIngress(t, false)
	agent := connect(t, kdcube.NewSocketIO, cube.url)
	for i := range 20 {
		converse(t, agent, "ann", fmt.Sprint("turn ", i))
	}
	if cube.sockets.Load() != 1 {
		t.Errorf("%d sockets", cube.sockets.Load())
	}
}

func TestSocketIOWithoutATenantSaysSo(t *testing.T) {
	t.Parallel()
	var log strings.Builder
	agent := connectWithLog(t, kdcube.NewSocketIO, newSocketIngress(t, true).url, &log)
	if cause := begin(t, agent, core.Turn{}).failure(t); !strings.Contains(cause, "kdcube.tenant") || !strings.Contains(log.String(), cause) {
		t.Errorf("the turn failed with %q, and the log has %q", cause, &log)
	}
}
