package table

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/store/memory"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// TestScripts plays each conversation in testdata, which is both the input and
// the expected output. Its first line is DIALECT[:MODEL], with the table in
// DIALECT.yaml unless it is built in. Then come the user's steps (send, offer
// for a send with a page's tool, answer, steer, cancel, restart), each followed by:
//
//	> a request that the agent should get
//	< its reply's status and framing
//	| a frame, in SSE maybe with a name first; "wait" waits for the next request, and "hang" for ever
//	= an event that the step should add to the run
func TestScripts(t *testing.T) {
	for _, file := range golden.Inputs(t, "testdata/*.txt") {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			upstream, rest, _ := strings.Cut(string(golden.Read(t, file)), "\n")
			steps := parseSteps(rest)
			agent := &scriptedAgent{t: t, replies: make(chan *reply, 16)}
			c := startChat(t, upstream, agent)
			played := upstream + "\n"
			for i, s := range steps {
				played += c.play(agent, s, i+1 < len(steps) && steps[i+1].interrupts())
			}
			golden.Compare(t, file, minted.ReplaceAllString(played, "ID"))
		})
	}
}

var minted = regexp.MustCompile(`[0-9a-f]{8}-[0-9a-f-]{27}|run_[0-9A-Z]{26}`)

type step struct {
	notes, line string
	replies     []*reply
}

func (s step) interrupts() bool { return s.line == "cancel" || strings.HasPrefix(s.line, "steer") }

type reply struct {
	head   string
	frames []string
	// asked is closed once request is set.
	asked   chan struct{}
	request string
	next    *reply
}

func parseSteps(text string) (steps []step) {
	var notes string
	last := new(reply)
	for line := range strings.Lines(text) {
		switch mark, rest, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " "); mark {
		case ">", "=":
		case "", "#":
			notes += line
		case "<":
			s := &steps[len(steps)-1]
			last.next = &reply{head: rest, asked: make(chan struct{})}
			last, s.replies = last.next, append(s.replies, last.next)
		case "|":
			last.frames = append(last.frames, rest)
		default:
			steps, notes = append(steps, step{notes: notes, line: strings.TrimSpace(line)}), ""
		}
	}
	return steps
}

// scriptedAgent plays the real server's side of a conversation in testdata, quirks and all.
type scriptedAgent struct {
	t       *testing.T
	replies chan *reply
}

var (
	mediaTypes = map[string]string{"sse": "text/event-stream", "ndjson": "application/x-ndjson", "json": "application/json"}
	frameName  = regexp.MustCompile(`^(?:(\w+) )?`)
)

func (a *scriptedAgent) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	body, _ := io.ReadAll(request.Body)
	asked := strings.Join(strings.Fields(fmt.Sprintln(request.Method, request.RequestURI, request.Header.Get("X-Note"))), " ") + " " + string(body)
	var r *reply
	select {
	case r = <-a.replies:
	default:
		a.t.Errorf("the script does not expect %s", asked)
		return
	}
	r.request = strings.TrimSpace(asked)
	close(r.asked)
	code, framing, _ := strings.Cut(r.head, " ")
	status, _ := strconv.Atoi(code)
	w.Header().Set("Content-Type", mediaTypes[framing])
	w.WriteHeader(status)
	later := r
	for _, frame := range r.frames {
		switch name := frameName.FindStringSubmatch(frame); {
		case frame == "hang":
			w.(http.Flusher).Flush()
			<-request.Context().Done()
		case frame == "wait":
			w.(http.Flusher).Flush()
			later = later.next
			select {
			case <-later.asked:
			case <-request.Context().Done():
			}
		case framing == "sse":
			_, _ = fmt.Fprintf(w, "event: %s\ndata: %s\n\n", name[1], frame[len(name[0]):])
		default:
			_, _ = fmt.Fprintln(w, frame)
		}
	}
}

