// Command custom is dragoman with one more kind of agent and one more route.
// Copy this folder into a module of your own to start from it.
//
//	go run . serve --upstream shout=http://127.0.0.1:9000/
//	curl -d hello 'http://127.0.0.1:8080/plain?session=first'
package main

import (
	"github.com/dragoman/dragoman/proxy"
	"github.com/dragoman/dragoman/upstreams"
)

var (
	shout = proxy.Dialect{Name: "shout", Table: shoutTable, Upstreams: map[string]upstreams.Factory{"shout": newShouter}}
	plain = proxy.Dialect{Name: "plain", Mount: mountPlain}
)

func main() { proxy.Program{Dialects: []proxy.Dialect{shout, plain}}.Main() }
