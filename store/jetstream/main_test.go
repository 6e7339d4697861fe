package jetstream

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"go.uber.org/goleak"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/clock"
)

const (
	testBeat = 50 * time.Millisecond
	// testPayload makes values need parts at a size that is quick to test.
	testPayload = 64 << 10
	// hang is how long a test waits for something that must happen.
	hang = 90 * time.Second
)

// childRole makes the test binary act as a second process, through runAsChild.
const childRole = "JOURNAL_TEST_ROLE"

var runAsChild func(role string)

func TestMain(m *testing.M) {
	if role := os.Getenv(childRole); role != "" {
		runAsChild(role)
		return
	}
	goleak.VerifyTestMain(m)
}

func testContext(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), hang)
	t.Cleanup(cancel)
	return ctx
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("error = %v, want %v", err, want)
	}
}

func wantText(t testing.TB, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("error = %v, want one that says %q", err, want)
	}
}

// eventually polls for a state that has no signal of its own.
func eventually(t testing.TB, what string, reached func() bool) {
	t.Helper()
	for ctx := testContext(t); !reached(); {
		if !clock.Sleep(ctx, 10*time.Millisecond) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func open(t testing.TB, options Options) *Store {
	t.Helper()
	if options.beat == 0 {
		options.beat = testBeat
	}
	s, err := Open(testContext(t), options)
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func put(t testing.TB, j core.Journal, key core.Key, value []byte, revision uint64) uint64 {
	t.Helper()
	next, err := j.Put(testContext(t), key, value, revision)
	check(t, err)
	return next
}

func wantDocument(t testing.TB, j core.Journal, key core.Key, want []byte, wantRevision uint64) {
	t.Helper()
	value, revision, err := j.Get(testContext(t), key)
	if err != nil || !bytes.Equal(value, want) || revision != wantRevision {
		t.Fatalf("Get(%.20q) = %.20q at %d, %v; want %.20q at %d", key, value, revision, err, want, wantRevision)
	}
}

func appendAll(t testing.TB, j core.Journal, log core.Key, after uint64, batches ...[]byte) uint64 {
	t.Helper()
	ctx := testContext(t)
	for _, batch := range batches {
		position, err := j.Append(ctx, log, batch, after)
		if err != nil || position <= after {
			t.Fatalf("Append after %d = %d, %v", after, position, err)
		}
		after = position
	}
	return after
}

// wantLog checks the batches past after, and returns the last position.
func wantLog(t testing.TB, j core.Journal, log core.Key, after uint64, want ...[]byte) uint64 {
	t.Helper()
	var got [][]byte
	check(t, j.Read(testContext(t), log, after, func(batch []byte, position uint64) bool {
		if position <= after {
			t.Errorf("position %d follows %d", position, after)
		}
		got, after = append(got, batch), position
		return true
	}))
	if len(got) != len(want) {
		t.Fatalf("log %.20q has %d batches, want %d", log, len(got), len(want))
	}
	for i := range want {
		if !bytes.Equal(got[i], want[i]) {
			t.Fatalf("batch %d = %.20q, want %.20q", i, got[i], want[i])
		}
	}
	return after
}

func numbered(count int) (batches [][]byte) {
	for i := range count {
		batches = append(batches, fmt.Append(nil, i))
	}
	return batches
}

// stored counts the subjects that hold values or parts.
func stored(t testing.TB, s *Store) (count int) {
	t.Helper()
	for _, in := range []stream{s.docs, s.logs} {
		subjects, err := s.subjects(testContext(t), in, ">")
		check(t, err)
		delete(subjects, in.root+".probe")
		count += len(subjects)
	}
	return count
}

// node is a NATS server on loopback.
type node struct {
	*server.Server
	options *server.Options
}

func startNode(t testing.TB, configure func(*server.Options)) *node {
	t.Helper()
	n := &node{options: &server.Options{
		Host: "127.0.0.1", Port: -1, NoSigs: true, NoLog: true, JetStream: true, StoreDir: t.TempDir(), MaxPayload: testPayload,
	}}
	if configure != nil {
		configure(n.options)
	}
	n.start(t)
	n.options.Port = n.Addr().(*net.TCPAddr).Port
	t.Cleanup(n.stop)
	return n
}

func (n *node) start(t testing.TB) {
	t.Helper()
	var err error
	n.Server, err = server.NewServer(n.options.Clone())
	check(t, err)
	n.Start()
	if !n.ReadyForConnections(hang) {
		t.Fatal("the NATS server did not start")
	}
}

func (n *node) stop() {
	n.Shutdown()
	n.WaitForShutdown()
}

// startCluster returns at once, while JetStream still has no leader.
func startCluster(t testing.TB) (nodes []*node) {
	t.Helper()
	var routes []*url.URL
	var reserved []net.Listener
	for range 3 {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		reserved = append(reserved, listener)
		routes = append(routes, &url.URL{Scheme: "nats", Host: listener.Addr().String()})
	}
	for i, listener := range reserved {
		nodes = append(nodes, startNode(t, func(o *server.Options) {
			o.ServerName, o.Routes = fmt.Sprint("n", i), routes
			o.Cluster = server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: listener.Addr().(*net.TCPAddr).Port}
			check(t, listener.Close())
		}))
	}
	return nodes
}
