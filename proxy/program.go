// Package proxy is dragoman as a library. A [Program] is the product with
// dialects of your own. Its Main runs dragoman's command line, and its New
// returns a [Proxy] to serve from a process that does other things too.
//
// Write a dialect with the kits in the packages upstreams, downstreams and
// translators, and test it with package proxytest.
package proxy

import (
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/internal/cli"
)

// Dialect is a kind of agent, a kind of client, or both.
type Dialect = plug.Dialect

// Program is one build of dragoman. The zero value is dragoman as it ships.
type Program struct {
	// Dialects are added to the built-in ones. One with a built-in's name takes the place of its Go code.
	Dialects []Dialect
	// Version and Commit show in the version command, logs and metrics. They default to what the Go tool recorded.
	Version, Commit string
}

// Main runs the command in os.Args, and exits the process.
func (p Program) Main() { cli.Program(p).Main() }
