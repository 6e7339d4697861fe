package core_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/store/memory"
)

// said reads "ROLE:TEXT" or "ROLE#ID:TEXT". The id of a tool message is its call's.
func said(lines ...string) (messages []event.Message) {
	for _, line := range lines {
		head, text, _ := strings.Cut(line, ":")
		role, id, _ := strings.Cut(head, "#")
		switch role {
		case "call":
			messages = append(messages, event.Message{Role: event.RoleAssistant, Calls: []event.Call{{ID: id, Name: "look"}}})
		case event.RoleTool:
			messages = append(messages, event.Message{Role: role, CallID: id, Text: text})
		default:
			messages = append(messages, event.Message{Role: role, ID: id, Text: text})
		}
	}
	return messages
}

// exchange plays a whole turn, and returns it with the history that the agent was given.
func (r *replica) exchange(request core.Request, reply ...*event.Event) (*turn, string) {
	r.w.Helper()
	_, turn := r.start(request)
	heard, err := turn.Messages(r.w.Context())
	r.w.must(err)
	turn.send(append(reply, event.New(event.Done))...)
	synctest.Wait()
	return turn, describe(heard)
}

func (r *replica) chat(answer string, lines ...string) (*turn, string) {
	r.w.Helper()
	return r.exchange(core.Request{Messages: said(lines...)}, delta(event.Text, answer))
}

func (r *replica) transcript(session string) core.Transcript {
	r.w.Helper()
	transcript, err := r.Transcript(r.w.Context(), alice, session)
	r.w.must(err)
	return transcript
}

func TestAClientsMessagesAddToTheConversation(t *testing.T) {
	const stored = "user:one | assistant: | tool:found | assistant:A | user:two | assistant:B"
	for name, c := range map[string]struct {
		sent []string
		want string
	}{
		"a reloaded page":        {[]string{"user#u3:three"}, stored + " | user:three"},
		"a shorter history":      {[]string{"user#u2:two", "assistant:B", "user#u3:three"}, stored + " | user:three"},
		"a copy without calls":   {[]string{"user:one", "assistant:A", "user:two", "assistant:B", "user:three"}, stored + " | user:three"},
		"a changed answer":       {[]string{"user#u1:one", "assistant:forged", "user#u3:three"}, stored + " | user:three"},
		"a repeat without an id": {[]string{"user:one", "assistant:A", "user:two"}, stored + " | user:two"},
		"a lost answer":          {[]string{"user:one", "assistant:A", "user:two", "user:three"}, stored + " | user:three"},
		"an unsent message":      {[]string{"user#u2:two", "assistant:B", "user#u3:three", "user#u4:four"}, stored + " | user:three | user:four"},
		"a stored result":        {[]string{"call#a", "tool#a:again", "user#u3:three"}, stored + " | user:three"},
		"the page's own call":    {[]string{"call#p", "tool#p:painted"}, stored + " | assistant: | tool:painted"},
		"the start of an answer": {[]string{"user:two", "assistant:B", "user:three", "assistant:Well"}, stored + " | user:three | assistant:Well"},
		"nothing new":            {[]string{"user:one", "assistant:A", "user:two", "assistant:B"}, stored},
		"an edit":                {[]string{"user#u1:one", "assistant:A", "user#u2:changed"}, "user:one | assistant: | tool:found | assistant:A | user:changed"},
		"an edit of the first":   {[]string{"user#u1:anew"}, "user:anew"},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.replica()
				r.exchange(core.Request{Messages: said("user#u1:one")}, toolStart("a"), toolEnd("a"), delta(event.Text, "A"))
				r.chat("B", "user#u1:one", "assistant:A", "user#u2:two")
				_, heard := w.replica().chat("C", c.sent...)
				equal(w, "what the agent heard", heard, c.want)
				equal(w, "the transcript", r.conversation(), c.want+" | assistant:C")
			})
		})
	}
}

