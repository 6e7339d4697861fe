package dialects

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	downstream "github.com/dragoman/dragoman/downstreams/vercel"
	"github.com/dragoman/dragoman/mapping"
	translator "github.com/dragoman/dragoman/translators/vercel"
)

func vercel() plug.Dialect {
	return plug.Dialect{
		Name:    "vercel",
		Decoder: func(t *mapping.Table) event.Decoder { return translator.NewDecoder(t) },
		Encoder: func(t *mapping.Table, run *event.Run) event.Encoder {
			return translator.NewEncoder(t, run, "")
		},
		Mount: downstream.Mount,
	}
}
