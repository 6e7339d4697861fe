package core_test

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/slow"
)

var seeds = flag.Int("seeds", slow.Size(16, 60), "seeds for the model test")

// TestModel interleaves every control call, deletion, client fault, agent fault and replica fault at random,
// and then checks the invariants on all that happened. export_test.go checks each move of a run's stage.
func TestModel(t *testing.T) {
	for seed := range *seeds {
		t.Run(itoa(seed), func(t *testing.T) {
			inWorld(t, func(w *world) {
				m := &model{world: w, rand: rand.New(rand.NewPCG(uint64(seed), 1)), crashes: seed%2 == 1}
				w.agent.noReplay, w.agent.noSteer, m.deletes = seed%6 == 5, seed%5 == 4, seed%7 > 4
				if seed%8 > 4 {
					w.settings.Routes[0].Upstream = parkingAgent{w.agent}
				}
				m.replicas = []*replica{w.replica(), w.replica()}
				for range 250 {
					m.step()
				}
				m.settle()
				m.check()
			})
		})
	}
}

func TestTheManualDrawsEveryMove(t *testing.T) {
	page, err := os.ReadFile("../docs/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	drawn := regexp.MustCompile(`[a-z]+ --> [a-z]+`).FindAllString(string(page), -1)
	want := slices.DeleteFunc(core.Moves(), func(move string) bool {
		return strings.HasSuffix(move, "closing") || strings.HasSuffix(move, "lost") && move != "closing --> lost"
	})
	want = append(want, "live --> closing", "live --> lost") // the four stages in that box, and new, have these alike
	equal(t, "moves", strings.Join(slices.Sorted(slices.Values(drawn)), ", "), strings.Join(slices.Sorted(slices.Values(want)), ", "))
	equal(t, "moves in the table", len(core.Moves()), len(want)-2+2*5)
}

type model struct {
	*world
	rand     *rand.Rand
	crashes  bool
	deletes  bool
	replicas []*replica
	serial   int
	calls    sync.WaitGroup
	readers  []*reader

	mu     sync.Mutex
	runs   []core.RunInfo
	steers map[string]string // accepted text, to its run
}

// reader is a client that resumes wherever it was cut off.
type reader struct {
	run    string
	shaped bool
	frames []seen
	client *client
}

func pick[T any](r *rand.Rand, all []T) (one T, ok bool) {
	if len(all) == 0 {
		return one, false
	}
	return all[max(0, len(all)-1-r.IntN(3))], true
}

func (m *model) word() string {
	m.serial++
	return "w" + itoa(m.serial) + " "
}

func (m *model) step() {
	r := m.replicas[m.rand.IntN(len(m.replicas))]
	m.mu.Lock()
	run, hasRun := pick(m.rand, m.runs)
	m.mu.Unlock()
	turn, hasTurn := pick(m.rand, m.agent.all())
	switch n := m.rand.IntN(100); {
	case n < 12:
		m.start(r)
	case n < 50 && hasTurn:
		m.play(turn)
	case n < 66 && hasRun:
		m.control(r, run)
	case n < 74 && hasRun:
		m.readers = append(m.readers, &reader{run: run.ID, shaped: m.rand.IntN(2) == 0})
		m.reconnect(m.readers[len(m.readers)-1], r)
	case n < 82 && len(m.readers) > 0:
		m.reconnect(m.readers[m.rand.IntN(len(m.readers))], r)
	case n < 84 && m.crashes:
		m.crash()
	case n < 86 && m.deletes:
		session := "s" + itoa(m.rand.IntN(2))
		m.calls.Go(func() { _ = r.DeleteSession(m.Context(), alice, session) })
	case n < 92:
		time.Sleep(time.Duration(m.rand.IntN(400)) * time.Millisecond)
	default:
		synctest.Wait()
	}
}

func (m *model) start(r *replica) {
	request := core.Request{Principal: alice, Session: "s" + itoa(m.rand.IntN(2)), Prompt: m.word(), Queue: m.rand.IntN(2) == 0}
	request.Run = strings.TrimSpace(request.Prompt)
	switch m.rand.IntN(10) {
	case 0:
		request.Gate = "required"
	case 1:
		m.agent.refuseNext(&core.NotNow{Cause: errors.New("busy")})
	}
	m.calls.Go(func() {
		if info, err := r.Start(m.Context(), request); err == nil {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.runs = append(m.runs, info)
		}
	})
}

func (m *model) play(t *turn) {
	switch n := m.rand.IntN(40); {
	case n < 24:
		t.say(m.word())
	case n < 27:
		t.say(m.word() + strings.Repeat(" ", 9000))
	case n < 30:
		t.send(delta(event.Reasoning, m.word()), toolStart("t"), toolEnd("t"))
	case n < 33:
		t.ask(m.word())
	case n < 38:
		t.send(event.New(event.Done), event.New(event.Error))
	case n < 39:
		t.send(event.New(event.Error))
	default:
		t.vanish()
	}
}

func (m *model) control(r *replica, run core.RunInfo) {
	n, text := m.rand.IntN(10), []string{"", "!"}[m.rand.IntN(2)]+m.word()
	m.calls.Go(func() {
		switch {
		case n < 1:
			_ = r.Cancel(m.Context(), alice, run.ID)
		case n < 3:
			_ = r.Pause(m.Context(), alice, run.ID, n == 1)
		case n < 7:
			_, _ = r.Answer(m.Context(), alice, run.ID, "", core.Reply("yes"))
		case r.Steer(m.Context(), alice, run.ID, text, "") == nil:
			m.mu.Lock()
			defer m.mu.Unlock()
			if m.steers == nil {
				m.steers = map[string]string{}
			}
			m.steers[text] = run.ID
		}
	})
}

func (m *model) crash() {
	i, fault := m.rand.IntN(len(m.replicas)), m.rand.IntN(4)
	m.Logf("after w%d, replica %d: %s", m.serial, i, []string{"the store fails", "frozen", "shut down", "killed"}[fault])
	switch fault {
	case 0:
		m.store.Fail(errors.New("away"))
		time.Sleep(time.Duration(m.rand.IntN(3000)) * time.Millisecond)
		m.store.Fail(nil)
	case 1:
		m.replicas[i].link.Freeze() // for as long as a real lease takes to lapse
		time.Sleep(5*time.Second + time.Duration(m.rand.IntN(3000))*time.Millisecond)
		m.replicas[i].link.Thaw()
	case 2:
		m.replicas[i].shutDown()
		m.replicas[i] = m.replica()
	default:
		m.replicas[i].kill()
		m.replicas[i] = m.replica()
	}
}

func (m *model) reconnect(rd *reader, r *replica) {
	if c := rd.client; c != nil {
		c.watcher.Stop()
		rd.frames, rd.client = append(rd.frames, c.snapshot()...), nil
	}
	view := core.View{Shaped: rd.shaped}
	if len(rd.frames) > 0 {
		last := rd.frames[len(rd.frames)-1]
		if view.After = last.seq; ends(last) {
			return
		}
	}
	rd.client, _ = r.tryWatch(rd.run, view)
}

func outline(frames []seen) string {
	var all []string
	for _, f := range frames {
		all = append(all, fmt.Sprint(f.seq, ":", f.kind, " ", strings.Fields(f.field("text")+" "+f.field("status")+" "+f.field("code"))))
	}
	return strings.Join(all, ", ")
}

func ends(f seen) bool { return f.kind == "done" || f.kind == "cancelled" || f.kind == "error" }

// settle lets the agent end every turn, and every reader catch up.
func (m *model) settle() {
	m.calls.Wait()
	for range 40 {
		for _, turn := range m.agent.all() {
			turn.done()
		}
		for _, run := range m.runs {
			_ = m.replicas[0].Pause(m.Context(), alice, run.ID, false)
			for err := error(nil); err == nil; synctest.Wait() {
				_, err = m.replicas[0].Answer(m.Context(), alice, run.ID, "", core.Reply("yes"))
			}
		}
		time.Sleep(time.Second)
	}
	for _, rd := range m.readers {
		// One that reads the journal while its run is deleted is cut off, and then finds no run.
		if c := rd.client; c != nil && !m.crashes && !c.is(&c.closed) && (!m.deletes || !c.is(&c.aborted)) {
			m.Errorf("a reader of %s was left without an ending: %s", rd.run, outline(c.all()))
		}
	}
	for range 2 {
		for _, rd := range m.readers {
			m.reconnect(rd, m.replicas[0])
		}
		synctest.Wait()
	}
}

func (m *model) check() {
	r := m.replicas[1]
	for _, id := range []string{"s0", "s1"} {
		if session, err := r.Session(m.Context(), alice, id); err == nil && (session.Active != "" || len(session.Queue) > 0) {
			m.Errorf("session %s is stuck: %+v", id, session)
		}
	}
	turns := map[string]*turn{}
	for _, t := range m.agent.all() {
		if turns[t.Prompt] != nil {
			m.Errorf("the turn %q was started twice", t.Prompt)
		}
		turns[t.Prompt] = t
	}
	isDeleted := func(run string) bool {
		_, err := r.Run(m.Context(), alice, run)
		return m.deletes && core.CodeOf(err) == core.CodeNotFound
	}
	for _, run := range m.runs {
		if !isDeleted(run.ID) {
			m.checkRun(run.ID, r.watch(run.ID, core.View{}).all(), turns[run.ID+" "])
		}
	}
	for _, rd := range slices.DeleteFunc(m.readers, func(rd *reader) bool { return isDeleted(rd.run) }) {
		whole := r.watch(rd.run, core.View{Shaped: rd.shaped}).all()
		if len(rd.frames) == 0 || rd.frames[len(rd.frames)-1].data != whole[len(whole)-1].data {
			m.Fatalf("a reader of %s did not get its ending:\n%s\n%s", rd.run, outline(rd.frames), outline(whole))
		}
		// After a crash an unshaped reader may have had a tail that was never stored.
		if lastIsInterrupted := whole[len(whole)-1].field("code") == event.CodeInterrupted; !m.crashes || rd.shaped && !lastIsInterrupted {
			sameFrames(m, "a reader of "+rd.run, rd.frames, whole)
		}
		if words := strings.Fields(joined(rd.frames, "text")); len(slices.Compact(slices.Sorted(slices.Values(words)))) != len(words) {
			m.Errorf("a reader of %s got a word twice:\n%s\n%s", rd.run, outline(rd.frames), outline(whole))
		}
	}
	equal(m, "live runs", r.Stats().Runs+m.replicas[0].Stats().Runs, 0)
	for _, id := range []string{"s0", "s1"} {
		_ = r.DeleteSession(m.Context(), alice, id) // it may never have been made
	}
	for _, run := range m.runs {
		if _, err := r.Run(m.Context(), alice, run.ID); core.CodeOf(err) != core.CodeNotFound {
			m.Errorf("run %s outlived its session: %v", run.ID, err)
		}
	}
	r.Drain(m.Context()) // it would never return if a run were miscounted
}

func (m *model) checkRun(id string, frames []seen, t *turn) {
	if len(frames) < 2 || frames[0].kind != "start" || slices.IndexFunc(frames, ends) != len(frames)-1 {
		status, err := m.replicas[0].Status(m.Context(), alice, id)
		m.Fatalf("run %s (%s, %v) is not one start and one ending: %.500s", id, status.State, err, fmt.Sprint(frames))
	}
	t = cmp.Or(t, &turn{agent: m.agent})
	var said strings.Builder
	for _, e := range t.events {
		if e.Kind.Ends() {
			break
		}
		if e.Kind == event.Text {
			said.WriteString(e.Text(event.FieldText))
		}
	}
	text, ending := joined(frames, "text"), frames[len(frames)-1].kind
	if !strings.HasPrefix(said.String(), text) || ending == "done" && text != said.String() {
		m.Errorf("run %s ended %s with %v, and the agent said %v", id, ending, strings.Fields(text), strings.Fields(said.String()))
	}
	cancels, steers, answers := t.got()
	if !m.crashes && (cancels > 1 || cancels == 1 && ending == "done") {
		m.Errorf("run %s ended %s after %d cancels", id, ending, cancels)
	}
	for text, run := range m.steers {
		if count := strings.Count(strings.Join(steers, "")+joined(frames, "leftover"), text); run == id && count != 1 && (count > 1 || !m.crashes) {
			m.Errorf("the steer %q of run %s was applied or returned %d times", text, id, count)
		}
	}
	prompts := map[string]bool{}
	for _, a := range answers {
		if prompts[a.Prompt] && !m.crashes {
			m.Errorf("the prompt %q of run %s was answered twice", a.Prompt, id)
		}
		prompts[a.Prompt] = true
	}
}