func TestAPagesResultsAnswerTheOpenCalls(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		r.exchange(core.Request{Messages: said("user#u1:paint")}, toolStart("a"), toolStart("b"))
		turn, heard := r.chat("done", "tool#b:second", "tool#a:first")
		equal(w, "history", heard, "user:paint | assistant: | tool:first | tool:second")
		equal(w, "input", describe(turn.Input), "tool:first | tool:second")
		_, heard = r.chat("ok", "user#u1:paint", "call#a", "tool#a:first", "tool#b:second", "assistant:done", "user#u2:more")
		equal(w, "the next history", heard, "user:paint | assistant: | tool:first | tool:second | assistant:done | user:more")
	})
}

func TestAnEditTakesEffectWithItsAdmission(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		r.chat("A", "user#u1:one")
		for code, request := range map[core.Code]core.Request{
			core.CodeInvalid:  {Messages: said("user#u1:anew"), Upstream: "nowhere"},
			core.CodeTooLarge: {Messages: []event.Message{{ID: "u1", Role: event.RoleUser, Files: []event.File{{Data: make([]byte, 26<<20)}}}}},
			core.CodeStale:    {Regenerate: true, Revision: "old"},
			core.CodeExists:   {Messages: said("user#u1:anew"), Run: r.transcript("s").Last},
		} {
			request.Principal, request.Session = alice, "s"
			_, err := r.Start(w.Context(), request)
			w.refused(err, code)
			equal(w, "after a refusal", r.conversation(), "user:one | assistant:A")
		}
		_, live := r.start(core.Request{Regenerate: true, Revision: r.transcript("s").Revision})
		during := w.replica().transcript("s")
		equal(w, "during the run", describe(during.Messages)+"/"+describe(during.Input), "/user:one")
		live.say("half")
		r.exchange(core.Request{Regenerate: true, Messages: said("user#u1:anew")}, delta(event.Text, "B"))
		equal(w, "after an edit that cancels", r.conversation(), "user:anew | assistant:B")
	})
}

func TestAnAgentThatKeepsItsHistoryIsToldOfAChange(t *testing.T) {
	const first = "user: one\n\nassistant: A\n\n"
	for name, c := range map[string]struct {
		change func(*replica, core.Conversation) (next core.Request, err error)
		told   string
	}{
		"an edit": {func(*replica, core.Conversation) (core.Request, error) {
			return core.Request{Messages: said("user#u2:next")}, nil
		}, first},
		"undo": {func(r *replica, c core.Conversation) (core.Request, error) {
			removed, err := c.Undo(r.w.Context())
			equal(r.w, "removed", describe(removed), "user:two | assistant:B")
			return core.Request{Prompt: "next"}, err
		}, first},
		"clear": {func(r *replica, c core.Conversation) (core.Request, error) {
			return core.Request{Messages: said("user#u1:one", "assistant:A", "user#u9:next")}, c.Truncate(r.w.Context(), 0, "")
		}, ""},
		"a branch": {func(r *replica, c core.Conversation) (core.Request, error) {
			branch, err := c.Branch(r.w.Context(), 2, "")
			return core.Request{Session: branch.ID, Prompt: "next"}, err
		}, first},
		"another agent": {func(r *replica, c core.Conversation) (core.Request, error) {
			_, err := c.Update(r.w.Context(), core.SessionChange{Agent: new("spare")})
			return core.Request{Prompt: "next"}, err
		}, first + "user: two\n\nassistant: B\n\n"},
		"another agent and back": {func(r *replica, _ core.Conversation) (core.Request, error) {
			r.exchange(core.Request{Prompt: "three", Agent: "spare"}, delta(event.Text, "C"))
			return core.Request{Prompt: "next", Agent: "main"}, nil
		}, first + "user: two\n\nassistant: B\n\nuser: three\n\nassistant: C\n\n"},
		"a client's own history": {func(*replica, core.Conversation) (core.Request, error) {
			return core.Request{Session: "new", Messages: said("user:one", "assistant:A", "user:next")}, nil
		}, first},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.settings.Routes = append(w.settings.Routes, core.Route{Name: "spare", Dialect: "fake", Upstream: w.agent})
				r := w.replica()
				old, _ := r.chat("A", "user#u1:one")
				r.chat("B", "user#u2:two")
				next, err := c.change(r, r.Conversation(alice, "s"))
				w.must(err)
				told, _ := w.replica().exchange(next, delta(event.Text, "ok"))
				want := "next"
				if c.told != "" {
					want = "For context, the conversation so far:\n\n" + c.told + "---\n\nnext"
				}
				equal(w, "prompt", told.Prompt, want)
				equal(w, "is in the old session", told.Session == old.Session, false)
				later, _ := r.exchange(core.Request{Session: next.Session, Prompt: "later"})
				equal(w, "the turn after", later.Session+" "+later.Prompt, told.Session+" later")
			})
		})
	}
}

