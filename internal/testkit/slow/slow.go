// Package slow keeps long fault runs out of the everyday test command.
package slow

import (
	"os"
	"testing"
)

// A flag would have to be defined in every package that "go test ./..." builds.
const variable = "SLOW_TESTS"

// Enabled reports whether the long runs are wanted, as they are in CI.
func Enabled() bool { return os.Getenv(variable) != "" }

// Only skips a test unless they are.
func Only(t testing.TB) {
	t.Helper()
	if !Enabled() {
		t.Skipf("a long run: set %s=1", variable)
	}
}

// Size is full in the long runs, and otherwise quick.
func Size[T any](quick, full T) T {
	if Enabled() {
		return full
	}
	return quick
}
