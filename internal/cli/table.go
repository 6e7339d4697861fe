package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/mapping"
)

func init() {
	commands["table"] = command{
		usage:   "table [NAME]",
		summary: "Print a built-in table to copy or read, or list them",
		setup:   func(*pflag.FlagSet) func(environment, []string) error { return printTable },
	}
}

func printTable(env environment, args []string) error {
	tables, err := mapping.Load()
	switch {
	case err != nil:
	case len(args) == 0:
		_, err = fmt.Fprintln(env.out, strings.Join(tables.Dialects(), "\n"))
	case len(args) > 1:
		err = usagef("table takes one name, but got %d", len(args))
	case tables.Table(args[0]) == nil:
		err = usagef("there is no built-in table %q; these are: %s", args[0], strings.Join(tables.Dialects(), ", "))
	default:
		_, err = env.out.Write(mapping.Source(args[0]))
	}
	return err
}
