package sqlstore

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/defaults"
	"github.com/dragoman/dragoman/internal/base/search"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/slow"
	"github.com/dragoman/dragoman/store/internal/document"
	"github.com/dragoman/dragoman/store/memory"
)

func toJSON(t *testing.T, value any) []byte {
	data, err := json.Marshal(value)
	must(t, err)
	return data
}

// unindexed hides the index, so that the core scans.
type unindexed struct{ core.Journal }

func engineOn(t *testing.T, journal core.Journal) *core.Engine {
	engine, err := core.New(core.Options{Journal: journal, Cluster: aloof{memory.New().Join()}})
	must(t, err)
	t.Cleanup(engine.Close)
	return engine
}

// aloof takes nobody for dead.
type aloof struct{ core.Cluster }

func (aloof) Alive(context.Context, string) (bool, error) { return true, nil }

func TestIndexAgreesWithScan(t *testing.T) {
	onBoth(t, func(t *testing.T, options Options) {
		s, ctx, random := open(t, options), testContext(t), rand.New(rand.NewPCG(3, 4))
		users := []core.Principal{{Tenant: "a", User: "b/c"}, {Tenant: "a/b", User: "c"}, {Tenant: "nul\x00", User: strings.Repeat("long%", 1000)}}
		words := []string{"Tromsø", "TROMSØ", "100%", "a_b", "a.b", `"OR`, `back\`, "(x", "[y]", "東京", "İstanbul", "istanbul", "ΟΔΟΣ", "οδος", "'", "😀"}
		agents, roles, yes, no := []string{"", "one", "two"}, []string{"user", "assistant", "tool"}, true, false
		phrase := func(most int) (text string) {
			for range random.IntN(most + 1) {
				text += words[random.IntN(len(words))] + " "
			}
			return text
		}
		for i := range 90 {
			who, id := users[i%len(users)], fmt.Sprintf("s\x00%02d/é", i)
			name := document.Name{Tenant: who.Tenant, User: who.User, ID: id}
			doc := document.Session{Deleting: i%17 == 0, Session: core.Session{
				Title: phrase(1), Agent: agents[random.IntN(3)], Upstream: agents[random.IntN(3)], Pinned: i%4 == 0, Archived: i%5 == 0,
				Updated: time.Unix(1_700_000_000+random.Int64N(8), 0).UTC(), // so that many tie
			}}
			if i%13 == 0 {
				doc.Parent = "another"
			}
			for turn := range random.IntN(4) {
				keep, messages := random.IntN(doc.Messages+1), []event.Message{{Role: "user", Text: phrase(3) + "\x00"}, {Role: roles[random.IntN(3)], Text: phrase(3)}}
				batch := fmt.Appendf(nil, `{"run":"r%d","keep":%d,"messages":%s}`, turn, keep, toJSON(t, messages))
				doc.Transcript, doc.Messages = appendAll(t, s, name.In("transcript"), doc.Transcript, batch), keep+2
			}
			put(t, s, name.In("session"), toJSON(t, doc), put(t, s, name.In("session"), []byte(`{"title":"Tromsø"}`), 0))
		}
		indexed, scanned, hits := engineOn(t, s), engineOn(t, unindexed{s}), 0
		for range slow.Size(30, 200) {
			who, flags := users[random.IntN(len(users))], []*bool{nil, nil, nil, &yes, &no}
			query := core.SessionQuery{Limit: random.IntN(6), SessionFilter: core.SessionFilter{
				Text: phrase(2), Agents: agents[:random.IntN(3)], Archived: flags[random.IntN(5)], Pinned: flags[random.IntN(5)], Used: random.IntN(3) == 0,
			}}
			for more := true; more; more = query.Cursor != "" {
				got, err := indexed.FindSessions(ctx, who, query)
				want, scanErr := scanned.FindSessions(ctx, who, query)
				must(t, errors.Join(err, scanErr))
				if got, want := fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want); readable(got) != readable(want) {
					t.Fatalf("for %+v the index gives\n%s\nand a scan\n%s", query, got, want)
				}
				query.Cursor, hits = got.Next, hits+len(got.Sessions)
			}
		}
		if hits < slow.Size(30, 300) {
			t.Errorf("only %d sessions were found", hits)
		}
	})
}

func TestUsageOutlivesItsRunForAWhile(t *testing.T) {
	onBoth(t, func(t *testing.T, options Options) {
		s, ctx, run, now := open(t, options), testContext(t), core.Key{"run", "acme", "alice", "r"}, time.Now()
		const usage = `SELECT tenant || user_id || run || upstream || input || '+' || output || '=' || cost FROM usage`
		want := func(query string, rows ...string) {
			t.Helper()
			if got := column(t, s, sql(query)); !slices.Equal(got, rows) {
				t.Fatalf("%s gives %q", query, got)
			}
		}
		put(t, s, run, []byte(`{"state":"running"}`), 0)
		put(t, s, core.Key{"run", "acme", "alice", "alias"}, []byte(`{"alias_of":"r"}`), 0)
		want(`SELECT id FROM runs WHERE finished_us IS NULL`, "r")
		want(usage)
		final := toJSON(t, document.Run{State: core.StateError, Upstream: "up", Reason: "no\x00", Finished: now, Usage: event.TokenUsage{Input: 3, Output: 4, Cost: 0.5}})
		put(t, s, run, final, put(t, s, run, final, core.AnyRevision))
		want(`SELECT reason FROM runs WHERE state = 'error'`, "no\uFFFD")
		must(t, s.Delete(ctx, run))
		want(`SELECT id FROM runs`)

		reference, err := overflow{s}.Hold(ctx, []byte("large"))
		must(t, errors.Join(err, s.prune(ctx, now)))
		want(usage, "acmealicerup3+4=0.5")
		want(`SELECT key FROM documents WHERE key > '/s'`, "/transit/"+reference)
		must(t, s.prune(ctx, now.Add(defaults.KeepUsage+time.Second)))
		want(usage)
		want(`SELECT key FROM documents WHERE key > '/s'`)
	})
}

// A scan or a sort here would make a query grow with the store.
func TestQueriesUseIndexes(t *testing.T) {
	t.Parallel()
	s, yes, after := open(t, newFile(t)), true, core.SessionPlace{Updated: time.Now(), ID: "s"}
	list := func(filter core.SessionFilter) statement {
		return s.sessionsQuery(core.Principal{}, filter, search.Parse(filter.Text), after, 50)
	}
	place := core.RunPlace{Created: after.Updated, ID: "r"}
	for index, query := range map[string]statement{
		"sessions_listed (tenant=? AND user_id=? AND updated_us<?)": list(core.SessionFilter{Text: "word", Used: true, Agents: []string{"a"}}),
		"sessions_archived":               list(core.SessionFilter{Archived: &yes}),
		"sessions_pinned":                 list(core.SessionFilter{Pinned: &yes}),
		"(key=? AND follows>?)":           sql(readBatches, "k", int64(0), int64(1)),
		"runs_live":                       runsQuery(core.RunFilter{}, place, 10),
		"runs_failed":                     runsQuery(core.RunFilter{Failed: true}, place, 10),
		"usage_by_time":                   sql(`SELECT SUM(cost) FROM usage WHERE finished_us BETWEEN 1 AND 2`),
		"AND user_id=? AND finished_us>?": usageQuery(core.UsageQuery{RunScope: core.RunScope{Tenant: "a", User: "b"}, From: after.Updated, By: core.ByUser}),
	} {
		var plan string
		must(t, s.driver.query(testContext(t), statement{"EXPLAIN QUERY PLAN " + query.sql, query.args}, func(scan scanner) error {
			var id int64
			var step string
			err := scan(&id, &id, &id, &step)
			plan += step + "\n"
			return err
		}))
		if !strings.Contains(plan, index) || strings.Contains(plan, "SCAN") || strings.Contains(plan, "TEMP B-TREE FOR ORDER") { // ties may be sorted
			t.Errorf("want %s, and got\n%s", index, plan)
		}
	}
}

func FuzzKeys(f *testing.F) {
	f.Add("a|b", "a/b")
	f.Add("|\x00|%00", "\xff|%~")
	f.Add(strings.Repeat("é", 500), strings.Repeat("é", 501))
	f.Fuzz(func(t *testing.T, left, right string) {
		key := core.Key(strings.Split(left, "|"))
		row := keyOf(key)
		if len(row.short) > longestName || readable(row.short) != row.short || readable(name(left)) != name(left) {
			t.Fatalf("%q does not fit a column", row.short)
		}
		if same := left == right; (row.short == keyOf(strings.Split(right, "|")).short) != same || (name(left) == name(right)) != same {
			t.Fatalf("%q and %q share a form", left, right)
		}
		if parsed, err := row.parse(); !slices.Equal(parsed, key) {
			t.Fatalf("%q came back as %q, %v", key, parsed, err)
		}
		_, _ = parseKey(right) // damage must not panic
	})
}

// The core and package document must agree on the names in a stored value.
func TestTablesFollowTheCore(t *testing.T) {
	t.Parallel()
	s, ended := open(t, newFile(t)), make(chan struct{})
	agent := scripted.New(func(stage *scripted.Stage) {
		stage.Text("Half")
		stage.Emit(event.New(event.Usage).Set(event.FieldInput, []byte("3")).Set(event.FieldOutput, []byte("4")).Set(event.FieldCost, []byte("0.5")))
		stage.Emit(event.New(event.Error).SetString(event.FieldCode, "quota").SetString(event.FieldMessage, "out of credit"))
	})
	engine, err := core.New(core.Options{
		Journal: s, Cluster: s, Settings: core.Settings{Routes: []core.Route{agent.Route("main")}},
		Observe: func(core.RunInfo, *core.Caller) func(core.Report) { return func(core.Report) { close(ended) } },
	})
	must(t, err)
	defer engine.Close()
	who := core.Principal{Tenant: "acme", User: "alice"}
	_, err = engine.Start(testContext(t), core.Request{Principal: who, Dialect: "koder", Session: "s", Run: "r", Prompt: "Why?"})
	must(t, err)
	<-ended
	rows := map[string]string{
		`concat_ws(' ', id, title, agent, listed, updated_us >= created_us) FROM sessions`:                                        "s Why? main 1 1",
		`concat_ws(' ', id, session, upstream, dialect, state, code, reason LIKE '%credit%', expires_us > finished_us) FROM runs`: "r s main koder error quota 1 1",
		`group_concat(concat_ws(' ', run, role, text, time_us > 0)) FROM messages WHERE ordinal < 2`:                              "r user Why? 1,r assistant Half 1",
		`concat_ws(' ', tenant, user_id, upstream, input, output, cost) FROM usage`:                                               "acme alice main 3 4 0.5",
	}
	for query, want := range rows {
		if got := column(t, s, sql("SELECT "+query)); !slices.Equal(got, []string{want}) {
			t.Errorf("%s gives %q, want %q", query, got, want)
		}
	}
	must(t, engine.DeleteSession(testContext(t), who, "s"))
	if left := column(t, s, sql(`SELECT id FROM sessions UNION SELECT id FROM runs UNION SELECT text FROM messages UNION SELECT key FROM batches`)); left != nil {
		t.Errorf("a deletion left %q", left)
	}
}
