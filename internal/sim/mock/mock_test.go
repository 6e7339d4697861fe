package mock

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/check"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func start(t *testing.T, o Options) (m *Mock, url string) {
	o.Server = server.Options{Config: config.Default(), Dialects: dialects.All()}
	m, err := New(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error)
	go func() { served <- m.Serve(listener) }()
	t.Cleanup(func() {
		if err := errors.Join(m.Shutdown(context.Background()), <-served); err != nil {
			t.Error(err)
		}
	})
	return m, "http://" + listener.Addr().String()
}

func TestCutBreaksTheConnectionOnceAndTheRunResumes(t *testing.T) {
	_, url := start(t, Options{})
	for _, http2 := range []bool{false, true} {
		protocols := new(http.Protocols)
		protocols.SetHTTP1(!http2)
		protocols.SetUnencryptedHTTP2(http2)
		client := &http.Client{Transport: &http.Transport{Protocols: protocols, DisableKeepAlives: true}, Timeout: time.Minute}
		read := func(method, path, body, cursor string) (string, error) {
			request, _ := http.NewRequest(method, url+"/v1/agent/runs"+path, strings.NewReader(body))
			request.Header.Set("Last-Event-ID", cursor)
			response, err := client.Do(request)
			if err != nil {
				return "", err
			}
			defer response.Body.Close()
			text, err := io.ReadAll(response.Body)
			return string(text), err
		}
		var run struct {
			ID string `json:"run_id"`
		}
		created, err := read(http.MethodPost, "", `{"prompt":"cut"}`, "")
		if err = errors.Join(err, json.Unmarshal([]byte(created), &run)); err != nil {
			t.Fatal(err)
		}
		stream := "/" + run.ID + "/stream"
		before, err := read(http.MethodGet, stream, "", "")
		if err == nil || strings.Contains(before, "resumed") {
			t.Fatalf("HTTP/2 %v: the stream ended with %v after:\n%s", http2, err, before)
		}
		whole, cursor := before[:strings.LastIndex(before, "\n\n")+1], ""
		for _, id := range regexp.MustCompile(`(?m)^id: (.*)$`).FindAllStringSubmatch(whole, -1) {
			cursor = id[1]
		}
		after, err := read(http.MethodGet, stream, "", cursor)
		for _, word := range []string{"connection", "[cut ", "resumed"} {
			if n := strings.Count(whole+after, word); n != 1 || err != nil {
				t.Errorf("HTTP/2 %v: %q came %d times (%v)", http2, word, n, err)
			}
		}
	}
}

func TestOnlyRecentSessionsAreKept(t *testing.T) {
	m, _ := start(t, Options{Sessions: 2})
	engine := m.Host().Engine
	for i := range 5 {
		if _, err := engine.Start(t.Context(), core.Request{Session: strconv.Itoa(i), Prompt: "hi"}); err != nil {
			t.Fatal(err)
		}
	}
	engine.Drain(t.Context())
	for poll := time.Tick(time.Millisecond); ; <-poll {
		kept, err := engine.Sessions(t.Context(), core.Principal{})
		if err != nil || len(kept) < 2 {
			t.Fatalf("%d sessions are kept (%v)", len(kept), err)
		} else if len(kept) == 2 {
			return
		}
	}
}

func TestMarksThatNobodyReadsAreBounded(t *testing.T) {
	var c cutter
	first, last := c.newMark(), ""
	for range pendingMarks {
		last = c.newMark()
	}
	if c.take([]byte(first)) >= 0 || c.take([]byte(last+"rest")) != len(last) || c.take([]byte(last)) >= 0 {
		t.Error("the oldest mark must be forgotten, and the newest must cut once")
	}
}

func TestAKoderMockIsShapedAsItsSpecDemands(t *testing.T) {
	_, url := start(t, Options{})
	report, err := check.Server(t.Context(), url, check.Options{Dialect: "koder", SlowPrompt: "chat"})
	if err != nil || !report.Passed {
		t.Fatal(err, report)
	}
}
