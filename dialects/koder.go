package dialects

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	downstream "github.com/dragoman/dragoman/downstreams/koder"
	"github.com/dragoman/dragoman/mapping"
	translator "github.com/dragoman/dragoman/translators/koder"
	"github.com/dragoman/dragoman/upstreams"
	upstream "github.com/dragoman/dragoman/upstreams/koder"
)

func koder() plug.Dialect {
	return plug.Dialect{
		Name:    "koder",
		Decoder: func(table *mapping.Table) event.Decoder { return translator.NewDecoder(table) },
		Encoder: func(table *mapping.Table, run *event.Run) event.Encoder {
			encoder := translator.NewEncoder(table, run)
			encoder.Recorded = true
			return encoder
		},
		Upstreams: map[string]upstreams.Factory{"koder": upstream.New, "koder+ws": upstream.NewWebSocket, "koder+grpc": upstream.NewGRPC},
		Mount:     downstream.Mount,
	}
}
