package jetstream

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/dragoman/dragoman/core"
)

// Message headers.
const (
	// headerWrite lets a writer recognise its message when the ack was lost.
	headerWrite = "Dragoman-Write"
	// headerParts stands in for a value that is stored in parts.
	headerParts = "Dragoman-Parts"
)

// change is a conditional write: it happens only while the subject's newest
// sequence is after. So it can be sent any number of times.
type change struct {
	in      stream
	subject string
	after   uint64
	id      string

	// Set by commit.
	inParts bool
	inDoubt bool // an attempt went unanswered, and may have been stored
}

func (c *change) message(data []byte) *nats.Msg {
	return &nats.Msg{Subject: c.subject, Data: data, Header: nats.Header{
		nats.ExpectedLastSubjSeqHdr: {strconv.FormatUint(c.after, 10)},
		headerWrite:                 {c.id},
	}}
}

// commit stores value, and returns its sequence or [core.ErrConflict].
func (s *Store) commit(ctx context.Context, c *change, value []byte) (uint64, error) {
	message := c.message(value)
	if c.in.name == s.docs.name {
		// A document may be replaced before its writer can read it back; the
		// server then still remembers the id.
		message.Header.Set(nats.MsgIdHdr, c.id)
	}
	if len(value) <= s.partBytes() {
		return s.sendUntilDecided(ctx, c, message)
	}
	c.inParts = true
	name := c.partsName()
	reference, err := s.storeParts(ctx, name, value)
	var sequence uint64
	if err == nil {
		message.Data = nil
		message.Header.Set(headerParts, reference)
		sequence, err = s.sendUntilDecided(ctx, c, message)
	}
	if err != nil && (!c.inDoubt || errors.Is(err, core.ErrConflict)) {
		s.discardParts(ctx, c.in, name)
	}
	return sequence, err
}

// partsName holds all that the sweep needs to look for the commit.
func (c *change) partsName() string {
	key := strings.TrimPrefix(c.subject, c.in.values)
	return c.in.parts + key + partsMark + strconv.FormatUint(c.after, 10) + "." + c.id
}

func (s *Store) sendUntilDecided(ctx context.Context, c *change, message *nats.Msg) (sequence uint64, err error) {
	err = s.retry(ctx, func(attempt context.Context) error {
		reply, err := s.send(attempt, message)
		switch {
		case err == nil:
			sequence = reply.Sequence
		case hasCode(err, codeWrongSequence):
			sequence, err = s.settle(ctx, c)
		case reply.Error == nil || reply.Error.transient():
			c.inDoubt = true
		}
		return err
	})
	return sequence, err
}

// settle finds out whether a rejected change lost to another or to itself.
func (s *Store) settle(ctx context.Context, c *change) (uint64, error) {
	newest, err := s.last(ctx, c.in, c.subject)
	switch {
	case err != nil:
		return 0, err
	case newest.sequence == c.after:
		return 0, errors.New("rejected by a server that is behind")
	case c.inDoubt && newest.sequence > c.after:
		sequence, err := s.landed(ctx, c)
		if sequence == 0 && err == nil && c.in.name == s.docs.name {
			sequence, err = s.remembered(ctx, c, newest.sequence)
		}
		if sequence != 0 || err != nil {
			return sequence, err
		}
	}
	return 0, final{core.ErrConflict}
}

// landed returns the sequence at which the change is stored, or 0.
func (s *Store) landed(ctx context.Context, c *change) (uint64, error) {
	found, err := s.next(ctx, c.in, c.subject, c.after)
	if err != nil || found.header.Get(headerWrite) != c.id {
		return 0, err
	}
	return found.sequence, nil
}

// remembered returns the sequence at which a document's change was stored before
// its successor, or 0. An unreplicated stream rejects a repeat before it looks
// at the id, so this asks by sending the id again without a condition.
func (s *Store) remembered(ctx context.Context, c *change, successor uint64) (uint64, error) {
	sequence, err := s.publish(ctx, &nats.Msg{Subject: c.in.root + ".probe", Header: nats.Header{nats.MsgIdHdr: {c.id}}})
	switch {
	case err != nil:
		return 0, final{err} // the id may now stand for the question, so it must not be sent again
	case sequence > successor:
		return 0, nil
	}
	return sequence, nil
}
