// Package hub passes messages to subscribers within one process.
package hub

import (
	"bytes"
	"sync"
)

// Hub routes messages by topic. The zero value is ready to use. Subscribers
// hear messages in order and never on the publisher's goroutine, so a
// publisher may hold locks that a subscriber takes.
type Hub struct {
	mu     sync.Mutex
	topics map[string]map[*subscriber]struct{}
}

type subscriber struct {
	hear     func([]byte)
	queue    [][]byte
	draining bool
}

// Subscribe passes the topic's messages to hear until stop is called.
func (h *Hub) Subscribe(topic string, hear func([]byte)) (stop func()) {
	sub := &subscriber{hear: hear}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.topics == nil {
		h.topics = map[string]map[*subscriber]struct{}{}
	}
	if h.topics[topic] == nil {
		h.topics[topic] = map[*subscriber]struct{}{}
	}
	h.topics[topic][sub] = struct{}{}
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		sub.queue = nil
		delete(h.topics[topic], sub)
		if len(h.topics[topic]) == 0 {
			delete(h.topics, topic)
		}
	}
}

// Publish queues a copy of message for each subscriber of the topic.
func (h *Hub) Publish(topic string, message []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for sub := range h.topics[topic] {
		sub.queue = append(sub.queue, bytes.Clone(message))
		if !sub.draining {
			sub.draining = true
			go h.drain(sub)
		}
	}
}

func (h *Hub) drain(sub *subscriber) {
	h.mu.Lock()
	for len(sub.queue) > 0 {
		message := sub.queue[0]
		sub.queue = sub.queue[1:]
		h.mu.Unlock()
		sub.hear(message)
		h.mu.Lock()
	}
	sub.queue, sub.draining = nil, false
	h.mu.Unlock()
}
