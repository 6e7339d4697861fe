package jetstream

import (
	"context"
	"errors"
	"strconv"

	"github.com/nats-io/nats.go"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/natskey"
)

const (
	batchMessages = 1024
	batchBytes    = 1 << 20
	// leaderSpell is how many messages come from the leader, one by one, after
	// a batch has failed.
	leaderSpell = 64
)

// Read implements [core.Journal]. It ends at what was the log's last batch when
// it began, and returns [core.ErrNotFound] if the log is dropped under it.
func (s *Store) Read(ctx context.Context, log core.Key, after uint64, visit func([]byte, uint64) bool) error {
	subject := natskey.Subject(s.logs.values, log)
	end, err := s.last(ctx, s.logs, subject)
	if err != nil {
		return backend.Failed("read", err)
	}
	c := cursor{store: s, subject: subject, position: after, end: end.sequence, fromLeader: 1}
	for c.position < c.end {
		found, err := c.advance(ctx)
		if err != nil {
			return backend.Failed("read", err)
		}
		batch, err := s.assemble(ctx, s.logs, found.header, found.data)
		if errors.Is(err, errPartMissing) {
			if again, failure := s.next(ctx, s.logs, subject, found.sequence-1); failure == nil && again.sequence != found.sequence {
				err = core.ErrNotFound
			}
		}
		if err != nil || !visit(batch, found.sequence) {
			return backend.Failed("read", err)
		}
	}
	return nil
}

// cursor walks a log without a consumer. The leader names the first and the
// last message. What lies between never changes, so any copy of the stream may
// supply it, in batches.
type cursor struct {
	store         *Store
	subject       string
	position, end uint64
	fromLeader    int
	ahead         []record
}

func (c *cursor) advance(ctx context.Context) (found record, err error) {
	if len(c.ahead) == 0 && c.fromLeader == 0 {
		if c.readAhead(ctx) != nil || len(c.ahead) == 0 {
			c.fromLeader = leaderSpell
		}
	}
	if len(c.ahead) > 0 {
		found, c.ahead = c.ahead[0], c.ahead[1:]
	} else {
		c.fromLeader--
		if found, err = c.store.next(ctx, c.store.logs, c.subject, c.position); err != nil {
			return found, err
		}
	}
	if found.sequence == 0 || found.sequence > c.end {
		return found, core.ErrNotFound
	}
	c.position = found.sequence
	return found, nil
}

// readAhead makes one attempt at a batch. What it got before an error is valid.
func (c *cursor) readAhead(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, firstAttempt)
	defer cancel()
	conn := c.store.conn
	request := apiRequest("DIRECT.GET", c.store.logs, `{"next_by_subj":"%s","seq":%d,"batch":%d,"max_bytes":%d}`,
		c.subject, c.position+1, batchMessages, batchBytes)
	request.Reply = nats.NewInbox()
	return c.store.throttled(ctx, func() error {
		replies := make(chan *nats.Msg, batchMessages+1)
		subscription, err := conn.ChanSubscribe(request.Reply, replies)
		if err != nil {
			return err
		}
		defer subscription.Unsubscribe() //nolint:errcheck // fails only once the connection is closed
		if err := conn.PublishMsg(request); err != nil {
			return err
		}
		return c.collect(ctx, replies)
	})
}

func (c *cursor) collect(ctx context.Context, replies <-chan *nats.Msg) error {
	for previous := uint64(0); previous < c.end; {
		select {
		case reply := <-replies:
			sequence, err := strconv.ParseUint(reply.Header.Get(nats.JSSequence), 10, 64)
			// A status ends the batch. So does a gap, where a reply was lost.
			if err != nil || reply.Header.Get(nats.JSLastSequence) != strconv.FormatUint(previous, 10) {
				return nil
			}
			c.ahead = append(c.ahead, record{sequence: sequence, header: reply.Header, data: reply.Data})
			previous = sequence
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
