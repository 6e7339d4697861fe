// Package chattest is what the tests of the dialects that use package chat share.
package chattest

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/events/offline"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/internal/transport/sse"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

// Golden converts each testdata/*.EXT, and compares the result with the file of that name plus .golden.
func Golden(t *testing.T, ext string, convert func(t *testing.T, input string) string) {
	t.Helper()
	names, _ := filepath.Glob("testdata/*." + ext)
	if len(names) == 0 {
		t.Fatalf("there is no testdata/*.%s", ext)
	}
	for _, name := range names {
		t.Run(filepath.Base(name), func(t *testing.T) {
			golden.Compare(t, name+".golden", convert(t, read(t, name)))
		})
	}
}

func read(t *testing.T, name string) string {
	data, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

var began = time.Unix(1700000000, 0)

// printer is an encoder that lists a log, one event a line.
type printer struct{ strings.Builder }

func (p *printer) Encode(e *event.Event, _ func(*event.Frame)) bool {
	if e.Kind != event.Start {
		p.WriteString(e.String() + "\n")
	}
	return false
}

// Decode lists the log of a recording, with a line for each malformed frame.
func Decode(decoder event.Decoder, recording string) string {
	var log printer
	frames := sse.NewRecordingReader(strings.NewReader(recording), 0)
	_, _ = offline.Copy(offline.NewWriter("", &event.Run{}, &log, began, nil), decoder, frames, func(error) { log.WriteString("malformed\n") }) // the log ends with the error
	return log.String()
}

// Encode takes events as [Decode] lists them, and returns their SSE.
func Encode(t *testing.T, encoder func(*event.Run) event.Encoder, events string) string {
	var out strings.Builder
	run := &event.Run{ID: "r1", Session: "s1"}
	w := offline.NewWriter("other", run, encoder(run), began, func(f *event.Frame) { out.WriteString("data: " + string(f.Data) + "\n\n") })
	for line := range strings.Lines(events) {
		w.Event(Event(t, line))
	}
	return out.String()
}

// Event reads what [event.Event.String] writes.
func Event(t *testing.T, line string) *event.Event {
	name, fields, _ := strings.Cut(strings.TrimSpace(line), " ")
	for _, kind := range event.Kinds() {
		if kind.String() == name && jsonscan.Check([]byte(fields)) == nil {
			e := event.New(kind)
			for _, field := range kind.Fields() {
				e.Set(field, jsonscan.Get([]byte(fields), field.String()))
			}
			return e
		}
	}
	t.Errorf("not an event: %s", line)
	return event.New(event.Signal)
}

// Fuzz checks that any recording, seeded from testdata/*.sse, gives a log of clean JSON.
func Fuzz(f *testing.F, decoder func() event.Decoder) {
	names, _ := filepath.Glob("testdata/*.sse")
	for _, name := range names {
		seed, err := os.ReadFile(name)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(string(seed))
	}
	f.Fuzz(func(t *testing.T, recording string) {
		for line := range strings.Lines(Decode(decoder(), recording)) {
			if _, fields, found := strings.Cut(strings.TrimSuffix(line, "\n"), " "); found && !strings.Contains(fields, strings.Repeat("[", 200)) && jsonscan.Check([]byte(fields)) != nil {
				t.Fatalf("not clean: %s", line)
			}
		}
	})
}

// Call is what a model server was sent, and what came of its answer.
type Call struct {
	Path, Body string
	Header     http.Header
	Kinds      []event.Kind
	Err        error
}

func (c *Call) Event(e *event.Event) { c.Kinds = append(c.Kinds, e.Kind) }
func (*Call) Flush()                 {}
func (*Call) Session(string)         {}
func (*Call) Malformed(error)        {}
func (*Call) Reconnecting(error)     {}

// Model is a fake model server, and how its client is configured.
type Model struct {
	New     upstreams.Factory
	Table   *mapping.Table
	Base    string
	Headers map[string]string
	Answer  http.HandlerFunc
}

// Ask runs one turn, whose default model is "small".
func (m Model) Ask(t *testing.T, turn core.Turn, history ...event.Message) *Call {
	t.Helper()
	call := &Call{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		call.Path, call.Body, call.Header = r.URL.RequestURI(), string(body), r.Header
		w.Header().Set("Content-Type", "text/event-stream")
		m.Answer(w, r)
	}))
	defer server.Close()
	client, err := remote.New(remote.Options{URL: server.URL + m.Base, Headers: m.Headers})
	if err != nil {
		t.Fatal(err)
	}
	options := upstreams.Options{Client: client, Table: m.Table}
	options.Config.Model = "small"
	upstream, err := m.New(options)
	if err != nil {
		t.Fatal(err)
	}
	turn.Messages = func(context.Context) ([]event.Message, error) { return history, nil }
	link, err := upstream.Start(t.Context(), &turn)
	if err != nil {
		t.Fatal(err)
	}
	call.Err = link.Read(t.Context(), call)
	return call
}

// SameJSON compares two documents by meaning.
func SameJSON(t *testing.T, got, want string) {
	t.Helper()
	var a, b any
	if err := errors.Join(json.Unmarshal([]byte(got), &a), json.Unmarshal([]byte(want), &b)); err != nil || !reflect.DeepEqual(a, b) {
		t.Errorf("got\n%s\nwant\n%s\n%v", got, want, err)
	}
}

// Reply is a whole response of the proxy.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

// Send makes a request. headers are names and values in turn.
func Send(t *testing.T, method, url, body string, headers ...string) Reply {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	request.Close = true
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return Reply{response.StatusCode, response.Header, string(data)}
}
