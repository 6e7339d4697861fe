package cli

import (
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/internal/draft"
)

func init() {
	commands["draft"] = command{
		usage:   "draft [--dialect NAME] FILE|-",
		summary: "Print a first mapping table for a recorded reply (SSE, NDJSON, JSON or text)",
		setup: func(flags *pflag.FlagSet) func(environment, []string) error {
			dialect := flags.String("dialect", "", "the new dialect's `NAME`; left out, the file's")
			return func(env environment, args []string) error { return printDraft(env, *dialect, args) }
		},
	}
}

func printDraft(env environment, dialect string, args []string) error {
	if len(args) != 1 {
		return usagef("draft reads one file, or - for standard input")
	}
	name, input, err := openInput(env, args)
	if err != nil {
		return err
	}
	defer input.Close()
	recording, err := io.ReadAll(io.LimitReader(input, draft.MaxSize+1))
	if err != nil {
		return err
	}
	if dialect == "" {
		dialect, _, _ = strings.Cut(filepath.Base(args[0]), ".")
	}
	table, err := draft.Table(recording, dialect)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	_, err = io.WriteString(env.out, table)
	return err
}
