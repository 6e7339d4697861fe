// Package webtest makes raw HTTP requests for tests, and serves prepared
// replies. A test that only needs a turn's text uses internal/sim/client.
package webtest

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"
)

// The client keeps no connection, so none outlives a test. Its timeout only turns a hang into a failure.
var client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 2 * time.Minute}

// Stream is a response whose body has not been read. It is closed when the test ends.
type Stream struct {
	Status int
	Header http.Header
	Body   io.ReadCloser

	t testing.TB
}

// Reply is a whole response.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

// Open makes a request. headers are names and values in turn.
func Open(t testing.TB, method, url, body string, headers ...string) Stream {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	response, err := client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = response.Body.Close() })
	return Stream{response.StatusCode, response.Header, response.Body, t}
}

// Send is [Open] that reads the response to its end.
func Send(t testing.TB, method, url, body string, headers ...string) Reply {
	t.Helper()
	s := Open(t, method, url, body, headers...)
	return Reply{s.Status, s.Header, s.Text()}
}

// Text reads what is left of the stream.
func (s Stream) Text() string {
	s.t.Helper()
	text, err := io.ReadAll(s.Body)
	if err != nil {
		s.t.Fatalf("the stream broke (%v) after:\n%s", err, text)
	}
	return string(text)
}

// Until reads at least as far as a piece of text, and returns all that it read.
func (s Stream) Until(want string) (read string) {
	s.t.Helper()
	for buffer := make([]byte, 4096); !strings.Contains(read, want); {
		n, err := s.Body.Read(buffer)
		if read += string(buffer[:n]); err != nil && !strings.Contains(read, want) {
			s.t.Fatalf("the stream ended (%v) without %q:\n%s", err, want, read)
		}
	}
	return read
}
