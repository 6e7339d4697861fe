package dialects

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	downstream "github.com/dragoman/dragoman/downstreams/agui"
	"github.com/dragoman/dragoman/mapping"
	translator "github.com/dragoman/dragoman/translators/agui"
	"github.com/dragoman/dragoman/upstreams"
	upstream "github.com/dragoman/dragoman/upstreams/agui"
)

func agui() plug.Dialect {
	return plug.Dialect{
		Name: "agui",
		Decoder: func(table *mapping.Table) event.Decoder {
			decoder := translator.NewDecoder(table)
			decoder.Recording = true
			return decoder
		},
		Encoder: func(table *mapping.Table, run *event.Run) event.Encoder {
			return translator.NewEncoder(table, run, translator.Client{})
		},
		Upstreams: map[string]upstreams.Factory{"agui": upstream.New, "kap": upstream.NewKAP},
		Mount:     downstream.Mount,
	}
}