func TestFailuresAreShownAndNeverSent(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		w.agent.refusals = []error{&core.Failure{Kind: core.FailureRefused, Message: "No."}}
		r.start(core.Request{Messages: said("user:too", "assistant:long", "user#u1:forbidden")})
		_, turn := r.start(core.Request{Messages: said("user#u1:forbidden", "user#u2:print")})
		turn.send(event.New(event.Error).SetString(event.FieldMessage, "out of paper"))
		synctest.Wait()
		_, heard := r.chat("fine", "user#u1:forbidden", "user#u2:print", "user#u3:again")
		equal(w, "heard", heard, "user:print | user:again")
		equal(w, "shown", r.conversation(), "user:forbidden | error:upstream main: No. | user:print | error:out of paper | user:again | assistant:fine")
	})
}

func TestAPagesSystemTextHoldsForOneTurn(t *testing.T) {
	const page = "Context from the user's page:\n\nTab:\nhome"
	for traits, want := range map[core.Traits]string{
		{Stateless: true}:                "system:be brief | system:at 9:31 | system:" + page + " | ",
		{Stateless: true, Context: true}: "system:be brief | system:at 9:31 | ",
		{Stateless: true, System: true}:  "",
	} {
		inWorld(t, func(w *world) {
			w.agent.traits = traits
			r := w.replica()
			r.chat("A", "system:at 9:30", "user:one")
			turn, heard := r.exchange(core.Request{
				System: "be brief", Context: []core.ContextItem{{Description: "Tab", Value: "home"}},
				Messages: said("system:at 9:31", "user:one", "assistant:A", "user:two"),
			})
			equal(w, "heard", heard, want+"user:one | assistant:A | user:two")
			equal(w, "context in the system text", strings.HasSuffix(turn.System, page), !traits.Context)
			equal(w, "stored", r.conversation(), "user:one | assistant:A | user:two")
		})
	}
}

func TestWhatAnAgentCannotTakeIsLoggedOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		var log bytes.Buffer
		link := w.store.Join()
		engine, err := core.New(core.Options{Journal: link, Cluster: link, Settings: w.settings, Log: zerolog.New(&log)})
		w.must(err)
		r := &replica{Engine: engine, w: w, link: link}
		for range 2 {
			r.exchange(core.Request{Prompt: "hi", System: "be brief", Tools: []core.Tool{{Name: "paint"}}})
		}
		engine.Close()
		w.must(link.Close())
		equal(w, "lines about tools", strings.Count(log.String(), `"ignored":"tools"`), 1)
		equal(w, "lines about system text", strings.Count(log.String(), `"ignored":"context and system text"`), 1)
	})
}

func TestATranscriptThatLostItsEndIsNotServed(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		r.chat("A", "user:one")
		w.must(r.link.Drop(w.Context(), core.Key{"transcript", "acme", "alice", "s"}))
		_, err := w.replica().Transcript(w.Context(), alice, "s")
		w.refused(err, core.CodeUnavailable)
		equal(w, "names the damage", strings.Contains(err.Error(), "damaged"), true)
	})
}

