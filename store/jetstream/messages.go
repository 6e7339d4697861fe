package jetstream

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/dragoman/dragoman/core"
)

const (
	// headerFailure carries the reason why a call has no reply.
	headerFailure = "Dragoman-Failure"
	// transitTime is how long subscribers have to fetch a message's parts.
	transitTime = time.Minute
)

// address names a subject that no stream stores.
func (s *Store) address(kind string, key ...string) string {
	return subjectOf(s.options.Prefix+"."+kind, key)
}

// Serve implements [core.Cluster].
func (s *Store) Serve(answer func([]byte) []byte) error {
	if s.life.Err() != nil {
		return ErrClosed
	}
	if s.answer.Swap(&answer) != nil || s.embedded != nil {
		return nil
	}
	if _, err := s.conn.Subscribe(s.address("call", s.self), func(call *nats.Msg) { go s.respond(call) }); err != nil {
		s.answer.Store(nil)
		return failed("serve", err)
	}
	s.announceInterest()
	return nil
}

func (s *Store) respond(call *nats.Msg) {
	var reply *nats.Msg
	request, err := s.assemble(s.life, s.docs, call.Header, call.Data)
	if err == nil {
		reply, err = s.pack(s.life, call.Reply, (*s.answer.Load())(request))
	}
	if err != nil {
		reply = &nats.Msg{Subject: call.Reply, Header: nats.Header{headerFailure: {err.Error()}}}
	}
	if err := s.conn.PublishMsg(reply); err != nil {
		s.options.Logger.Debug().Err(explain(err)).Msg("could not reply to a replica")
	}
}

// Call implements [core.Cluster].
func (s *Store) Call(ctx context.Context, replica string, request []byte) ([]byte, error) {
	switch {
	case s.life.Err() != nil:
		return nil, ErrClosed
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case replica == s.self:
		return s.callSelf(ctx, request)
	case s.embedded != nil:
		return nil, core.ErrNoReplica
	}
	call, err := s.pack(ctx, s.address("call", replica), request)
	if err != nil {
		return nil, failed("call", err)
	}
	defer s.release(ctx, call)
	reply, err := s.conn.RequestMsgWithContext(ctx, call)
	switch {
	case errors.Is(err, nats.ErrNoResponders):
		return nil, core.ErrNoReplica
	case errors.Is(err, nats.ErrReconnectBufExceeded):
		return nil, failed("call", errDisconnected)
	case err != nil:
		return nil, failed("call", err)
	case reply.Header.Get(headerFailure) != "":
		return nil, fmt.Errorf("journal: call: replica %s: %s", replica, reply.Header.Get(headerFailure))
	}
	defer s.release(ctx, reply)
	value, err := s.assemble(ctx, s.docs, reply.Header, reply.Data)
	return value, failed("call", err)
}

func (s *Store) callSelf(ctx context.Context, request []byte) ([]byte, error) {
	answer := s.answer.Load()
	if answer == nil {
		return nil, core.ErrNoReplica
	}
	request, replies := bytes.Clone(request), make(chan []byte, 1)
	go func() { replies <- (*answer)(request) }()
	select {
	case reply := <-replies:
		return reply, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-s.life.Done():
		return nil, ErrClosed
	}
}

// Publish implements [core.Cluster]. This replica's subscribers hear the
// message even when it fails. It waits for the store only if the message is
// larger than a NATS message.
func (s *Store) Publish(topic core.Key, message []byte) error {
	if s.life.Err() != nil {
		return ErrClosed
	}
	subject := s.address("topic", topic...)
	s.topics.Publish(subject, message)
	if s.embedded != nil {
		return nil
	}
	packed, err := s.pack(s.life, subject, message)
	if err != nil {
		return failed("publish", err)
	}
	if packed.Header != nil {
		time.AfterFunc(transitTime, func() { s.release(s.life, packed) })
	}
	return failed("publish", explain(s.conn.PublishMsg(packed)))
}

// Subscribe implements [core.Cluster]. In a cluster it takes one round trip to
// the other replicas, and at most a second.
func (s *Store) Subscribe(topic core.Key, hear func([]byte)) (func(), error) {
	if s.life.Err() != nil {
		return nil, ErrClosed
	}
	subject := s.address("topic", topic...)
	if s.embedded != nil {
		return s.topics.Subscribe(subject, hear), nil
	}
	var turn sync.Mutex // local and remote messages arrive on different goroutines
	var stopped atomic.Bool
	deliver := func(message []byte) {
		turn.Lock()
		defer turn.Unlock()
		if !stopped.Load() {
			hear(message)
		}
	}
	remote, err := s.conn.Subscribe(subject, func(packed *nats.Msg) {
		if message, err := s.assemble(s.life, s.docs, packed.Header, packed.Data); err == nil {
			deliver(message)
		} else {
			s.options.Logger.Warn().Err(err).Msg("lost a large message from another replica")
		}
	})
	if err != nil {
		return nil, failed("subscribe", err)
	}
	stopLocal := s.topics.Subscribe(subject, deliver)
	s.announceInterest()
	return func() {
		stopped.Store(true)
		stopLocal()
		_ = remote.Unsubscribe() // fails only if it has ended already
	}, nil
}

// announceInterest waits until the other replicas' servers know of the
// subscriptions made so far. NATS spreads that news in the background, but a
// ping takes the same route and cannot overtake it.
func (s *Store) announceInterest() {
	if !s.conn.IsConnected() {
		return
	}
	ctx, cancel := context.WithTimeout(s.life, firstAttempt)
	defer cancel()
	var pings sync.WaitGroup
	for replica := range s.peers.Range {
		pings.Go(func() {
			if _, err := s.conn.RequestWithContext(ctx, s.address("ping", replica.(string)), nil); err != nil {
				s.peers.Delete(replica) // until it next renews its lease
			}
		})
	}
	_ = s.conn.FlushWithContext(ctx) // an outage loses messages in any case
	pings.Wait()
}

// pack stores data that no message can carry, and refers to it instead.
func (s *Store) pack(ctx context.Context, subject string, data []byte) (*nats.Msg, error) {
	if len(data) <= s.messageBytes() {
		return &nats.Msg{Subject: subject, Data: data}, nil
	}
	name := (&change{in: s.docs, subject: s.docs.values, id: s.newWriteID()}).partsName()
	reference, err := s.storeParts(ctx, name, data)
	if err != nil {
		s.discardParts(ctx, s.docs, name)
		return nil, err
	}
	return &nats.Msg{Subject: subject, Header: nats.Header{headerParts: {reference}}}, nil
}

// release removes what pack stored.
func (s *Store) release(ctx context.Context, packed *nats.Msg) {
	name, _ := partsOf(packed.Header)
	s.discardParts(ctx, s.docs, name)
}
