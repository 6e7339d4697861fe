package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/proxy/proxytest"
	"github.com/dragoman/dragoman/upstreams"
)

func TestShout(t *testing.T) { proxytest.Run(t, proxytest.Suite{Dialect: shout, Agent: startAgent}) }

func TestPlain(t *testing.T) { proxytest.Run(t, proxytest.Suite{Dialect: plain, Ask: askPlain}) }

// startAgent answers in small letters, which the dialect must turn into the script's capitals again.
func startAgent(t *testing.T, script proxytest.Script) upstreams.Config {
	agent := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		message, _ := io.ReadAll(r.Body)
		pieces, ok := script(r.Context(), string(message))
		if !ok {
			w.WriteHeader(http.StatusInternalServerError)
		}
		_, _ = io.WriteString(w, strings.ToLower(strings.Join(pieces, "")))
	}))
	t.Cleanup(agent.Close)
	return upstreams.Config{URL: agent.URL}
}

func askPlain(ctx context.Context, m proxytest.Message) (proxytest.Reply, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, m.URL+"/plain?session="+m.Session, strings.NewReader(m.Text))
	if err != nil {
		return proxytest.Reply{}, err
	}
	request.Header.Set("Authorization", "Bearer "+m.Token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return proxytest.Reply{}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		err = errors.New(string(text))
	}
	return proxytest.Reply{Session: response.Header.Get(downstreams.SessionHeader), Text: string(text)}, err
}
