package dialects

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	downstream "github.com/dragoman/dragoman/downstreams/openai"
	"github.com/dragoman/dragoman/mapping"
	translator "github.com/dragoman/dragoman/translators/openai"
	"github.com/dragoman/dragoman/upstreams"
	upstream "github.com/dragoman/dragoman/upstreams/openai"
)

func openai() plug.Dialect {
	return plug.Dialect{
		Name:    "openai",
		Decoder: func(t *mapping.Table) event.Decoder { return translator.NewDecoder(t) },
		Encoder: func(t *mapping.Table, run *event.Run) event.Encoder {
			return translator.NewEncoder(t, run, translator.Options{Usage: true, Recording: true})
		},
		Mount:     downstream.Mount,
		Upstreams: map[string]upstreams.Factory{"openai": upstream.New},
	}
}
