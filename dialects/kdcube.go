package dialects

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	downstream "github.com/dragoman/dragoman/downstreams/kdcube"
	"github.com/dragoman/dragoman/mapping"
	translator "github.com/dragoman/dragoman/translators/kdcube"
	"github.com/dragoman/dragoman/upstreams"
	upstream "github.com/dragoman/dragoman/upstreams/kdcube"
)

func kdcube() plug.Dialect {
	return plug.Dialect{
		Name:    "kdcube",
		Decoder: func(table *mapping.Table) event.Decoder { return translator.NewDecoder(table) },
		Encoder: func(table *mapping.Table, run *event.Run) event.Encoder {
			return translator.NewEncoder(table, run, translator.Audience{})
		},
		Upstreams: map[string]upstreams.Factory{"kdcube": upstream.New, "kdcube+socketio": upstream.NewSocketIO},
		Mount:     downstream.Mount,
	}
}