func TestFilesFeedbackAndBranches(t *testing.T) {
	inWorld(t, func(w *world) {
		r, ctx := w.replica(), w.Context()
		given := said("user#u1:look")
		given[0].Files = []event.File{{URL: "data:text/plain;base64,aGk="}}
		made := event.New(event.Files).SetJSON(event.FieldItems, []byte(`[{"filename":"a.csv","hosted_uri":"https://files.test/a"}]`))
		r.exchange(core.Request{Messages: given}, delta(event.Text, "A"), made)
		original, stored := r.Conversation(alice, "s"), r.transcript("s")
		equal(w, "the agent's file", stored.Messages[1].Files[0].URL, "https://files.test/a")

		w.must(original.Rate(ctx, stored.Last, "ok", "thanks"))
		w.refused(original.Rate(ctx, "another", "ok", ""), core.CodeNotFound)
		feedback, err := original.Feedback(ctx)
		w.must(err)
		equal(w, "feedback", feedback[stored.Last].Text, "thanks")

		id := stored.Messages[0].Files[0].ID
		_, err = r.Conversation(core.Principal{Tenant: "acme", User: "bob"}, "s").File(ctx, id)
		w.refused(err, core.CodeNotFound)
		branch, err := original.Branch(ctx, -1, "Copy")
		w.must(err)
		w.must(r.DeleteSession(ctx, alice, "s"))
		file, err := r.Conversation(alice, branch.ID).File(ctx, id)
		w.must(err)
		equal(w, "the branch's file", file.Name+" "+string(file.Data), "attachment-1.txt hi")
		equal(w, "the branch's ids", w.replica().transcript(branch.ID).Messages[1].ID, stored.Messages[1].ID)
	})
}

func TestFormat1MessagesGetStableIDs(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		var position uint64
		for _, batch := range []string{
			`{"run":"r1","keep":0,"own":2,"messages":[{"role":"system","text":"old"},{"role":"user","text":"one"},{"role":"assistant","text":"A"}]}`,
			`{"run":"r2","keep":3,"own":2,"messages":[{"id":"m","role":"user","text":"two"},{"id":"m","role":"assistant","text":"B"}]}`,
		} {
			var err error
			position, err = r.link.Append(w.Context(), core.Key{"transcript", "acme", "alice", "s"}, []byte(batch), position)
			w.must(err)
		}
		doc := fmt.Appendf(nil, `{"created":"1999-01-01T00:00:00Z","messages":5,"last":"r2","upstreams":{"main":"theirs"},"transcript":%d}`, position)
		_, err := r.link.Put(w.Context(), core.Key{"session", "acme", "alice", "s"}, doc, 0)
		w.must(err)
		var ids []string
		for _, m := range r.transcript("s").Messages {
			ids = append(ids, m.ID+"@"+m.Run)
		}
		equal(w, "ids", strings.Join(ids, " "), "r1--1@ r1-0@r1 r1-1@r1 m@r2 r2-1@r2")
		turn, heard := r.chat("C", "system:new", "user:three")
		equal(w, "the agent's session", turn.Session+" "+turn.Prompt, "theirs three")
		equal(w, "heard", heard, "system:new | user:one | assistant:A | user:two | assistant:B | user:three")
	})
}

func TestOneUsersSessionsAndUploadsAreBounded(t *testing.T) {
	inWorld(t, func(w *world) {
		w.settings.SessionsPerUser, w.settings.UploadsPerUser = 2, 5000
		r, ctx, file := w.replica(), w.Context(), event.File{Name: "a", Data: make([]byte, 2000)}
		r.exchange(core.Request{Session: "s", Files: []event.File{file, file}})
		r.exchange(core.Request{Session: "t"})
		for _, r := range []*replica{r, w.replica()} {
			_, err := r.Start(ctx, core.Request{Principal: alice})
			w.refused(err, core.CodeRateLimit)
			_, err = r.Upload(ctx, alice, "t", file)
			w.refused(err, core.CodeTooLarge)
		}
		r.exchange(core.Request{Session: "t"})
		_, err := r.CreateSession(ctx, core.Principal{Tenant: "acme", User: "bob"}, "", "")
		w.must(err)
		w.must(r.DeleteSession(ctx, alice, "s"))
		r.exchange(core.Request{Session: "u", Files: []event.File{file, file}})
	})
}

