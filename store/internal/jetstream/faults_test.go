package jetstream

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/natskey"
)

// lossyLink relays connections to a server, and can lose the server's replies.
type lossyLink struct {
	url  string
	deaf atomic.Bool
}

type lossyWriter struct {
	io.Writer
	deaf *atomic.Bool
}

func (w lossyWriter) Write(data []byte) (int, error) {
	if w.deaf.Load() {
		return len(data), nil
	}
	return w.Writer.Write(data)
}

func newLossyLink(t *testing.T, n *node) *lossyLink {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	link := &lossyLink{url: "nats://" + listener.Addr().String()}
	var relays sync.WaitGroup
	t.Cleanup(func() { listener.Close(); relays.Wait() })
	relays.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			upstream, err := net.Dial("tcp", n.Addr().String())
			if err != nil {
				client.Close()
				continue
			}
			relays.Go(func() { _, _ = io.Copy(upstream, client); upstream.Close() })
			relays.Go(func() { _, _ = io.Copy(lossyWriter{client, &link.deaf}, upstream); client.Close() })
		}
	})
	return link
}

func TestLostAcks(t *testing.T) {
	t.Parallel()
	n := startNode(t, nil)
	link, ctx, key := newLossyLink(t, n), testContext(t), core.Key{"key"}
	s, witness := open(t, Options{Login: at(link.url), beat: hang}), open(t, Options{Login: at(n.ClientURL())})
	// unheard starts a write whose ack is lost, and returns once it is stored.
	unheard := func(in stream, write func() (uint64, error)) (finish func() (uint64, error)) {
		subject := natskey.Subject(in.values, key)
		before, err := witness.last(ctx, in, subject)
		check(t, err)
		link.deaf.Store(true)
		var result uint64
		failure := make(chan error, 1)
		go func() {
			var err error
			result, err = write()
			failure <- err
		}()
		eventually(t, "the write", func() bool {
			now, err := witness.last(ctx, in, subject)
			return err == nil && now.sequence > before.sequence
		})
		return func() (uint64, error) {
			link.deaf.Store(false)
			err := <-failure
			return result, err
		}
	}

	// An Append is recognised although another has followed it.
	finish := unheard(s.logs, func() (uint64, error) { return s.Append(ctx, key, []byte("one"), 0) })
	first := wantLog(t, witness, key, 0, []byte("one"))
	second := appendAll(t, witness, key, first, []byte("two"))
	if position, err := finish(); position != first || err != nil {
		t.Fatalf("Append = %d, %v; want %d", position, err, first)
	}

	// So is one that the caller repeats, but only once and with the same bytes.
	abandoned, cancel := context.WithCancel(ctx)
	gaveUp := make(chan struct{})
	finish = unheard(s.logs, func() (uint64, error) {
		defer close(gaveUp)
		return s.Append(abandoned, key, []byte("three"), second)
	})
	cancel()
	<-gaveUp
	_, err := finish()
	wantError(t, err, context.Canceled)
	_, err = s.Append(ctx, key, []byte("other"), second)
	wantError(t, err, core.ErrConflict)
	if third := appendAll(t, s, key, second, []byte("three")); third != wantLog(t, witness, key, second, []byte("three")) {
		t.Fatalf("the repeat returned the wrong position %d", third)
	}
	_, err = s.Append(ctx, key, []byte("three"), second)
	wantError(t, err, core.ErrConflict)

	// A Put is recognised although it has been replaced, and is not applied again.
	finish = unheard(s.docs, func() (uint64, error) { return s.Put(ctx, key, []byte("mine"), 0) })
	theirs := put(t, witness, key, []byte("theirs"), core.AnyRevision)
	if revision, err := finish(); revision == 0 || revision == theirs || err != nil {
		t.Fatalf("Put = %d, %v", revision, err)
	}
	wantDocument(t, s, key, []byte("theirs"), theirs)

	// One that never arrived is not.
	lost := change{in: s.docs, subject: natskey.Subject(s.docs.values, key), id: s.newWriteID(), inDoubt: true}
	_, err = s.commit(ctx, &lost, []byte("mine"))
	wantError(t, err, core.ErrConflict)
}

