package dialects

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	downstream "github.com/dragoman/dragoman/downstreams/a2a"
	"github.com/dragoman/dragoman/mapping"
	translator "github.com/dragoman/dragoman/translators/a2a"
	"github.com/dragoman/dragoman/upstreams"
	upstream "github.com/dragoman/dragoman/upstreams/a2a"
)

func a2a() plug.Dialect {
	return plug.Dialect{
		Name:    "a2a",
		Decoder: func(t *mapping.Table) event.Decoder { return translator.NewDecoder(t) },
		Encoder: func(t *mapping.Table, run *event.Run) event.Encoder {
			return translator.NewEncoder(t, run, translator.Call{Version: translator.V1})
		},
		Upstreams: map[string]upstreams.Factory{"a2a": upstream.New},
		Mount:     downstream.Mount,
	}
}
