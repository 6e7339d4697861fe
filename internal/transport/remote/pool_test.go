package remote

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

const keepsAlive = "HTTP/1.1 200 OK\r\nKeep-Alive: timeout=5\r\n"

var post = Request{Body: []byte("{}")}

func idleCount(c *Client) int {
	c.pool.mu.Lock()
	defer c.pool.mu.Unlock()
	return len(c.pool.idle)
}

// restFor makes the idle connections as old as d, which may be negative to outlast a slow machine.
func restFor(c *Client, d time.Duration) {
	c.pool.mu.Lock()
	defer c.pool.mu.Unlock()
	for i := range c.pool.idle {
		c.pool.idle[i].since = time.Now().Add(-d)
	}
}

func readWhole(c *Client, t *testing.T) error {
	response, err := c.Open(t.Context(), post)
	if err != nil {
		return err
	}
	defer response.Close()
	_, err = io.ReadAll(response.Body)
	return err
}

func TestStreamsShareAConnectionAndResumeTLS(t *testing.T) {
	for _, secure := range []bool{false, true} {
		var dials atomic.Int32
		var resumed atomic.Bool
		goOn := make(chan struct{}, 1)
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			resumed.Store(r.TLS != nil && r.TLS.DidResume)
			w.Header().Set("Content-Type", "text/event-stream")
			_, _ = io.WriteString(w, "data: one\n\n")
			w.(http.Flusher).Flush()
			<-goOn
			_, _ = io.WriteString(w, "data: two\n\n")
		}))
		server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
			if state == http.StateNew {
				dials.Add(1)
			}
		}
		var options Options
		if secure {
			server.StartTLS()
			options.TLS = server.Client().Transport.(*http.Transport).TLSClientConfig
		} else {
			server.Start()
		}
		t.Cleanup(server.Close)
		options.URL = server.URL
		client := newClient(t, options)
		var last *Stream
		for _, rest := range []time.Duration{proofTime, -time.Minute, idleTime, 0} {
			stream := openStream(t, client)
			if last != nil {
				_ = last.Close() // must leave alone the connection that it has returned
			}
			goOn <- struct{}{}
			if data, err := drain(stream); !errors.Is(err, io.EOF) || !slices.Equal(data, []string{"one", "two"}) {
				t.Fatalf("TLS %v: got %q, %v", secure, data, err)
			}
			restFor(client, rest)
			last = stream
		}
		if dials.Load() != 2 || resumed.Load() != secure {
			t.Errorf("TLS %v: %d dials, resumed %v; want a second dial only after the idle time", secure, dials.Load(), resumed.Load())
		}
		if _ = client.Close(); idleCount(client) != 0 {
			t.Error("Close left a connection")
		}
	}
}

func TestOnlyACleanConnectionIsKept(t *testing.T) {
	for response, kept := range map[string]int{
		keepsAlive + "Content-Length: 2\r\n\r\nok":                                    1,
		keepsAlive + "Content-Length: 0\r\n\r\n":                                      1,
		keepsAlive + "Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n":         1,
		keepsAlive + "Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n":             0,
		keepsAlive + "Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nA: b\r\n\r\n": 0,
		keepsAlive + "Content-Length: 2\r\n\r\nokay":                                  0,
		keepsAlive + "Content-Length: 2\r\nConnection: Close\r\n\r\nok":               0,
		keepsAlive + "\r\nok": 0,
		"HTTP/1.1 200 OK\r\nKeep-Alive: timeout=1, max=9\r\nContent-Length: 0\r\n\r\n": 0,
		"HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nok":                               0,
		"HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\n\r\nno":                        0,
	} {
		client := answering(t, response)
		if err := readWhole(client, t); err != nil || idleCount(client) != kept {
			t.Errorf("%q: %v, and %d kept; want %d", response, err, idleCount(client), kept)
		}
	}
}

func TestAnAgentThatClosesUnannouncedLosesNoRequest(t *testing.T) {
	for _, rest := range []time.Duration{-time.Minute, proofTime} {
		closeNow, closed := make(chan struct{}, 2), make(chan struct{}, 2)
		client := newClient(t, Options{URL: serveRaw(t, func(conn net.Conn) {
			_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
			<-closeNow
			_ = conn.Close()
			closed <- struct{}{}
		})})
		for range 2 {
			closeNow <- struct{}{}
			if err := readWhole(client, t); err != nil {
				t.Fatalf("after %v: %v", rest, err)
			}
			if rest > 0 {
				<-closed
			}
			restFor(client, rest)
		}
	}
}

func TestARequestThatMayHaveArrivedIsNotSentAgain(t *testing.T) {
	var requests atomic.Int32
	client := newClient(t, Options{URL: serveRaw(t, func(conn net.Conn) {
		requests.Add(1)
		_, _ = io.WriteString(conn, keepsAlive+"Content-Length: 0\r\n\r\n")
		if _, err := http.ReadRequest(bufio.NewReader(conn)); err == nil {
			requests.Add(1)
		}
	})})
	first := readWhole(client, t)
	restFor(client, -time.Minute)
	if err := readWhole(client, t); first != nil || !errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, ErrUnreachable) || requests.Load() != 2 {
		t.Fatalf("got %v, then %v, in %d requests; want a cut that is not called unreachable, in 2", first, err, requests.Load())
	}
	if err := readWhole(client, t); err != nil || idleCount(client) != 0 {
		t.Fatalf("%v, and %d kept; want no more reuse", err, idleCount(client))
	}
}
