package dialects

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	downstream "github.com/dragoman/dragoman/downstreams/hermes"
	"github.com/dragoman/dragoman/mapping"
	translator "github.com/dragoman/dragoman/translators/hermes"
	"github.com/dragoman/dragoman/upstreams"
	upstream "github.com/dragoman/dragoman/upstreams/hermes"
)

func hermes() plug.Dialect {
	return plug.Dialect{
		Name:      translator.Name,
		Decoder:   func(table *mapping.Table) event.Decoder { return translator.NewDecoder(table) },
		Encoder:   func(table *mapping.Table, run *event.Run) event.Encoder { return translator.NewEncoder(table, run) },
		Upstreams: map[string]upstreams.Factory{translator.Name: upstream.New},
		Mount:     downstream.Mount,
	}
}
