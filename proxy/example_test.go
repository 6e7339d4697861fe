package proxy_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/dragoman/dragoman/proxy"
	"github.com/dragoman/dragoman/translators"
)

// acme is a kind of agent that a table alone defines.
var acme = proxy.Dialect{Name: "acme", Table: `
dialect: acme
request:
  json: {q: $message}
decode:
  - {frame: chunk, emit: text, set: {text: $body}}
  - {frame: bye, emit: done}
`}

// This program has dragoman's command line, and also takes --upstream acme=URL.
func ExampleProgram_Main() {
	proxy.Program{Dialects: []proxy.Dialect{acme}}.Main()
}

// This program serves the proxy under /agents, beside routes of its own.
func ExampleProgram_New() {
	agent := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "event: chunk\ndata: {\"body\":\"Hello from Acme\"}\n\nevent: bye\ndata: {}\n\n")
	}))
	defer agent.Close()

	ctx := context.Background()
	p, err := proxy.Program{Dialects: []proxy.Dialect{acme}}.New(ctx, proxy.Options{
		Config:   fmt.Sprintf("upstreams: [{dialect: acme, url: %q}]", agent.URL),
		InMemory: true,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = p.Shutdown(ctx) }()
	mux := http.NewServeMux()
	mux.Handle("/agents/", http.StripPrefix("/agents", p))
	site := httptest.NewServer(mux)
	defer site.Close()

	question := strings.NewReader(`{"messages":[{"role":"user","content":"Hi"}]}`)
	response, err := site.Client().Post(site.URL+"/agents/v1/chat/completions", "application/json", question)
	if err != nil {
		log.Fatal(err)
	}
	defer response.Body.Close()
	completion, _ := io.ReadAll(response.Body)
	fmt.Println(translators.Text(translators.Get(completion, "choices", "0", "message", "content")))
	// Output: Hello from Acme
}
