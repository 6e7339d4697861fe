// Command dragoman is a proxy that lets any agent chat client talk to any agent backend.
package main

import "github.com/dragoman/dragoman/proxy"

// A release sets these with -ldflags "-X main.version=... -X main.commit=...".
var version, commit string

func main() { proxy.Program{Version: version, Commit: commit}.Main() }
