//go:build unix

package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"time"
)

const (
	// silence is how long a client waits for a frame before it tries another replica.
	silence   = 2 * time.Second
	retryWait = 250 * time.Millisecond
	// hangUpOdds is one in how many frames a client resumes for no reason.
	hangUpOdds = 100
)

// client holds one session, and sends each request to a replica of its own choosing.
type client struct {
	view
	name, session, upstream string
	replicas                []string
	random                  *rand.Rand
	agent                   *agent
	report                  *report
	patience                time.Duration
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

func newClient(i int, o options, replicas []string, agent *agent, found *report, talking func()) *client {
	c := &client{
		view: views[i%len(views)], name: fmt.Sprint("s", i), upstream: []string{"hermes", "koder"}[i%2], replicas: replicas,
		random: rand.New(rand.NewPCG(o.seed, uint64(i)+1)), agent: agent, report: found, patience: o.patience, talking: talking,
	}
	if !c.hermes {
		c.session = c.name
	}
	return c
}

// chat goes on until a turn that began after healed was closed has ended.
func (c *client) chat(ctx context.Context, healed <-chan struct{}) {
	defer c.talking()
	sleep(ctx, time.Duration(c.random.Int64N(int64(10*c.agent.pace))))
	for last := false; !last; {
		select {
		case <-healed:
			last = true
		default:
		}
		var a answer
		c.progress = time.Now()
		if !c.until(ctx, func() bool { return c.start(ctx, &a) }) || !c.until(ctx, func() bool { return c.read(ctx, &a) }) {
			if ctx.Err() == nil {
				c.report.stuck(c.describe(&a) + ": " + c.problem)
			}
			return
		}
		last = last && a.prompt != ""
		c.judge(&a)
	}
}

func (c *client) describe(a *answer) string {
	return fmt.Sprintf("%s from %s, session %s, run %q, cursor %q", c.view.name, c.upstream, c.session, a.run, a.cursor)
}

func (c *client) until(ctx context.Context, try func() bool) bool {
	for !try() {
		if time.Since(c.progress) > c.patience || !sleep(ctx, time.Duration(c.random.Int64N(int64(retryWait)))) {
			return false
		}
	}
	return true
}

func (c *client) replica() string { return c.replicas[c.random.IntN(len(c.replicas))] }

func (c *client) post(ctx context.Context, path string, body submission) (reply receipt) {
	data, _ := json.Marshal(body) // it holds only strings
	status, data, err := exchange(ctx, http.MethodPost, c.replica()+path, bytes.NewReader(data))
	if err == nil {
		err = json.Unmarshal(data, &reply)
	}
	c.problem = fmt.Sprintf("POST %s: status %d, %.200s, %v", path, status, data, err)
	return reply
}

// start never sends a prompt twice, so a prompt that the agent gets twice is
// the proxy's doing. If an attempt took effect unseen, the next one is refused
// with its run's id, and the client reads that run.
func (c *client) start(ctx context.Context, a *answer) bool {
	if c.session == "" {
		if c.session = c.post(ctx, "/api/session/new", submission{}).Session.ID; c.session == "" {
			return false
		}
	}
	c.attempts++
	prompt := fmt.Sprint(c.name, "a", c.attempts)
	path, body := c.submission(c.session, c.upstream, prompt)
	reply := c.post(ctx, path, body)
	if a.run = cmp.Or(reply.Stream, reply.Run); a.run != "" {
		a.prompt = prompt
		return true
	}
	c.report.add(&c.report.retries)
	a.run = cmp.Or(reply.ActiveStream, reply.ActiveRun)
	return a.run != ""
}

// read makes one connection, and reports whether the run has ended.
func (c *client) read(ctx context.Context, a *answer) bool {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	// The wait grows, or a slow machine might never get as far as a frame.
	watchdog := time.AfterFunc(silence+time.Since(c.progress)/4, hangUp)
	defer watchdog.Stop()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.replica()+c.streamPath(a.run), nil)
	if err != nil {
		c.problem = err.Error()
		return false
	}
	if a.cursor != "" {
		request.Header.Set("Last-Event-ID", a.cursor)
	}
	response, err := web.Do(request)
	if err != nil {
		c.problem = err.Error()
		return false
	}
	defer response.Body.Close()
	c.problem = "the stream had status " + response.Status
	switch response.StatusCode {
	case http.StatusNotFound:
		a.ending = endMissing
	case http.StatusOK:
		if a.cursor != "" {
			c.report.add(&c.report.resumes)
		}
		c.readFrames(bufio.NewScanner(response.Body), a, watchdog)
	}
	return a.ending != ""
}

func (c *client) readFrames(lines *bufio.Scanner, a *answer, watchdog *time.Timer) {
	lines.Buffer(nil, 64<<20) // a Hermes ending holds the whole transcript
	var id, name, data string
	for lines.Scan() {
		switch field, value, _ := strings.Cut(lines.Text(), ": "); {
		case field == "id":
			id = value
		case field == "event":
			name = value
		case field == "data":
			data = value
		case lines.Text() == "" && data != "":
			if !c.take(a, id, name, data) || c.random.IntN(hangUpOdds) == 0 {
				return
			}
			id, name, data = "", "", ""
			watchdog.Reset(silence)
		}
	}
}

// take reports whether to read on. It drops no repeats: they are the proxy's to prevent.
func (c *client) take(a *answer, id, name, data string) bool {
	last, _ := strconv.Atoi(a.cursor) // none is 0
	if seq, err := strconv.Atoi(id); !c.hermes && err == nil && seq > last+1 {
		c.problem = "a gap before seq " + id // Koder drops text for a lagging client, who must ask again
		c.report.add(&c.report.gaps)
		return false
	}
	text, ending := c.decode(name, data)
	a.cursor, a.ending = cmp.Or(id, a.cursor), ending
	for w := range strings.FieldsSeq(text) {
		a.words, c.progress = append(a.words, w), time.Now()
		c.agent.arrived(parseWord(w))
		c.talking()
	}
	return ending == ""
}

func (c *client) judge(a *answer) {
	prompt := a.prompt
	if prompt == "" && len(a.words) > 0 {
		prompt, _ = parseWord(a.words[0])
	}
	o := outcome{ending: a.ending, words: len(a.words)}
	length := c.agent.length(prompt)
	if a.ending != endDone && a.ending != endMissing && len(a.words) == 0 && !c.agent.started(prompt) {
		length, o.unsent = 0, true
	}
	o.lost, o.repeated = compare(a.words, prompt, length, a.ending == endInterrupted)
	c.report.ended(o, c.describe(a))
}
