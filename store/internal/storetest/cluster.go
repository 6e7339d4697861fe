package storetest

import (
	"bytes"
	"context"
	"testing"

	"github.com/dragoman/dragoman/core"
)

func testCalls(t *testing.T, a, b Replica) {
	ctx := Context(t)
	for name, want := range map[string]bool{a.Self(): true, "nobody": false, "": false, "*": false} {
		if alive, err := a.Alive(ctx, name); alive != want || err != nil {
			t.Errorf("Alive(%q) = %v, %v", name, alive, err)
		}
	}
	_, err := a.Call(ctx, b.Self(), nil)
	WantError(t, err, core.ErrNoReplica)
	entered, release := make(chan struct{}), make(chan struct{})
	defer close(release)
	Must(t, b.Serve(func(request []byte) []byte {
		if string(request) == "hang" {
			close(entered)
			<-release
		}
		return append(request, '!')
	}))
	abandoned, cancel := context.WithCancel(ctx)
	go func() { <-entered; cancel() }()
	_, err = a.Call(abandoned, b.Self(), []byte("hang"))
	WantError(t, err, context.Canceled)
	for _, request := range [][]byte{nil, []byte("hello"), Noise(3, largeBytes)} {
		if reply, err := a.Call(ctx, b.Self(), request); err != nil || !bytes.Equal(reply, append(request, '!')) {
			t.Errorf("Call(%.10q) = %.10q, %v", request, reply, err)
		}
	}
	_, err = a.Call(ctx, "nobody", nil)
	WantError(t, err, core.ErrNoReplica)
}

func testTopics(t *testing.T, a, b Replica) {
	ctx, topic := Context(t), core.Key{"topic", "*"}
	messages := append(Numbered(20), Noise(4, largeBytes), nil, []byte("last"))
	var inboxes []chan []byte
	for _, r := range []Replica{a, b} {
		stop, err := r.Subscribe(topic, func([]byte) { t.Error("heard after stop") })
		Must(t, err)
		stop()
		inbox := make(chan []byte, 2*len(messages))
		stop, err = r.Subscribe(topic, func(message []byte) { inbox <- message })
		Must(t, err)
		defer stop()
		inboxes = append(inboxes, inbox)
	}
	for _, message := range messages {
		Must(t, a.Publish(topic, message))
		Must(t, a.Publish(core.Key{"topic", "other"}, []byte("stray")))
	}
	for _, inbox := range inboxes {
		for _, want := range messages {
			select {
			case got := <-inbox:
				if !bytes.Equal(got, want) {
					t.Fatalf("heard %.10q, want %.10q", got, want)
				}
			case <-ctx.Done():
				t.Fatalf("never heard %.10q", want)
			}
		}
	}
}
