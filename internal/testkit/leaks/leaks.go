// Package leaks fails a package's tests if they leave a goroutine behind.
package leaks

import (
	"testing"

	"go.uber.org/goleak"
)

// FiberWorkers allows the cleaner of fasthttp's worker pool, which sleeps on after a Fiber app has stopped.
var FiberWorkers = goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.(*workerPool).Start.func2")

// Main runs the tests, checks, and exits. Call it from TestMain.
func Main(m *testing.M, allowed ...goleak.Option) {
	// fasthttp refreshes its Date header for as long as the process lives.
	goleak.VerifyTestMain(m, append(allowed, goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))...)
}
