// Package cli is the command line.
package cli

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/internal/base/suggest"
)

// command is one word of the command line. Each file registers its own.
type command struct {
	usage, summary string
	// setup declares the flags, and returns what runs once they are parsed.
	setup func(flags *pflag.FlagSet) func(env environment, args []string) error
}

// environment is what a command runs in.
type environment struct {
	Program
	in       io.Reader
	out, err io.Writer
}

var commands = map[string]command{}

// usageError is a wrong command line: exit code 2.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// errFailed is exit code 1 for a failure that has been reported already.
var errFailed = errors.New("failed")

// Main runs the command in os.Args, and exits.
func (p Program) Main() {
	if len(os.Args) > 1 && os.Args[1] == "serve" {
		paceCollector()
	}
	os.Exit(run(environment{p, os.Stdin, os.Stdout, os.Stderr}, os.Args[1:]))
}

func run(env environment, args []string) int {
	if len(args) == 0 {
		printOverview(env.err)
		return 2
	}
	name := args[0]
	switch name {
	case "help", "-h", "--help":
		if len(args) > 1 {
			return run(env, []string{args[1], "--help"})
		}
		printOverview(env.out)
		return 0
	case "--version":
		name = "version"
	}
	chosen, known := commands[name]
	if !known {
		fmt.Fprintf(env.err, "dragoman: unknown command %q%s\n", name, suggest.Hint(name, slices.Sorted(maps.Keys(commands))))
		return 2
	}
	flags := pflag.NewFlagSet(name, pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.SortFlags = false
	action := chosen.setup(flags)
	err := flags.Parse(args[1:])
	if errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintf(env.out, "Usage: dragoman %s\n\n%s.\n\n%s", chosen.usage, chosen.summary, flags.FlagUsages())
		return 0
	}
	if err != nil {
		err = usageError{err}
	} else {
		err = profiled(func() error { return action(env, flags.Args()) })
	}
	return report(env.err, chosen, err)
}

func report(out io.Writer, chosen command, err error) int {
	if err == nil {
		return 0
	}
	if _, misuse := errors.AsType[usageError](err); misuse {
		fmt.Fprintf(out, "dragoman: %v\nUsage: dragoman %s\n", err, chosen.usage)
		return 2
	}
	if !errors.Is(err, errFailed) {
		fmt.Fprintln(out, err)
	}
	return 1
}

func printOverview(out io.Writer) {
	fmt.Fprint(out, "dragoman lets any agent chat client talk to any agent backend.\n\nUsage: dragoman COMMAND [flags]\n\n")
	for _, name := range slices.Sorted(maps.Keys(commands)) {
		fmt.Fprintf(out, "  %-10s %s\n", name, commands[name].summary)
	}
	fmt.Fprint(out, "\nTry it: dragoman serve --demo\nFlags:  dragoman COMMAND --help\n")
}
