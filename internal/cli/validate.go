package cli

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/internal/base/suggest"
	"github.com/dragoman/dragoman/internal/base/textfile"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/store/memory"
)

func init() {
	commands["validate"] = command{
		usage:   "validate FILE...",
		summary: "Check a configuration or a mapping table, and contact no one",
		setup:   func(*pflag.FlagSet) func(environment, []string) error { return validate },
	}
}

func validate(env environment, files []string) error {
	if len(files) == 0 {
		return usagef("validate needs a file")
	}
	var problems []error
	var tables []string
	for _, file := range files {
		text, err := textfile.Read(file)
		switch {
		case err != nil:
			problems = append(problems, err)
		case isTable(text):
			tables = append(tables, file)
		default:
			problems = append(problems, validateConfig(env, file))
		}
	}
	if len(tables) > 0 {
		problems = append(problems, validateTables(env, tables))
	}
	return errors.Join(problems...)
}

// validateTables loads the files together, since one may add to another.
func validateTables(env environment, files []string) error {
	tables, err := env.loadTables(files...)
	if err != nil {
		return err
	}
	if err := errors.Join(append(tables.Warnings(), checkRoutes(env, files))...); err != nil {
		return err
	}
	for _, file := range files {
		fmt.Fprintf(env.out, "%s: a valid mapping table\n", file)
	}
	return nil
}

// checkRoutes builds a server with no agent and no port, since only that knows which routes the tables' would meet.
func checkRoutes(env environment, tables []string) error {
	options := env.ServerOptions(config.Default(), zerolog.Nop())
	options.Config.Mappings, options.Store = tables, memory.New().Join()
	built, err := server.New(context.Background(), options)
	if err != nil {
		return fmt.Errorf("%s: %w", strings.Join(tables, ", "), err)
	}
	return built.Shutdown(context.Background())
}

func validateConfig(env environment, file string) error {
	cfg, err := config.Load(file)
	if err != nil {
		return err
	}
	if err := server.Check(env.ServerOptions(cfg, zerolog.Nop())); err != nil {
		return err
	}
	if err := checkRoutes(env, cfg.Mappings); err != nil {
		return err
	}
	upstreams := "no upstreams"
	if len(cfg.Upstreams) > 0 {
		upstreams = "upstreams: " + strings.Join(upstreamNames(cfg), ", ")
	}
	fmt.Fprintf(env.out, "%s: a valid configuration (%s)\n", file, upstreams)
	return nil
}

var tableKeys = []string{"dialect", "request", "calls", "framing", "route", "decode", "encode"}

// isTable lets each top-level key vote for the sort of file that has the nearest
// key, so that a typo is reported against the right schema. Exact keys count double.
func isTable(text []byte) bool {
	known := slices.Clone(tableKeys)
	for field := range reflect.TypeFor[config.Config]().Fields() {
		if key := field.Tag.Get("yaml"); key != "" {
			known = append(known, key)
		}
	}
	votes := 0
	for _, key := range topLevelKeys(text) {
		nearest, weight := suggest.Nearest(key, known), 1
		if nearest == key {
			weight = 2
		}
		if !slices.Contains(tableKeys, nearest) {
			weight = -weight
		}
		votes += weight
	}
	return votes > 0
}

var unindentedKey = regexp.MustCompile(`(?m)^["']?(\w+)`)

func topLevelKeys(text []byte) (keys []string) {
	var document yaml.Node
	if yaml.Unmarshal(text, &document) == nil && len(document.Content) > 0 && document.Content[0].Kind == yaml.MappingNode {
		for pair := range slices.Chunk(document.Content[0].Content, 2) {
			keys = append(keys, pair[0].Value)
		}
		return keys
	}
	for _, match := range unindentedKey.FindAllSubmatch(text, -1) {
		keys = append(keys, string(match[1]))
	}
	return keys
}