func TestNothingIsLeftBehind(t *testing.T) {
	t.Parallel()
	url := startNode(t, nil).ClientURL()
	s, other := open(t, Options{Login: at(url)}), open(t, Options{Login: at(url)})
	ctx, key, large := testContext(t), core.Key{"key"}, noise(1, 3*s.partBytes())
	wantStored := func(want int) {
		t.Helper()
		if got := stored(t, s); got != want {
			t.Fatalf("%d subjects are stored, want %d", got, want)
		}
	}
	put(t, s, key, large, put(t, s, key, large, 0))
	revision := put(t, s, key, large, core.AnyRevision)
	_, err := s.Put(ctx, key, large, 0)
	wantError(t, err, core.ErrConflict)
	wantStored(4)
	put(t, s, key, nil, revision)
	wantStored(1)
	put(t, s, key, large, core.AnyRevision)
	check(t, s.Delete(ctx, key))
	wantStored(0)

	appendAll(t, s, key, 0, large, large)
	_, err = s.Append(ctx, key, large, 0)
	wantError(t, err, core.ErrConflict)
	wantStored(7)
	check(t, s.Drop(ctx, key))
	wantStored(0)

	check(t, other.Serve(func(request []byte) []byte { return request }))
	_, err = s.Call(ctx, other.Self(), large)
	check(t, err)
	wantStored(0)
}

func TestSweepRemovesOnlyOldOrphans(t *testing.T) {
	t.Parallel()
	s, ctx, key := open(t, Options{Login: at(startNode(t, nil).ClientURL())}), testContext(t), core.Key{"a", "0"}
	large := noise(1, s.partBytes()+1)
	revision := put(t, s, key, large, put(t, s, key, nil, 0))
	appendAll(t, s, key, 0, nil, large, nil)
	live := stored(t, s)
	for _, in := range []stream{s.docs, s.logs} { // writers that died before their commit
		unfinished := change{in: in, subject: natskey.Subject(in.values, key), id: s.newWriteID()}
		_, err := s.storeParts(ctx, unfinished.partsName(), large)
		check(t, err)
	}
	for _, step := range []struct {
		age     time.Duration
		orphans int
	}{{orphanAge, 4}, {-orphanAge, 0}} {
		check(t, s.sweep(ctx, time.Now().Add(-step.age)))
		if got := stored(t, s) - live; got != step.orphans {
			t.Fatalf("%d orphans after sweeping those older than %v, want %d", got, step.age, step.orphans)
		}
	}
	wantDocument(t, s, key, large, revision)
	wantLog(t, s, key, 0, nil, large, nil)
}

func TestReadersOfChangingValues(t *testing.T) {
	t.Parallel()
	s, ctx, key := open(t, Options{Login: at(startNode(t, nil).ClientURL())}), testContext(t), core.Key{"key"}
	size := 4 * s.partBytes()
	put(t, s, key, make([]byte, size), 0)
	var replacing sync.WaitGroup
	replacing.Go(func() {
		for range 10 {
			if _, err := s.Put(ctx, key, make([]byte, size), core.AnyRevision); err != nil {
				t.Error(err)
			}
		}
	})
	for range 10 {
		if value, _, err := s.Get(ctx, key); len(value) != size || err != nil {
			t.Errorf("Get during a replacement = %d bytes, %v", len(value), err)
		}
	}
	replacing.Wait()

	appendAll(t, s, key, 0, numbered(3)...)
	err := s.Read(ctx, key, 0, func([]byte, uint64) bool { return s.Drop(ctx, key) == nil })
	wantError(t, err, core.ErrNotFound)
}

func TestFullStoreRecovers(t *testing.T) {
	t.Parallel()
	s, ctx, log := open(t, Options{Login: at(startNode(t, nil).ClientURL()), MaxBytes: 500_000}), testContext(t), core.Key{"log"}
	var batches [][]byte
	var position uint64
	for batch := noise(1, 50_000); ; batches = append(batches, batch) {
		next, err := s.Append(ctx, log, batch, position)
		if position = next; err != nil || len(batches) > 20 {
			wantText(t, err, "the store is full")
			break
		}
	}
	wantError(t, s.Health(), core.ErrStoreFull)
	wantText(t, s.probe(), "the store is full")
	wantLog(t, s, log, 0, batches...)
	check(t, s.Drop(ctx, log))
	eventually(t, "health", func() bool { return s.Health() == nil })
	appendAll(t, s, log, 0, batches[0])
}

func TestNewerFormatIsRefused(t *testing.T) {
	t.Parallel()
	ctx := testContext(t)
	options := Options{Login: at(startNode(t, nil).ClientURL()), Prefix: "dragoman", beat: hang}
	s := open(t, options)
	version, err := s.write(ctx, s.meta.root+".version", []byte("2"))
	check(t, err)
	_, err = Open(ctx, options)
	wantError(t, err, backend.ErrNewerFormat)
	wantText(t, err, "version 2")
	if next, err := s.write(ctx, s.meta.root+".probe", nil); next != version+1 || err != nil {
		t.Fatalf("the refused process wrote to the store: %d follows %d, %v", next, version, err)
	}
}
