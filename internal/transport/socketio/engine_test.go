package socketio

// These tests cover what the Engine.IO 4 protocol's own test suite requires of a
// server. Its bare echo of messages is covered through Socket.IO events.

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

func TestHandshake(t *testing.T) {
	f := start(t, Options{MaxPayload: 1e6})
	for transport, upgrades := range map[string][]string{overPolling: {"websocket"}, overWebSocket: {}} {
		got := f.open(transport).open
		if want := (handshake{got.SID, upgrades, 25000, 20000, 1e6}); got.SID == "" || fmt.Sprintf("%#v", got) != fmt.Sprintf("%#v", want) {
			t.Errorf("%s: got %#v", transport, got)
		}
	}
}

func TestBadHandshakes(t *testing.T) {
	f := start(t, Options{})
	for _, c := range []struct {
		method, query string
		code          int
	}{
		{"GET", "?transport=polling", 5}, {"GET", "?EIO=3&transport=polling", 5},
		{"GET", "?EIO=4", 0}, {"GET", "?EIO=4&transport=pigeon", 0},
		{"POST", overPolling, 2}, {"PUT", overPolling, 2},
		{"GET", overWebSocket, 3}, {"GET", overPolling + "&sid=nobody", 1},
	} {
		if body := f.expectStatus(c.method, c.query, "", http.StatusBadRequest); !strings.HasPrefix(body, fmt.Sprintf(`{"code":%d,`, c.code)) {
			t.Errorf("%+v: got %s", c, body)
		}
	}
	for _, query := range []string{"?transport=websocket", "?EIO=x&transport=websocket", "?EIO=4", overPolling, overWebSocket + "&sid=nobody"} {
		if _, err := f.dialWebSocket(query); err == nil {
			t.Errorf("%s was upgraded", query)
		}
	}
}

func TestHeartbeat(t *testing.T) {
	onBothTransports(t, func(t *testing.T, transport string) {
		p := start(t, Options{PingInterval: time.Millisecond, PingTimeout: time.Hour}).open(transport)
		for range 3 {
			p.expect("2")
			p.send("3")
		}
	})
}

func TestSilentClientIsDropped(t *testing.T) {
	onBothTransports(t, func(t *testing.T, transport string) {
		f := start(t, Options{PingInterval: time.Hour, PingTimeout: 10 * time.Millisecond})
		p, socket := f.connect(transport)
		socket.session.beat()
		if <-f.disconnected != socket.SID() || socket.Context().Err() == nil {
			t.Error("the socket did not end")
		}
		if p.next() != ended {
			p.expect(ended) // after the ping
		}
	})
}

func TestSlowCallbackIsNotASilentClient(t *testing.T) {
	f := start(t, Options{PingInterval: time.Hour, PingTimeout: time.Hour})
	p, socket := f.connect(overWebSocket)
	p.send(`42["block"]`)
	f.until(p.open.SID, func(s *session) bool { return s.inbox.busy.Load() && s.heard })
	for range 3 {
		socket.session.beat()
	}
	p.expect("2", "2", "2")
	close(f.resume)
	p.expect(`42["block-back"]`)
}

// waitingPoll starts a GET and returns once the server holds it.
func (p *peer) waitingPoll(ctx context.Context) <-chan string {
	answer := make(chan string, 1)
	go func() {
		_, body := p.do(ctx, http.MethodGet, p.query(overPolling), "")
		answer <- body
	}()
	p.until(p.open.SID, func(s *session) bool { return s.polling.polled })
	return answer
}

func TestWaysToEndAPollingSession(t *testing.T) {
	f := start(t, Options{})
	for name, c := range map[string]struct {
		method, body string
		status       int
		released     string
	}{
		"goodbye":     {"POST", "1", http.StatusOK, "6"},
		"second poll": {"GET", "", http.StatusBadRequest, "1"},
		"bad packet":  {"POST", "abc", http.StatusBadRequest, "1"},
	} {
		p := f.open(overPolling)
		answer := p.waitingPoll(t.Context())
		f.expectStatus(c.method, p.query(overPolling), c.body, c.status)
		if got := <-answer; got != c.released {
			t.Errorf("%s: the poll got %q", name, got)
		}
		f.expectStatus(http.MethodGet, p.query(overPolling), "", http.StatusBadRequest)
	}
}

func TestAbandonedPollEndsTheSession(t *testing.T) {
	f := start(t, Options{})
	p, _ := f.connect(overPolling)
	ctx, cancel := context.WithCancel(t.Context())
	answer := p.waitingPoll(ctx)
	cancel()
	<-answer
	<-f.disconnected
	p.expect(ended)
}

func TestUpgradeKeepsTheSocketAndItsOrder(t *testing.T) {
	f := start(t, Options{})
	p, socket := f.connect(overPolling)
	answer := p.waitingPoll(t.Context())
	p.useWebSocket(p.query(overWebSocket))
	p.send("2probe")
	p.expect("3probe")
	if got := <-answer; got != "6" {
		t.Fatalf("the poll got %q", got)
	}
	socket.Send(&event.Frame{Name: []byte("a"), Data: []byte("1")})
	if err := socket.Flush(); err != nil {
		t.Fatal(err)
	}
	_ = socket.Emit("b", Binary{1, 2, 3})
	if got := f.expectStatus(http.MethodGet, p.query(overPolling), "", http.StatusOK); got != "6" {
		t.Fatalf("a poll during the upgrade got %q", got)
	}
	p.send("5", `42["c"]`)
	p.expect(`42["a",1]`, `451-["b",{"_placeholder":true,"num":0}]`, "bAQID", `42["c-back"]`)

	f.expectStatus(http.MethodGet, p.query(overPolling), "", http.StatusBadRequest)
	if _, err := f.dialWebSocket(p.query(overWebSocket)); err == nil {
		t.Error("a second WebSocket was accepted")
	}
	p.send(`42["d"]`)
	p.expect(`42["d-back"]`)
}

func TestFailedUpgradeLeavesPolling(t *testing.T) {
	p, socket := start(t, Options{}).connect(overPolling)
	p.useWebSocket(p.query(overWebSocket))
	p.send("2probe")
	p.expect("3probe")
	_ = socket.Emit("held")
	p.send("oops")
	p.expect(ended)
	p.ws = nil
	p.expect(`42["held"]`)
}

func TestPendingSessionsAreLimited(t *testing.T) {
	f := start(t, Options{MaxPending: 1})
	f.connect(overPolling)
	f.open(overPolling)
	f.expectStatus(http.MethodGet, overPolling, "", http.StatusServiceUnavailable)
}
