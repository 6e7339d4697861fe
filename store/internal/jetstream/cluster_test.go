package jetstream

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/bus"
	"github.com/dragoman/dragoman/store/internal/storetest"
)

func TestCluster(t *testing.T) {
	t.Parallel()
	nodes := startCluster(t)
	stores := make([]*Store, len(nodes))
	ctx := testContext(t)
	var opening sync.WaitGroup
	for i, n := range nodes { // they race to create the streams
		opening.Go(func() {
			var err error
			if stores[i], err = Open(ctx, Options{Login: at(n.ClientURL()), Prefix: "dragoman"}); err != nil {
				t.Error(err)
				return
			}
			t.Cleanup(func() { check(t, stores[i].Close()) })
		})
	}
	if opening.Wait(); t.Failed() {
		return
	}
	storetest.Run(t, stores[0], stores[1])
	t.Run("leader stops", func(t *testing.T) { testLeaderStops(t, nodes, stores) })
}

// Writers go on through the loss of the log's leader, and store each batch once.
func testLeaderStops(t *testing.T, nodes []*node, stores []*Store) {
	ctx := testContext(t)
	var leader int
	eventually(t, "a leader", func() bool {
		leader = slices.IndexFunc(nodes, func(n *node) bool { return n.JetStreamIsStreamLeader("$G", stores[0].logs.name) })
		return leader >= 0
	})
	var stopped atomic.Bool
	var started, writers sync.WaitGroup
	counts := make([]int, 9)
	for i := range counts {
		started.Add(1)
		writers.Go(func() {
			begun := sync.OnceFunc(started.Done)
			defer begun()
			s, key := stores[i%len(stores)], core.Key{"failover", fmt.Sprint(i)}
			var position, revision uint64
			for last := false; !last; counts[i]++ {
				last = stopped.Load()
				var err error
				if position, err = s.Append(ctx, key, fmt.Append(nil, counts[i]), position); err == nil {
					revision, err = s.Put(ctx, key, nil, revision)
				}
				if err != nil {
					t.Error(err)
					return
				}
				begun()
			}
		})
	}
	started.Wait()
	nodes[leader].stop()
	stopped.Store(true)
	writers.Wait()
	for i, count := range counts {
		wantLog(t, stores[leader], core.Key{"failover", fmt.Sprint(i)}, 0, numbered(count)...)
	}
	for _, s := range stores {
		eventually(t, "health", func() bool { return s.Health() == nil })
		eventually(t, "a lease", func() bool { return alive(t, stores[0], s) })
	}
}

func alive(t *testing.T, judge, s *Store) bool {
	t.Helper()
	is, err := judge.Alive(testContext(t), s.Self())
	check(t, err)
	return is
}

func TestLeaseEnds(t *testing.T) {
	t.Parallel()
	options := Options{Login: at(startNode(t, nil).ClientURL()), beat: hang}
	closed, crashed := open(t, options), open(t, options)
	if !alive(t, crashed, closed) {
		t.Fatal("a new replica is not alive")
	}
	check(t, closed.Close())
	if alive(t, crashed, closed) {
		t.Fatal("a closed replica is alive")
	}
	_, _, err := closed.Get(testContext(t), nil)
	wantError(t, err, backend.ErrClosed)

	judge := open(t, Options{Login: options.Login})
	eventually(t, "the lease to run out", func() bool { return !alive(t, judge, crashed) })
	check(t, judge.sweepLeases(testContext(t)))
	leases, err := judge.subjects(testContext(t), judge.meta, judge.leases()+".*")
	if err != nil || len(leases) != 1 || !leases[judge.leases()+"."+judge.Self()] {
		t.Fatalf("leases after the sweep: %v, %v", leases, err)
	}
}

func TestOutageAgesNoLease(t *testing.T) {
	t.Parallel()
	n := startNode(t, nil)
	judge, other := open(t, Options{Login: at(n.ClientURL()), beat: hang}), open(t, Options{Login: at(n.ClientURL()), beat: hang})
	n.stop()
	eventually(t, "the outage to show", func() bool { return judge.Health() != nil })
	brief, cancel := context.WithTimeout(t.Context(), testBeat)
	defer cancel()
	_, err := judge.Alive(brief, other.Self())
	wantError(t, err, context.DeadlineExceeded)
	n.start(t)
	for renewal := range backend.LeaseBeats {
		if !alive(t, judge, other) {
			t.Fatalf("dead after %d renewals of the judge's", renewal)
		}
		sequence, err := judge.write(testContext(t), judge.leases()+"."+judge.Self(), nil)
		check(t, err)
		judge.renewals.add(sequence)
	}
	if alive(t, judge, other) {
		t.Fatal("alive without renewing")
	}
}

