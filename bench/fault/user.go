//go:build unix

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/internal/sim/client"
)

const (
	// silence is how long a client waits for a frame before it tries another replica.
	silence        = 2 * time.Second
	retryWait      = 250 * time.Millisecond
	requestTimeout = 5 * time.Second
	// hangUpOdds is one in how many frames a client resumes for no reason.
	hangUpOdds = 100
)

// How a run can end, besides in the words of an error.
const (
	endDone        = "done"
	endInterrupted = "interrupted"
	endMissing     = "unknown to the proxy"
)

// views are the ways in which users start and read runs.
var views = []client.Options{{Dialect: client.Hermes}, {Dialect: client.Koder, Transport: client.Shaped}, {Dialect: client.Koder}}

// user holds one session, and sends each request to a replica of its own choosing.
type user struct {
	view          client.Options
	name, session string
	replicas      []*client.Client
	random        *rand.Rand
	agent         *agent
	report        *report
	patience      time.Duration
	// talking is called at each word, and when the client gives up.
	talking func()

	attempts int
	progress time.Time
	problem  string // the latest setback, for when the session is stuck
}

// answer is what a client has read of one run.
type answer struct {
	run, prompt, cursor, ending string
	words                       []string
}

func newUser(i int, o options, replicas []string, agent *agent, found *report, talking func()) *user {
	u := &user{
		view: views[i%len(views)], name: fmt.Sprint("s", i),
		random: rand.New(rand.NewPCG(o.seed, uint64(i)+1)), agent: agent, report: found, patience: o.patience, talking: talking,
	}
	u.view.Agent, u.view.Redial = []string{"hermes", "koder"}[i%2], true
	for _, u.view.URL = range replicas {
		u.replicas = append(u.replicas, client.New(u.view))
	}
	if u.view.Dialect == client.Koder {
		u.session = u.name
	}
	return u
}

// chat goes on until a turn that began after healed was closed has ended.
func (u *user) chat(ctx context.Context, healed <-chan struct{}) {
	defer u.talking()
	clock.Sleep(ctx, time.Duration(u.random.Int64N(int64(10*u.agent.pace))))
	for last := false; !last; {
		select {
		case <-healed:
			last = true
		default:
		}
		var a answer
		u.progress = time.Now()
		if !u.until(ctx, func() bool { return u.start(ctx, &a) }) || !u.until(ctx, func() bool { return u.read(ctx, &a) }) {
			if ctx.Err() == nil {
				u.report.stuck(u.describe(&a) + ": " + u.problem)
			}
			return
		}
		last = last && a.prompt != ""
		u.judge(&a)
	}
}

func (u *user) describe(a *answer) string {
	return fmt.Sprintf("%s %s from %s, session %s, run %q, cursor %q", u.view.Dialect, u.view.Transport, u.view.Agent, u.session, a.run, a.cursor)
}

func (u *user) until(ctx context.Context, try func() bool) bool {
	for !try() {
		if time.Since(u.progress) > u.patience || !clock.Sleep(ctx, time.Duration(u.random.Int64N(int64(retryWait)))) {
			return false
		}
	}
	return true
}

func (u *user) replica() *client.Client { return u.replicas[u.random.IntN(len(u.replicas))] }

// start never sends a prompt twice, so a prompt that the agent gets twice is
// the proxy's doing. If an attempt took effect unseen, the next one is refused
// with its run's id, and the client reads that run.
func (u *user) start(ctx context.Context, a *answer) bool {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	u.attempts++
	prompt := fmt.Sprint(u.name, "a", u.attempts)
	run, _, err := u.replica().Submit(ctx, u.session, prompt)
	if u.session = run.Session; err == nil {
		a.run, a.prompt = run.ID, prompt
		return true
	}
	u.problem = "starting: " + err.Error()
	u.report.add(&u.report.retries)
	if busy, is := errors.AsType[*client.BusyError](err); is {
		a.run = busy.Active
	}
	return a.run != ""
}

// read makes one connection, and reports whether the run has ended.
func (u *user) read(ctx context.Context, a *answer) bool {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	// The wait grows, or a slow machine might never get as far as a frame.
	watchdog := time.AfterFunc(silence+time.Since(u.progress)/4, hangUp)
	defer watchdog.Stop()
	stream, err := u.replica().Watch(ctx, client.Run{ID: a.run}, a.cursor)
	if err != nil {
		if u.problem = "opening the stream: " + err.Error(); client.StatusOf(err) == http.StatusNotFound {
			a.ending = endMissing
		}
		return a.ending != ""
	}
	defer stream.Close()
	if a.cursor != "" {
		u.report.add(&u.report.resumes)
	}
	for u.take(a, stream) && u.random.IntN(hangUpOdds) != 0 {
		watchdog.Reset(silence)
	}
	return a.ending != ""
}

// take reads a frame and reports whether to read on. It drops no repeats: they are the proxy's to prevent.
func (u *user) take(a *answer, stream *client.Stream) bool {
	frame, text, err := stream.Next()
	id := string(frame.ID)
	last, _ := strconv.Atoi(a.cursor) // none is 0
	if seq, err := strconv.Atoi(id); u.view.Dialect == client.Koder && err == nil && seq > last+1 {
		u.problem = "a gap before seq " + id // Koder drops text for a lagging client, who must ask again
		u.report.add(&u.report.gaps)
		return false
	}
	a.cursor = cmp.Or(id, a.cursor)
	switch bad, endedBadly := errors.AsType[*client.BadEnding](err); {
	case endedBadly && strings.Contains(bad.Frame, "interrupted"):
		a.ending = endInterrupted
	case endedBadly:
		a.ending = bad.Frame
	case errors.Is(err, io.EOF):
		a.ending = endDone
	case err != nil:
		u.problem = err.Error()
	}
	for w := range strings.FieldsSeq(string(text)) {
		a.words, u.progress = append(a.words, w), time.Now()
		u.agent.arrived(parseWord(w))
		u.talking()
	}
	return err == nil
}

func (u *user) judge(a *answer) {
	prompt := a.prompt
	if prompt == "" && len(a.words) > 0 {
		prompt, _ = parseWord(a.words[0])
	}
	o := outcome{ending: a.ending, words: len(a.words)}
	length := u.agent.length(prompt)
	if a.ending != endDone && a.ending != endMissing && len(a.words) == 0 && !u.agent.started(prompt) {
		length, o.unsent = 0, true
	}
	o.lost, o.repeated = compare(a.words, prompt, length, a.ending == endInterrupted)
	u.report.ended(o, u.describe(a))
}