// chat is one session of alice, behind a whole proxy.
type chat struct {
	*testing.T
	host *downstreams.Host
	who  downstreams.Identity
	run  core.RunInfo
	seen int // events of run
	// restart replaces the proxy with another on the same store.
	restart func()
}

func startChat(t *testing.T, upstream string, agent http.Handler) *chat {
	site := httptest.NewServer(agent)
	t.Cleanup(site.Close)
	cfg := servertest.Config(t, upstream+"="+site.URL)
	own := "testdata/" + cfg.Upstreams[0].Dialect + ".yaml"
	if _, err := os.Stat(own); err == nil {
		cfg.Mappings = []string{own}
	}
	c := &chat{T: t, who: downstreams.Identity{Principal: core.Principal{Tenant: "acme", User: "alice"}}}
	store, stop := memory.New(), func() {}
	c.restart = func() {
		stop()
		proxy := servertest.Start(t, server.Options{Config: cfg, Store: store.Join(), TableUpstream: New})
		c.host, stop = proxy.Host(), proxy.Stop
	}
	c.restart()
	return c
}

// play returns a step as it went. If it is to be interrupted, it returns at the first text.
func (c *chat) play(agent *scriptedAgent, s step, interrupted bool) string {
	ctx, stop := context.WithTimeout(c.Context(), 20*time.Second)
	defer stop()
	for _, r := range s.replies {
		agent.replies <- r
	}
	events := c.do(ctx, s.line, interrupted)
	played := s.notes + s.line + "\n"
	for _, r := range s.replies {
		select {
		case <-r.asked:
			played += "> " + r.request + "\n< " + r.head + "\n"
		case <-ctx.Done():
			c.Fatalf("%s: a request is missing, after\n%s", s.line, events)
		}
		for _, frame := range r.frames {
			played += "| " + frame + "\n"
		}
	}
	return played + events
}

// do takes a user's step, and returns the events up to the next point at which the user acts.
func (c *chat) do(ctx context.Context, line string, interrupted bool) string {
	if line == "restart" {
		c.restart()
		return ""
	}
	var err error
	engine, who := c.host.Engine, c.who.Principal
	switch verb, text, _ := strings.Cut(line, " "); verb {
	case "send", "offer":
		request := core.Request{Principal: who, Session: "s", Prompt: strings.ReplaceAll(text, `\n`, "\n")}
		if verb == "offer" {
			request.System, request.Tools = "Be brief.", []core.Tool{{Name: "paint", Description: "Colours the page", Parameters: []byte(`{"type":"object"}`)}}
		}
		c.seen = 0
		c.run, err = engine.Start(ctx, request)
	case "answer":
		var answers []core.Answer
		for words := range strings.SplitSeq(text, " & ") {
			answers = append(answers, core.Reply(words))
		}
		_, err = engine.Answer(ctx, who, c.run.ID, "", answers...)
	case "steer":
		err = engine.Steer(ctx, who, c.run.ID, text, "")
	case "cancel":
		err = engine.Cancel(ctx, who, c.run.ID)
	}
	var log *eventLog
	err = cmp.Or(err, c.host.Read(ctx, c.run, core.View{Encoder: func(*event.Run) event.Encoder {
		log = &eventLog{skip: c.seen, stopsAtText: interrupted}
		return log
	}}, func(*event.Frame) {}))
	if err != nil {
		c.Fatalf("%s: %v", line, err)
	}
	c.seen = log.count
	return log.text
}

type eventLog struct {
	skip, count int
	stopsAtText bool
	text        string
}

func (l *eventLog) Encode(e *event.Event, _ func(*event.Frame)) (closes bool) {
	if l.count++; l.count <= l.skip || slices.Contains([]event.Kind{event.Start, event.Steer, event.Phase, event.Answer}, e.Kind) {
		return false
	}
	l.text += "= " + e.String() + "\n"
	return e.Kind == event.Prompt && !e.Bool(event.FieldMore) || e.Kind == event.Text && l.stopsAtText
}
