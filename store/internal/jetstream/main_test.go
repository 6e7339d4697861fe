package jetstream

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/store/internal/bus"
	"github.com/dragoman/dragoman/store/internal/storetest"
)

const (
	testBeat = 50 * time.Millisecond
	// testPayload makes values need parts at a size that is quick to test.
	testPayload = 64 << 10
	hang        = storetest.Hang
)

func TestMain(m *testing.M) { leaks.Main(m) }

var (
	testContext  = storetest.Context
	check        = storetest.Must
	wantError    = storetest.WantError
	wantText     = storetest.WantText
	eventually   = storetest.Eventually
	noise        = storetest.Noise
	put          = storetest.Put
	wantDocument = storetest.WantDocument
	appendAll    = storetest.AppendAll
	wantLog      = storetest.WantLog
	numbered     = storetest.Numbered
)

func open(t testing.TB, options Options) *Store {
	t.Helper()
	if options.beat == 0 {
		options.beat = testBeat
	}
	options.Prefix = cmp.Or(options.Prefix, "dragoman")
	s, err := Open(testContext(t), options)
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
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

func at(url string) bus.Login { return bus.Login{URL: url} }
