package koder_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/testkit/forwardproxy"
	"github.com/dragoman/dragoman/upstreams/koder"
)

// text is a delta that says its seq.
func text(seq int) string {
	return fmt.Sprintf(`{"type":"text.delta","seq":%d,"payload":{"text":"%[1]d"}}`, seq)
}

func state(seq int, name string) string {
	return fmt.Sprintf(`{"type":"run.lifecycle","seq":%d,"payload":{"state":%q}}`, seq, name)
}

func TestReading(t *testing.T) {
	cases := map[string]struct {
		scripts                [][]string
		want, cursors, failure string
	}{
		"a cut is resumed without the overlap": {
			scripts: [][]string{{text(1), text(2)}, {text(1), text(2), text(3), state(4, "done"), hang}}, want: "123<done>", cursors: "0 2",
		},
		"a gap is fetched again": {
			scripts: [][]string{{text(1), text(3), hang}, {text(2), text(3), state(4, "done")}}, want: "123<done>", cursors: "0 1",
		},
		"a gap that stays is reported": {
			scripts: [][]string{{text(1), text(3), text(5), state(6, "done")}}, want: "1<notice>3<notice>5<done>", cursors: "0 1",
		},
		"a malformed event is no gap": {
			scripts: [][]string{{text(1), `{"type":"text.delta"}`, text(3), state(4, "error")}}, want: "1<malformed>3<error>", cursors: "0",
		},
		"the status supplies a missing ending": {scripts: [][]string{{text(1)}, {}}, want: "1<cancelled>", cursors: "0 1 1"},
		"a refusal is final":                   {scripts: [][]string{{text(1)}, {refuse}}, want: "1", cursors: "0 1", failure: "too old"},
		"an event past the limit is final": {
			scripts: [][]string{{text(1), state(2, strings.Repeat("x", 2000)), hang}}, want: "1", cursors: "0", failure: "limit",
		},
	}
	for transport, newUpstream := range transports {
		for name, c := range cases {
			t.Run(transport+"/"+name, func(t *testing.T) {
				t.Parallel()
				ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
				defer cancel()
				g, got := &gateway{scripts: c.scripts}, &sink{}
				link, err := g.upstream(t, newUpstream, config.Upstream{}).(core.Resumer).Resume(ctx, &core.Turn{}, core.Handle{Run: "r"})
				must(t, err)
				err = link.Read(ctx, got)
				if (err == nil) != (c.failure == "") || !strings.Contains(fmt.Sprint(err), c.failure) {
					t.Errorf("error %v, want %q", err, c.failure)
				}
				if calls, cursors := g.seen(); got.String() != c.want || cursors != c.cursors || strings.Contains(calls, "POST") {
					t.Errorf("got %q from the cursors %q with the calls %q, want %q from %q", got, cursors, calls, c.want, c.cursors)
				}
			})
		}
	}
}

func TestWaitWithoutAPlanStillAsks(t *testing.T) {
	for transport, newUpstream := range transports {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			g, got := &gateway{scripts: [][]string{{state(1, "awaiting_approval"), hang}}}, &sink{onPrompt: cancel}
			link, err := g.upstream(t, newUpstream, config.Upstream{}).Start(ctx, &core.Turn{})
			must(t, err)
			if _ = link.Read(ctx, got); !errors.Is(ctx.Err(), context.Canceled) {
				t.Errorf("got %q, and no prompt in time", got)
			}
		})
	}
}

func TestEveryTransportTakesTheProxy(t *testing.T) {
	for transport, newUpstream := range transports {
		t.Run(transport, func(t *testing.T) {
			g, got := &gateway{scripts: [][]string{{text(1), state(2, "done")}}}, &sink{}
			g.reach = func(url string) string {
				forwardproxy.Start(t, "HTTP_PROXY", url, httptest.NewServer)
				return "http://" + forwardproxy.Host
			}
			link, err := g.upstream(t, newUpstream, config.Upstream{}).Start(t.Context(), &core.Turn{})
			must(t, err)
			if must(t, link.Read(t.Context(), got)); got.String() != "1<done>" {
				t.Errorf("got %q", got)
			}
		})
	}
}

func TestStartAndControl(t *testing.T) {
	g, ctx := &gateway{}, t.Context()
	upstream := g.upstream(t, koder.New, config.Upstream{Model: "default", Koder: config.KoderPaths{Cancel: "/stop/:id"}})
	files := []event.File{{Name: "a", Mime: "x/y", Data: []byte{0xfb, 0xff}}, {Name: "empty"}, {URL: "kdrive://b"}}
	link, err := upstream.Start(ctx, &core.Turn{Prompt: "go", Gate: "required", Files: files})
	must(t, err)
	if got := link.Handle(); got != (core.Handle{Session: "s1", Run: "r/1"}) {
		t.Errorf("handle %+v", got)
	}
	must(t, errors.Join(
		link.(core.Pauser).Pause(ctx, true), link.(core.Pauser).Pause(ctx, false), link.(core.Steerer).Steer(ctx, "left"),
		link.(core.Answerer).Answer(ctx, []core.Answer{{}, {Approved: true, Text: "blue"}}), link.Cancel(ctx)))
	const want = `POST /base/v1/agent/runs {"prompt":"go","agent":"default","planning_gate":"required","attachments":` +
		`[{"name":"a","mime":"x/y","data":"+/8="},{"name":"empty","data":""},{"url":"kdrive://b"}]}
POST /base/v1/agent/runs/r%2F1/pause {}
POST /base/v1/agent/runs/r%2F1/resume {}
POST /base/v1/agent/runs/r%2F1/redirect {"text":"left"}
POST /base/v1/agent/runs/r%2F1/approve_plan {"approved":false}
POST /base/v1/agent/runs/r%2F1/approve_plan {"approved":true,"answer":"blue"}
POST /base/stop/r%2F1 {}`
	if got, _ := g.seen(); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func TestRefusedStarts(t *testing.T) {
	for _, c := range []struct {
		status, posts  int
		starts, notNow bool
		reply          string
	}{
		{http.StatusNotFound, 2, true, false, ""},
		{http.StatusConflict, 1, false, true, `{"active_run_id":"r"}`},
		{http.StatusConflict, 1, false, false, `{"error":{"code":"locked"}}`},
		{http.StatusInternalServerError, 1, false, false, ""},
	} {
		g := &gateway{reply: c.reply, control: func(call string) int {
			if strings.Contains(call, `"session_id":"old"`) {
				return c.status
			}
			return http.StatusCreated
		}}
		_, err := g.upstream(t, koder.New, config.Upstream{}).Start(t.Context(), &core.Turn{Session: "old"})
		_, notNow := errors.AsType[*core.NotNow](err)
		if calls, _ := g.seen(); (err == nil) != c.starts || notNow != c.notNow || strings.Count(calls, "POST") != c.posts {
			t.Errorf("%+v: error %v after %s", c, err, calls)
		}
	}
}