// Whatever replica takes each step, and however long the answers, all agree with a plain list.
func TestEditsAgreeWithAList(t *testing.T) {
	for seed := range uint64(10) {
		inWorld(t, func(w *world) {
			random, replicas := rand.New(rand.NewPCG(seed, 0)), []*replica{w.replica(), w.replica()}
			var want []string
			for step := range 30 {
				r, id := replicas[random.IntN(2)], strconv.Itoa(step)
				keep, answer := 2*random.IntN(len(want)/2+1), "A"+id
				if seed == 0 && step%10 == 0 {
					answer += strings.Repeat("x", 1<<20)
				}
				switch choice := random.IntN(5); {
				case choice == 0 && step > 0:
					w.must(r.Conversation(alice, "s").Truncate(w.Context(), keep, r.transcript("s").Revision))
					want = want[:keep]
				case choice == 1 && keep < len(want):
					r.chat(answer, "user#"+r.transcript("s").Messages[keep].ID+":"+id)
					want = slices.Concat(want[:keep], []string{"user:" + id, "assistant:" + answer})
				default:
					r.chat(answer, "user:"+id)
					want = append(want, "user:"+id, "assistant:"+answer)
				}
				for _, r := range replicas {
					if got := r.transcript("s"); describe(got.Messages) != strings.Join(want, " | ") || got.Session.Messages != len(want) {
						w.Fatalf("seed %d, step %d: %.300s", seed, step, describe(got.Messages))
					}
				}
			}
		})
	}
}

// countingJournal counts the bytes that are read of transcripts.
type countingJournal struct {
	core.Journal
	read atomic.Int64
}

func (j *countingJournal) Read(ctx context.Context, log core.Key, after uint64, visit func([]byte, uint64) bool) error {
	return j.Journal.Read(ctx, log, after, func(batch []byte, position uint64) bool {
		if log[0] == "transcript" {
			j.read.Add(int64(len(batch)))
		}
		return visit(batch, position)
	})
}

// wordyAgent keeps its own history, and answers at once with 4 KB.
type wordyAgent struct{}

func (wordyAgent) Traits() core.Traits                                    { return core.Traits{} }
func (a wordyAgent) Start(context.Context, *core.Turn) (core.Link, error) { return a, nil }
func (wordyAgent) Handle() core.Handle                                    { return core.Handle{Session: "theirs"} }
func (wordyAgent) Cancel(context.Context) error                           { return nil }

func (wordyAgent) Read(_ context.Context, sink core.Sink) error {
	sink.Event(delta(event.Text, strings.Repeat("word ", 800)))
	sink.Event(event.New(event.Done))
	return nil
}

// longSession returns a function that plays one more turn, after the given number,
// and watches it twice: as it runs, and once it has ended.
func longSession(t testing.TB, turns int) (play func() *event.Run, journal *countingJournal, engine *core.Engine) {
	link := memory.New().Join()
	journal = &countingJournal{Journal: link}
	engine, err := core.New(core.Options{Journal: journal, Cluster: link, Settings: core.Settings{Routes: []core.Route{{Name: "main", Upstream: wordyAgent{}}}}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		engine.Close()
		_ = link.Close()
	})
	play = func() (late *event.Run) {
		info, err := engine.Start(t.Context(), core.Request{Principal: alice, Session: "s", Messages: said("user:go on")})
		if err != nil {
			t.Fatal(err)
		}
		for range 2 {
			ended := make(chan bool, 1)
			view := core.View{Summary: true, TurnOnly: true, OnEnd: func(whole bool) { ended <- whole }}
			view.Encoder = func(run *event.Run) event.Encoder {
				late = run
				return &lines{run: run}
			}
			watcher := engine.Watch(info, view, &client{})
			<-ended
			watcher.Stop()
		}
		return late
	}
	for range turns {
		play()
	}
	return play, journal, engine
}

func TestATurnDoesNotReadALongTranscript(t *testing.T) {
	play, journal, _ := longSession(t, 600)
	before := journal.read.Load()
	run := play()
	// A watcher that comes after the ending reads the run's own batch, and here two may.
	if read := journal.read.Load() - before; read > 10_000 || len(run.Summary.Answer()) != 4000 {
		t.Errorf("read %d bytes for an answer of %d", read, len(run.Summary.Answer()))
	}
}

func BenchmarkTurnInALongSession(b *testing.B) {
	for _, turns := range []int{10, 1000, 10_000} {
		b.Run(strconv.Itoa(turns), func(b *testing.B) {
			play, _, _ := longSession(b, turns)
			b.ReportAllocs()
			for b.Loop() {
				play()
			}
		})
	}
}
