package cli

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/pflag"
)

func init() {
	commands["version"] = command{
		usage:   "version",
		summary: "Print the version",
		setup:   func(*pflag.FlagSet) func(environment, []string) error { return printVersion },
	}
}

type buildInfo struct{ version, commit string }

// build falls back on what the Go tool has recorded.
func (p Program) build() buildInfo {
	b := buildInfo{p.Version, p.Commit}
	if info, ok := debug.ReadBuildInfo(); ok {
		b.version = cmp.Or(b.version, info.Main.Version)
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				b.commit = cmp.Or(b.commit, setting.Value)
			}
		}
	}
	if b.version == "" || b.version == "(devel)" {
		b.version = "devel"
	}
	return b
}

func printVersion(env environment, args []string) error {
	if len(args) > 0 {
		return usagef("version takes no argument, but got %q", args[0])
	}
	b := env.build()
	details := fmt.Sprintf("%s, %s/%s", runtime.Version(), runtime.GOOS, runtime.GOARCH)
	if b.commit != "" {
		details = fmt.Sprintf("commit %.12s, %s", b.commit, details)
	}
	_, err := fmt.Fprintf(env.out, "dragoman %s (%s)\n", b.version, details)
	return err
}
