package downstreams_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/proxy"
)

// A handler sees only callers who were let in. The kit answers the others.
func ExampleHost_Add() {
	greeter := proxy.Dialect{Name: "greeter", Mount: func(host *downstreams.Host) {
		host.Add(downstreams.API{Name: "greeter", Routes: []downstreams.Route{{
			Method: "GET", Path: "/greet/{word}", Summary: "Greet the caller", Access: downstreams.QueryToken,
			Handle: func(c *downstreams.Call) error { return c.JSON(c.Param("word") + ", " + c.Who.User) },
		}}})
	}}
	ctx := context.Background()
	p, err := proxy.Program{Dialects: []proxy.Dialect{greeter}}.New(ctx, proxy.Options{
		InMemory: true, Config: "auth: {tokens: [{token: the-token-of-alice, user: alice}]}",
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, target := range []string{"/greet/Hello?bearer_token=the-token-of-alice", "/greet/Hello"} {
		response := httptest.NewRecorder()
		p.ServeHTTP(response, httptest.NewRequest(http.MethodGet, target, nil))
		fmt.Println(response.Code, response.Body)
	}
	if err := p.Shutdown(ctx); err != nil {
		log.Fatal(err)
	}
	// Output:
	// 200 "Hello, alice"
	// 401 {"error":{"code":"unauthorized","message":"authentication required: send Authorization: Bearer TOKEN"}}
}
