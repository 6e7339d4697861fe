package bus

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
	"github.com/dragoman/dragoman/store/internal/backend"
)

const (
	// headerFailure carries the reason why a call has no reply.
	headerFailure = "Dragoman-Failure"
	// transitTime is how long subscribers have to fetch a message's parts.
	transitTime = time.Minute
)

// Serve implements [core.Cluster].
func (b *Bus) Serve(answer func([]byte) []byte) error {
	if b.life.Err() != nil {
		return backend.ErrClosed
	}
	if b.answer.Swap(&answer) != nil || b.conn == nil {
		return nil
	}
	if _, err := b.conn.Subscribe(b.address("call", b.self), func(call *nats.Msg) { go b.respond(call) }); err != nil {
		b.answer.Store(nil)
		return backend.Failed("serve", err)
	}
	b.announceInterest()
	return nil
}

func (b *Bus) respond(call *nats.Msg) {
	var reply *nats.Msg
	request, err := b.unpack(b.life, call)
	if err == nil {
		reply, err = b.pack(b.life, call.Reply, (*b.answer.Load())(request))
	}
	if err != nil {
		reply = &nats.Msg{Subject: call.Reply, Header: nats.Header{headerFailure: {err.Error()}}}
	}
	if err := b.conn.PublishMsg(reply); err != nil {
		b.log.Debug().Err(explain(err)).Msg("could not reply to a replica")
	}
}

// Call implements [core.Cluster].
func (b *Bus) Call(ctx context.Context, replica string, request []byte) ([]byte, error) {
	switch {
	case b.life.Err() != nil:
		return nil, backend.ErrClosed
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case replica == b.self:
		return b.callSelf(ctx, request)
	case b.conn == nil:
		return nil, core.ErrNoReplica
	}
	call, err := b.pack(ctx, b.address("call", replica), request)
	if err != nil {
		return nil, backend.Failed("call", err)
	}
	defer b.release(ctx, call)
	reply, err := b.conn.RequestMsgWithContext(ctx, call)
	switch {
	case errors.Is(err, nats.ErrNoResponders):
		return nil, core.ErrNoReplica
	case err != nil:
		return nil, backend.Failed("call", explain(err))
	case reply.Header.Get(headerFailure) != "":
		return nil, fmt.Errorf("journal: call: replica %s: %s", replica, reply.Header.Get(headerFailure))
	}
	defer b.release(ctx, reply)
	value, err := b.unpack(ctx, reply)
	return value, backend.Failed("call", err)
}

func (b *Bus) callSelf(ctx context.Context, request []byte) ([]byte, error) {
	answer := b.answer.Load()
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
	case <-b.life.Done():
		return nil, backend.ErrClosed
	}
}

// Publish implements [core.Cluster]. This replica's subscribers hear the
// message even when it fails. It waits for the store only if the message is
// larger than a NATS message.
func (b *Bus) Publish(topic core.Key, message []byte) error {
	if b.life.Err() != nil {
		return backend.ErrClosed
	}
	subject := b.address("topic", topic...)
	b.topics.Publish(subject, message)
	if b.conn == nil {
		return nil
	}
	packed, err := b.pack(b.life, subject, message)
	if err != nil {
		return backend.Failed("publish", err)
	}
	if packed.Header != nil {
		time.AfterFunc(transitTime, func() { b.release(b.life, packed) })
	}
	return backend.Failed("publish", explain(b.conn.PublishMsg(packed)))
}

// Subscribe implements [core.Cluster]. In a cluster it takes one round trip to
// the other replicas, and at most a second.
func (b *Bus) Subscribe(topic core.Key, hear func([]byte)) (func(), error) {
	if b.life.Err() != nil {
		return nil, backend.ErrClosed
	}
	subject := b.address("topic", topic...)
	if b.conn == nil {
		return b.topics.Subscribe(subject, hear), nil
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
	remote, err := b.conn.Subscribe(subject, func(packed *nats.Msg) {
		if message, err := b.unpack(b.life, packed); err == nil {
			deliver(message)
		} else {
			b.log.Warn().Err(err).Msg("lost a large message from another replica")
		}
	})
	if err != nil {
		return nil, backend.Failed("subscribe", err)
	}
	stopLocal := b.topics.Subscribe(subject, deliver)
	b.announceInterest()
	return func() {
		stopped.Store(true)
		stopLocal()
		_ = remote.Unsubscribe() // fails only if it has ended already
	}, nil
}

func explain(err error) error {
	if errors.Is(err, nats.ErrReconnectBufExceeded) {
		return ErrDisconnected
	}
	return err
}
