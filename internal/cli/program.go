package cli

import (
	"slices"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams/table"
)

// Program is what one build adds to the product. proxy.Program describes the fields.
type Program struct {
	Dialects        []plug.Dialect
	Version, Commit string
}

func (p Program) allDialects() []plug.Dialect {
	replaced := func(builtIn plug.Dialect) bool {
		return slices.ContainsFunc(p.Dialects, func(own plug.Dialect) bool { return own.Name == builtIn.Name })
	}
	return append(slices.DeleteFunc(dialects.All(), replaced), p.Dialects...)
}

// loadTables compiles the built-in tables, the program's and those in some files.
func (p Program) loadTables(files ...string) (*mapping.Set, error) {
	return server.LoadTables(p.Dialects, files...)
}

// ServerOptions gives a configuration the program's dialects and stores.
func (p Program) ServerOptions(cfg *config.Config, log zerolog.Logger) server.Options {
	return server.Options{Config: cfg, Dialects: p.allDialects(), TableUpstream: table.New, OpenStore: openStore, Version: p.build().version, Log: log}
}