func TestRecoversWhenNATSReturns(t *testing.T) {
	t.Parallel()
	n := startNode(t, nil)
	s, log := open(t, Options{Login: at(n.ClientURL())}), core.Key{"log"}
	position := appendAll(t, s, log, 0, []byte("before"))
	bounce := func(meanwhile func()) {
		n.stop()
		eventually(t, "the outage to show", func() bool { return s.Health() != nil })
		meanwhile()
		n.start(t)
		eventually(t, "health", func() bool { return s.Health() == nil })
	}
	bounce(func() {
		brief, cancel := context.WithTimeout(t.Context(), testBeat)
		defer cancel()
		_, err := s.Append(brief, log, []byte("never"), position)
		wantError(t, err, context.DeadlineExceeded)
	})
	appendAll(t, s, log, position, []byte("after"))
	wantLog(t, s, log, 0, []byte("before"), []byte("after"))

	bounce(func() { check(t, os.RemoveAll(n.options.StoreDir)) })
	appendAll(t, s, log, 0, []byte("anew"))
}

func TestPrefixesAreApart(t *testing.T) {
	t.Parallel()
	url := startNode(t, nil).ClientURL()
	a, b := open(t, Options{Login: at(url + "," + url)}), open(t, Options{Login: at(url), Prefix: "other"})
	put(t, a, core.Key{"key"}, nil, 0)
	put(t, b, core.Key{"key"}, nil, 0)
	if alive(t, a, b) {
		t.Fatal("a replica of another deployment is alive")
	}
}

func TestCredentialsAndTLS(t *testing.T) {
	t.Parallel()
	issuer := httptest.NewTLSServer(nil) // for its loopback certificate
	issuer.Close()
	trusted := &tls.Config{RootCAs: x509.NewCertPool()}
	trusted.RootCAs.AddCert(issuer.Certificate())
	url := startNode(t, func(o *server.Options) {
		o.Username, o.Password, o.TLSTimeout, o.AuthTimeout = "alice", "secret", hang.Seconds(), hang.Seconds()
		o.TLSConfig = &tls.Config{Certificates: issuer.TLS.Certificates}
	}).ClientURL()
	alice := bus.Login{URL: url, User: "alice", Password: "secret", TLS: trusted}
	open(t, Options{Login: alice})
	open(t, Options{Login: bus.Login{URL: startNode(t, func(o *server.Options) { o.Authorization = "token" }).ClientURL(), Token: "token"}})

	for want, options := range map[string]Options{
		"Authorization Violation": {Login: bus.Login{URL: url, User: "alice", Password: "wrong", TLS: trusted}},
		"certificate":             {Login: bus.Login{URL: url, User: "alice", Password: "secret"}},
		"missing.creds":           {Login: bus.Login{URL: url, CredsFile: t.TempDir() + "/missing.creds", TLS: trusted}},
		"malformed":               {Login: at("nats://alice:secret@127.0.0.1:port")},
		"non-clustered":           {Login: alice, Replicas: 3, Prefix: "three"},
	} {
		_, err := Open(testContext(t), options)
		if wantText(t, err, want); strings.Contains(err.Error(), "secret") || strings.Contains(err.Error(), "deadline") {
			t.Errorf("want a prompt error without the password, got %v", err)
		}
	}
}

func TestAccountThatRequiresSizes(t *testing.T) {
	t.Parallel()
	n := startNode(t, nil)
	check(t, n.GlobalAccount().UpdateJetStreamLimits(map[string]server.JetStreamAccountLimits{"": {
		MaxMemory: -1, MaxStore: 64 << 20, MaxStreams: -1, MaxConsumers: -1, MaxBytesRequired: true,
	}}))
	options := Options{Login: at(n.ClientURL()), Prefix: "dragoman"}
	_, err := Open(testContext(t), options)
	wantText(t, err, "set storage.max_size")
	options.MaxBytes = 30 << 20
	put(t, open(t, options), core.Key{"key"}, nil, 0)
}
