// Package bus carries the calls and topics of [core.Cluster]: within the
// process, and after [Bus.Join] between replicas, over plain NATS.
package bus

import (
	"context"
	"crypto/rand"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/store/internal/hub"
	"github.com/dragoman/dragoman/store/internal/natskey"
)

// Overflow is storage that all replicas share, for what no NATS message can carry.
type Overflow interface {
	Hold(ctx context.Context, data []byte) (reference string, err error)
	Fetch(ctx context.Context, reference string) ([]byte, error)
	// Release does its best, even if ctx has ended.
	Release(ctx context.Context, reference string)
}

// Bus is all of [core.Cluster] but the leases.
type Bus struct {
	life   context.Context
	self   string
	log    zerolog.Logger
	topics hub.Hub
	answer atomic.Pointer[func([]byte) []byte]

	conn     *nats.Conn // nil in a lone process
	prefix   string
	overflow Overflow
	peers    sync.Map // the names of replicas that were lately alive
}

const (
	// headerOverflow holds the reference that stands in for a message's data.
	headerOverflow = "Dragoman-Parts"
	// headerRoom is what a message's headers may need of the payload limit.
	headerRoom = 4 << 10
	pingTime   = time.Second
)

// New gives this process a new name, and a bus that works until life ends.
func New(life context.Context, log zerolog.Logger) *Bus {
	return &Bus{life: life, self: rand.Text()[:16], log: log}
}

// Self implements [core.Cluster].
func (b *Bus) Self() string { return b.self }

// Join reaches the replicas that use the same prefix. It comes before any message.
func (b *Bus) Join(conn *nats.Conn, prefix string, overflow Overflow) error {
	b.conn, b.prefix, b.overflow = conn, prefix, overflow
	_, err := conn.Subscribe(b.address("ping", b.self), func(ping *nats.Msg) {
		_ = ping.Respond(nil) // the asker stops waiting by itself
	})
	return err
}

// Meet notes a replica that has renewed its lease.
func (b *Bus) Meet(replica string) {
	if replica != b.self {
		b.peers.Store(replica, true)
	}
}

// address names a subject that no stream stores.
func (b *Bus) address(kind string, key ...string) string {
	return natskey.Subject(b.prefix+"."+kind, key)
}

// announceInterest waits until the other replicas' servers know of the
// subscriptions made so far. NATS spreads that news in the background, but a
// ping takes the same route and cannot overtake it.
func (b *Bus) announceInterest() {
	if !b.conn.IsConnected() {
		return
	}
	ctx, cancel := context.WithTimeout(b.life, pingTime)
	defer cancel()
	var pings sync.WaitGroup
	for replica := range b.peers.Range {
		pings.Go(func() {
			if _, err := b.conn.RequestWithContext(ctx, b.address("ping", replica.(string)), nil); err != nil {
				b.peers.Delete(replica) // until it next renews its lease
			}
		})
	}
	_ = b.conn.FlushWithContext(ctx) // an outage loses messages in any case
	pings.Wait()
}

// Capacity is the most data that one NATS message can carry.
func Capacity(conn *nats.Conn) int { return max(int(conn.MaxPayload())-headerRoom, 512) }

// pack stores data that no message can carry, and refers to it instead.
func (b *Bus) pack(ctx context.Context, subject string, data []byte) (*nats.Msg, error) {
	if len(data) <= Capacity(b.conn) {
		return &nats.Msg{Subject: subject, Data: data}, nil
	}
	reference, err := b.overflow.Hold(ctx, data)
	return &nats.Msg{Subject: subject, Header: nats.Header{headerOverflow: {reference}}}, err
}

func (b *Bus) unpack(ctx context.Context, packed *nats.Msg) ([]byte, error) {
	if reference := packed.Header.Get(headerOverflow); reference != "" {
		return b.overflow.Fetch(ctx, reference)
	}
	return packed.Data, nil
}

// release removes what pack stored.
func (b *Bus) release(ctx context.Context, packed *nats.Msg) {
	if reference := packed.Header.Get(headerOverflow); reference != "" {
		b.overflow.Release(ctx, reference)
	}
}
