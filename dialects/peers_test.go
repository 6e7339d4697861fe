package dialects_test

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/proxy/proxytest"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/upstreams"
)

func askAs(dialect string) func(context.Context, proxytest.Message) (proxytest.Reply, error) {
	return func(ctx context.Context, m proxytest.Message) (proxytest.Reply, error) {
		c := client.New(client.Options{URL: m.URL, Dialect: dialect, Token: m.Token})
		defer c.Close()
		run, text, err := c.Turn(ctx, m.Session, m.Text)
		return proxytest.Reply{Session: run.Session, Text: text}, err
	}
}

func quoted(text string) []byte { return translators.AppendQuoted(nil, text) }

func askOpenAI(ctx context.Context, m proxytest.Message) (proxytest.Reply, error) {
	body := fmt.Appendf(nil, `{"stream":true,"messages":[{"role":"user","content":%s}]}`, quoted(m.Text))
	return askOverSSE(ctx, m, "/v1/chat/completions", body, []string{"choices", "0", "delta", "content"}, "error")
}

func askVercel(ctx context.Context, m proxytest.Message) (proxytest.Reply, error) {
	body := fmt.Appendf(nil, `{"id":%q,"message":{"role":"user","parts":[{"type":"text","text":%s}]}}`, cmp.Or(m.Session, rand.Text()), quoted(m.Text))
	return askOverSSE(ctx, m, "/api/chat", body, []string{"delta"}, "errorText")
}

// askOverSSE joins the text that each frame has at a path, and fails at a frame with the member failure.
func askOverSSE(ctx context.Context, m proxytest.Message, path string, body []byte, text []string, failure string) (reply proxytest.Reply, err error) {
	request, _ := http.NewRequestWithContext(ctx, http.MethodPost, m.URL+path, bytes.NewReader(body))
	request.Header = http.Header{"Authorization": {"Bearer " + m.Token}, downstreams.SessionHeader: {m.Session}}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return reply, err
	}
	defer response.Body.Close()
	stream, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		return reply, cmp.Or(err, errors.New(string(stream)))
	}
	reply.Session = response.Header.Get(downstreams.SessionHeader)
	for line := range strings.Lines(string(stream)) {
		frame := translators.Cleaned([]byte(strings.TrimPrefix(strings.TrimSpace(line), "data: ")))
		if translators.Get(frame, failure) != nil {
			return reply, errors.New(line)
		}
		reply.Text += translators.Text(translators.Get(frame, text...))
	}
	return reply, nil
}

func startAnthropic(t *testing.T, script proxytest.Script) upstreams.Config {
	agent := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var asked struct{ Messages []json.RawMessage }
		body, _ := io.ReadAll(r.Body)
		if err := json.Unmarshal(body, &asked); err != nil {
			t.Error(err)
			return
		}
		pieces, ok := script(r.Context(), translators.Text(translators.Get(asked.Messages[len(asked.Messages)-1], "content", "0", "text")))
		w.Header().Set("Content-Type", "text/event-stream")
		send := func(name, members string) { fmt.Fprintf(w, "event: %s\ndata: {\"type\":%[1]q%s}\n\n", name, members) }
		send("message_start", `,"message":{"id":"msg_`+rand.Text()+`","role":"assistant"}`)
		send("content_block_start", `,"index":0,"content_block":{"type":"text","text":""}`)
		for _, piece := range pieces {
			send("content_block_delta", fmt.Sprintf(`,"index":0,"delta":{"type":"text_delta","text":%s}`, quoted(piece)))
		}
		if !ok {
			send("error", `,"error":{"type":"api_error","message":"the script failed"}`)
			return
		}
		send("content_block_stop", `,"index":0`)
		send("message_delta", `,"delta":{"stop_reason":"end_turn"}`)
		send("message_stop", "")
	}))
	t.Cleanup(agent.Close)
	return upstreams.Config{URL: agent.URL, Model: "small"}
}
