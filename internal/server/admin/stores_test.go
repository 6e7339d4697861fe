package admin_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	nats "github.com/nats-io/nats-server/v2/server"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/pgtest"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/store"
)

func startNATS(t *testing.T) store.NATS {
	s, err := nats.NewServer(&nats.Options{Host: "127.0.0.1", Port: -1, NoSigs: true, NoLog: true, JetStream: true, StoreDir: t.TempDir()})
	must(t, err)
	s.Start()
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	if !s.ReadyForConnections(time.Minute) {
		t.Fatal("the NATS server did not start")
	}
	return store.NATS{URL: s.ClientURL()}
}

func onEveryStore(t *testing.T, test func(*testing.T, store.Options)) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) { test(t, store.Options{Dir: t.TempDir()}) })
	t.Run("JetStream", func(t *testing.T) { test(t, store.Options{NATS: startNATS(t)}) })
	t.Run("PostgreSQL", func(t *testing.T) { test(t, store.Options{Database: pgtest.Start(t).URL, NATS: startNATS(t)}) })
}

func open(t *testing.T, place store.Options) server.Store {
	opened, err := store.Open(t.Context(), place)
	must(t, err)
	return opened
}

// sums is the usage as lines of key, runs, input, output and cost.
func (p proxy) sums(query string) string {
	p.t.Helper()
	type usage struct {
		Key                 string
		Runs, Input, Output int
		Cost                float64
	}
	return fmt.Sprint(decode[struct{ Usage []usage }](p.t, p.admin("/usage?"+query)).Usage)
}

func TestAnAgentsOwnCostCountsWithinBounds(t *testing.T) {
	t.Parallel()
	agent := scripted.New(func(s *scripted.Stage) {
		s.Emit(event.New(event.Usage).Set(event.FieldInput, []byte("4000000000000000")).Set(event.FieldCost, []byte("0.25")))
		s.Done()
	})
	p := proxy{Proxy: servertest.Start(t, server.Options{Dialects: dialects.All(), Store: open(t, store.Options{Dir: t.TempDir()})}), t: t}
	settings := *p.Host().Engine.Settings()
	settings.Routes, settings.Policies = []core.Route{agent.Route("main")}, map[string]core.Policy{"main": {InputPrice: 1}}
	p.Host().Engine.Configure(settings)
	for range 3 {
		p.ask("", "", "", "hi")
	}
	want(t, p.sums("by=upstream"), "[{main 3 30000000000 0 0.75}]")
}

func TestUsageAndBudgetsOutliveDeletionAndRestart(t *testing.T) {
	onEveryStore(t, func(t *testing.T, place store.Options) {
		cfg := configOf(t, "limits: {tokens_per_day: 80}", newModel(t, "paid").entry+", prices: {input: 1000, output: 5000}", newModel(t, "free").entry)
		began := time.Now().UTC()
		first := start(t, cfg, open(t, place))
		want(t, first.ask("alice", "paid", "a", "hi")+first.ask("alice", "free", "b", "hi")+first.ask("bob", "paid", "a", "hi"), "paidfreepaid")
		first.expect(http.StatusNoContent, "alice", "DELETE /v1/sessions/a")
		first.expect(http.StatusNoContent, "bob", "DELETE /v1/sessions/a")
		first.Stop()

		p := start(t, cfg, open(t, place))
		const byUser = "[{acme/alice 2 60 24 0.09} {zeta/bob/ü\n% 1 30 12 0.09}]"
		want(t, p.sums("by=user"), byUser)
		want(t, p.sums(""), "[{acme 2 60 24 0.09} {zeta 1 30 12 0.09}]")
		want(t, p.sums("by=upstream&from="+began.Format(time.DateOnly)), "[{free 1 30 12 0} {paid 2 60 24 0.18}]")
		want(t, p.sums("by=tenant&upstream=free"), "[{acme 1 30 12 0}]")
		want(t, p.sums("by=upstream&tenant=acme&user=alice"), "[{free 1 30 12 0} {paid 1 30 12 0.09}]")
		want(t, p.sums("to="+began.Format(time.RFC3339))+p.sums("from=2999-01-01T00:00:00+02:00"), "[][]")
		if hour := began.Truncate(time.Hour); time.Since(hour) < time.Hour-time.Minute { // or the day may end under the test
			want(t, p.sums("by=hour"), "[{"+hour.Format(time.RFC3339)+" 3 90 36 0.18}]")
			want(t, p.sums("by=day&upstream=paid"), "[{"+hour.Format(time.DateOnly)+" 2 60 24 0.18}]")
			status, header, text := p.call("alice", `POST /v1/agent/runs {"prompt":"hi"}`)
			want(t, status == http.StatusTooManyRequests && header.Get("Retry-After") != "" && strings.Contains(text, "tokens_per_day"), true)
		}
		p.Stop()

		copied := store.Options{Dir: t.TempDir()}
		must(t, store.Copy(t.Context(), place, copied, nil))
		p = start(t, cfg, open(t, copied))
		want(t, p.sums("by=user"), byUser)
		want(t, p.ask("bob", "free", "c", "hi"), "free")
	})
}

