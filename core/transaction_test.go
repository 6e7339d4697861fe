package core_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/store"
)

// countedStore is SQLite, with a note of each call that a turn makes.
type countedStore struct {
	store.Store
	mu    sync.Mutex
	calls []string
	// loseReply makes the next commit that gets through report a failure.
	loseReply atomic.Bool
}

func (s *countedStore) note(call string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls = append(s.calls, call)
}

func (s *countedStore) take() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	calls := slices.DeleteFunc(s.calls, func(call string) bool { return strings.HasSuffix(call, "replica") || strings.HasSuffix(call, "swept") })
	s.calls = nil
	return strings.Join(calls, ", ")
}

func (s *countedStore) Get(ctx context.Context, key core.Key) ([]byte, uint64, error) {
	s.note("get " + key[0])
	return s.Store.Get(ctx, key)
}

func (s *countedStore) Put(ctx context.Context, key core.Key, value []byte, revision uint64) (uint64, error) {
	s.note("put " + key[0])
	return s.Store.Put(ctx, key, value, revision)
}

func (s *countedStore) Append(ctx context.Context, log core.Key, batch []byte, after uint64) (uint64, error) {
	s.note("append " + log[0])
	return s.Store.Append(ctx, log, batch, after)
}

func (s *countedStore) Begin() core.Transaction {
	return countedTransaction{s.Store.(core.Transactor).Begin(), s}
}

type countedTransaction struct {
	core.Transaction
	store *countedStore
}

func (t countedTransaction) Commit(ctx context.Context) error {
	t.store.note("commit")
	if err := t.Transaction.Commit(ctx); err != nil || !t.store.loseReply.Swap(false) {
		return err
	}
	return errors.New("the reply was lost")
}

func TestTurnsInTransactions(t *testing.T) {
	w, ctx := &world{T: t, agent: newAgent()}, t.Context()
	opened, err := store.Open(ctx, store.Options{Dir: t.TempDir()})
	w.must(err)
	defer opened.Close()
	journal, ended := &countedStore{Store: opened}, make(chan core.Report, 1)
	engine, err := core.New(core.Options{
		Journal: journal, Cluster: opened, Settings: core.Settings{Routes: []core.Route{{Name: "main", Dialect: "fake", Upstream: w.agent}}},
		Observe: func(core.RunInfo, *core.Caller) func(core.Report) { return func(r core.Report) { ended <- r } },
	})
	w.must(err)
	defer engine.Close()
	talk := func(id string, midway func()) (calls string) {
		t.Helper()
		before, reading := len(w.agent.all()), make(chan struct{})
		journal.take()
		_, err := engine.Start(ctx, core.Request{Principal: alice, Session: "s", Run: id, Prompt: id})
		w.must(err)
		for len(w.agent.all()) == before {
			time.Sleep(time.Millisecond)
		}
		turn := w.agent.last()
		turn.change(func() { turn.inRead = func(core.Sink) { close(reading) } })
		<-reading
		midway()
		turn.send(delta(event.Text, "hi"), event.New(event.Done))
		equal(t, "the ending", (<-ended).State, core.StateDone)
		return journal.take()
	}

	equal(t, "the calls of a turn", talk("a", func() {}), "get session, commit, put session, commit")
	owned, err := opened.List(ctx, core.Key{"owned"})
	w.must(err)
	equal(t, "index entries", len(owned), 0)
	talk("b", func() { journal.loseReply.Store(true) })
	talk("c", func() {
		_, err := engine.RenameSession(ctx, alice, "s", "mine") // so the run's copy of the session is stale
		w.must(err)
	})
	_, err = engine.Start(ctx, core.Request{Principal: alice, Session: "s", Run: "a", Prompt: "again"})
	w.refused(err, core.CodeExists)

	transcript, err := engine.Transcript(ctx, alice, "s")
	w.must(err)
	equal(t, "the conversation", describe(transcript.Messages), "user:a | assistant:hi | user:b | assistant:hi | user:c | assistant:hi")
	session, err := engine.Session(ctx, alice, "s")
	w.must(err)
	equal(t, "the session", [4]any{session.Title, session.Active, session.Last, session.Messages}, [4]any{"mine", "", "c", 6})
}
