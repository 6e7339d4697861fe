package webtest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
)

// Agent is a server that gives prepared responses in order, and then the last again.
// It is for tests that must choose each byte; others use internal/sim/scripted.
type Agent struct {
	URL string

	mu       sync.Mutex
	requests []Request
}

// Request is what an [Agent] was sent.
type Request struct {
	// Path has the query too.
	Path, Body string
	Header     http.Header
}

// StartAgent serves until the test ends.
func StartAgent(t testing.TB, responses ...http.HandlerFunc) *Agent {
	a := new(Agent)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a short body shows in the test's comparison
		a.mu.Lock()
		respond := responses[min(len(a.requests), len(responses)-1)]
		a.requests = append(a.requests, Request{r.URL.RequestURI(), string(body), r.Header})
		a.mu.Unlock()
		respond(w, r)
	}))
	t.Cleanup(server.Close)
	a.URL = server.URL
	return a
}

// Requests returns those so far, oldest first.
func (a *Agent) Requests() []Request {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.requests)
}

// Last returns the latest request, or an empty one.
func (a *Agent) Last() (last Request) {
	if all := a.Requests(); len(all) > 0 {
		last = all[len(all)-1]
	}
	return last
}

// Body responds with a text as it is.
func Body(contentType, text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		_, _ = io.WriteString(w, text) // the client reports a short response
	}
}

// SSE responds with an unnamed frame for each piece of data.
func SSE(data ...string) http.HandlerFunc {
	var text string
	for _, frame := range data {
		text += "data: " + frame + "\n\n"
	}
	return Body("text/event-stream", text)
}

// Status responds with no body.
func Status(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
}