// listed follows the cursors of a list of runs, one run to a page.
func (p proxy) listed(query string) (ids []string) {
	p.t.Helper()
	for cursor, more := "", true; more; more = cursor != "" {
		page := decode[struct {
			Runs []struct{ ID string }
			Next string `json:"next_cursor"`
		}](p.t, p.admin("/runs?limit=1&cursor="+cursor+"&"+query))
		for _, run := range page.Runs {
			ids = append(ids, run.ID)
		}
		cursor = page.Next
	}
	return ids
}

func TestRunsAreListedAndCancelledFromAnyReplica(t *testing.T) {
	onEveryStore(t, func(t *testing.T, place store.Options) {
		agent := newModel(t, "main")
		cfg := configOf(t, "", agent.entry)
		owner := start(t, cfg, open(t, place))
		p := owner
		if place.Dir == "" {
			p = start(t, cfg, open(t, place))
		}
		owner.ask("amir", "", "fine", "hi")
		owner.ask("amir", "", "broken", "FAIL")
		ids := []string{owner.hang("alice", agent, "a"), owner.hang("bob", agent, "a"), owner.hang("alice", agent, "b")}
		slices.Reverse(ids)
		want(t, fmt.Sprint(p.listed("state=live")), fmt.Sprint(ids))
		want(t, fmt.Sprint(p.listed("tenant=zeta"), p.listed("user=alice&upstream=main"), p.listed("upstream=other")), fmt.Sprint(ids[1:2], []string{ids[0], ids[2]}, []string{}))
		wantIn(t, p.admin("/runs"), `"user":"bob/ü\n%"`, `"client":"koder","state":"running"`, `"finished_at":null`)
		want(t, strings.Contains(p.admin("/runs"), "HANG"), false)
		wantIn(t, p.admin("/upstreams"), `"live_runs":3`)
		wantIn(t, p.admin("/runs?state=failed"), `"session":"broken"`, "out of order", `"finished_at":"2`)
		want(t, len(p.listed("state=failed")), 1)

		cancel := "POST /admin/v1/runs/" + bobsPath + "/" + ids[1] + "/cancel"
		p.expect(http.StatusOK, "olga", cancel)
		p.expect(http.StatusConflict, "olga", cancel)
		p.expect(http.StatusNotFound, "olga", "POST /admin/v1/runs/acme/amir/"+ids[0]+"/cancel")
		want(t, len(p.listed("")), 2)
		wantIn(t, p.log.String(), `"action":"cancel","operator_tenant":"acme","operator":"olga","tenant":"zeta","user":"bob/ü\n%","run":"`+ids[1]+`","message":"audit"`)
	})
}

func TestAUserIsExportedAndErased(t *testing.T) {
	onEveryStore(t, func(t *testing.T, place store.Options) {
		agent, journal := newModel(t, "main"), open(t, place)
		p := start(t, configOf(t, "", agent.entry), journal)
		engine := p.Host().Engine
		p.ask("alice", "", "a", "my words")
		p.ask("amir", "", "a", "his words")
		p.expect(http.StatusOK, "alice", `POST /v1/chat/completions {"messages":[{"role":"user","content":"more words"}]}`)
		for _, name := range []string{"a.txt", "b.txt"} {
			_, err := engine.Upload(t.Context(), alice, "a", event.File{Name: name, Data: []byte("file")})
			must(t, err)
		}
		signed := event.Message{Role: event.RoleAssistant, Text: "earlier", Raw: []byte(`"SIGNATURE"`), Provider: []event.ProviderState{{Upstream: "SIGNATURE"}}}
		run, err := engine.Start(t.Context(), core.Request{Principal: alice, Session: "signed", Prompt: "hi", History: []event.Message{signed}})
		must(t, err)
		p.expect(http.StatusOK, "alice", "GET /v1/agent/runs/"+run.ID+"/stream")
		p.hang("alice", agent, "live")

		export := p.admin("/users/acme/alice/export")
		wantIn(t, export, "my words", "more words", "earlier", "HANG", `"name":"b.txt","size":4,"data":"ZmlsZQ=="`)
		want(t, strings.Contains(export, "his words") || strings.Contains(export, "SIGNATURE"), false)
		want(t, strings.Count(export, "\n"), 4)
		for line := range strings.Lines(export) {
			want(t, len(decode[struct{ Messages []event.Message }](t, line).Messages) > 0, true)
		}

		want(t, p.expect(http.StatusOK, "olga", "DELETE /admin/v1/users/acme/alice"), `{"sessions":4}`)
		for _, space := range []core.Key{{"session"}, {"run"}, {"file"}, {"openai", "thread"}} {
			left, err := journal.List(t.Context(), append(space, "acme", "alice"))
			must(t, err)
			want(t, fmt.Sprint(left), "[]")
		}
		want(t, p.admin("/users/acme/alice/export")+fmt.Sprint(p.listed("")), "[]")
		wantIn(t, p.admin("/users/acme/amir/export"), "his words")
		want(t, p.sums("by=user&user=alice"), "[{acme/alice 4 90 36 0}]")
		wantIn(t, p.log.String(), `"action":"export"`, `"action":"erase"`)
	})
}
