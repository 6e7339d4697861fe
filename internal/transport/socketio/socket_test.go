package socketio

// These tests cover what the Socket.IO 5 protocol's own test suite requires of a
// server with one namespace, on both transports, and this server's limits.

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

const twoPlaceholders = `{"_placeholder":true,"num":0},{"_placeholder":true,"num":1}]`

func TestConnectAndRefusals(t *testing.T) {
	onBothTransports(t, func(t *testing.T, transport string) {
		f := start(t, Options{})
		p := f.open(transport)
		p.send("40/other", `40{"bad":1}`, `40/,{"token":"t"}`)
		socket := <-f.sockets
		p.expect(`44/other,{"message":"Invalid namespace"}`, `44{"message":"no \"entry\""}`, `42["auth",{"token":"t"}]`, `40{"sid":"`+socket.SID()+`"}`)
		if socket.SID() == p.open.SID {
			t.Error("the socket's id gives away the session's")
		}

		p = f.open(transport)
		p.send(`40{"bad":1}`, `40{"bad":2}`, `40{"bad":3}`, "40")
		const refused = `44{"message":"no \"entry\""}`
		p.expect(refused, refused, refused, ended)
	})
}

func TestSessionThatNeverConnectsEnds(t *testing.T) {
	onBothTransports(t, func(t *testing.T, transport string) {
		p := start(t, Options{}).open(transport)
		p.until(p.open.SID, func(s *session) bool { return s.deadline.Reset(time.Millisecond) })
		p.expect(ended)
	})
}

func TestEventsAndAcks(t *testing.T) {
	onBothTransports(t, func(t *testing.T, transport string) {
		p, _ := start(t, Options{}).connect(transport)
		p.send("41/other", `42["a",1,"2",{"3":[true]}]`, "420[\"b\", \"é\u2028\"]", `437[]`)
		p.expect(`42["a-back",1,"2",{"3":[true]}]`, `42["b-back","é\u2028"]`, `430["é\u2028"]`)
		p.send(`452-789["c",`+twoPlaceholders, "bAQID")
		p.send("bBAUG")
		p.expect(`452-["c-back",`+twoPlaceholders, "bAQID", "bBAUG", `462-789[`+twoPlaceholders, "bAQID", "bBAUG")
	})
}

func TestDisconnectLeavesTheSessionOpen(t *testing.T) {
	onBothTransports(t, func(t *testing.T, transport string) {
		f := start(t, Options{})
		p, first := f.connect(transport)
		p.send("41")
		if <-f.disconnected != first.SID() || first.Context().Err() == nil || first.Flush() == nil {
			t.Error("the socket did not end")
		}
		first.Send(&event.Frame{Name: []byte("late")})
		first.Abort()
		p.send("40")
		p.expect(`42["auth",{}]`, `40{"sid":"`+(<-f.sockets).SID()+`"}`)
	})
}

func TestBadInputEndsOnlyItsSession(t *testing.T) {
	onBothTransports(t, func(t *testing.T, transport string) {
		f := start(t, Options{MaxPayload: 1000})
		bystander, _ := f.connect(transport)
		half := "b" + strings.Repeat("AAAA", 200)
		for code, inputs := range map[int][]string{
			websocket.CloseNormalClosure:     {"1"},
			websocket.CloseInternalServerErr: {`42["panic"]`},
			websocket.CloseMessageTooBig:     {`42["` + strings.Repeat("a", 1000) + `"]`, `4565-["a"]`, `452-["a"] ` + half + " " + half},
			websocket.CloseProtocolError: {
				"", "abc", "4abc", "42{}", "42[]", `42abc["a"]`, `42["a",]`, "40", "44{}", `42/other,["a"]`,
				"bAQID", `451-["a"] 42["b"]`, "42" + strings.Repeat("[", 300) + strings.Repeat("]", 300),
			},
		} {
			for _, input := range inputs {
				p, socket := f.connect(transport)
				for packet := range strings.SplitSeq(input, " ") {
					p.send(packet)
				}
				if p.expect(ended); p.ws != nil && !websocket.IsCloseError(p.ending, code) {
					t.Errorf("%.30q: got %v, want code %d", input, p.ending, code)
				}
				if <-f.disconnected != socket.SID() {
					t.Errorf("%.30q ended another socket", input)
				}
			}
		}
		early := f.open(transport)
		early.send(`42["a"]`)
		early.expect(ended)
		bystander.send(`42["a"]`)
		bystander.expect(`42["a-back"]`)
	})
}

func TestOversizedPostNamesTheLimit(t *testing.T) {
	p := start(t, Options{MaxPayload: 10}).open(overPolling)
	if body := p.expectStatus(http.MethodPost, p.query(overPolling), "40{        }", http.StatusRequestEntityTooLarge); !strings.Contains(body, "10 bytes") {
		t.Errorf("got %s", body)
	}
}

func TestCloseDeliversWhatIsQueued(t *testing.T) {
	onBothTransports(t, func(t *testing.T, transport string) {
		f := start(t, Options{})
		p, socket := f.connect(transport)
		socket.Send(&event.Frame{Name: []byte(`a"` + "\x1e"), Data: []byte("{}")})
		socket.Send(&event.Frame{})
		if socket.Buffered() == 0 {
			t.Error("nothing is buffered")
		}
		closed := make(chan struct{})
		go func() {
			f.server.Close(t.Context())
			close(closed)
		}()
		p.expect(`42["a\"\u001e",{}]`, `42["message"]`, ended)
		if <-closed; len(f.disconnected) != 1 {
			t.Error("Close returned before the disconnect callback")
		}
		f.expectStatus(http.MethodGet, overPolling, "", http.StatusServiceUnavailable)
	})
}

func TestPollingBackpressure(t *testing.T) {
	large := &event.Frame{Name: []byte("a"), Data: []byte(strings.Repeat("1", pollWindow))}
	p, socket := start(t, Options{}).connect(overPolling)
	if socket.Send(large); socket.TryFlush() {
		t.Error("more than the window counted as sent")
	}
	flushed := make(chan error)
	go func() { flushed <- socket.Flush() }()
	p.expect(`42["a",` + string(large.Data) + "]")
	if err := <-flushed; err != nil || socket.Buffered() != 0 {
		t.Errorf("after a poll: %d bytes, %v", socket.Buffered(), err)
	}

	_, socket = start(t, Options{Stall: time.Millisecond}).connect(overPolling)
	socket.Send(large)
	if err := socket.Flush(); !errors.Is(err, wire.ErrStalled) || socket.Context().Err() == nil {
		t.Errorf("without a poll: %v", err)
	}
}

func TestOnlyAConnectedClientMaySendLargeMessages(t *testing.T) {
	f, padding := start(t, Options{}), strings.Repeat(" ", web.StrangerLimit)
	stranger := f.open(overPolling)
	stranger.expectStatus(http.MethodPost, stranger.query(overPolling), "40{"+padding+"}", http.StatusRequestEntityTooLarge)
	known, _ := f.connect(overPolling)
	known.expectStatus(http.MethodPost, known.query(overPolling), `42["a"`+padding+"]", http.StatusOK)
}
