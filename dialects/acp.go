package dialects

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/mapping"
	translator "github.com/dragoman/dragoman/translators/acp"
	"github.com/dragoman/dragoman/upstreams"
	upstream "github.com/dragoman/dragoman/upstreams/acp"
)

func acp() plug.Dialect {
	return plug.Dialect{
		Name:      "acp",
		Decoder:   func(t *mapping.Table) event.Decoder { return translator.NewDecoder(t) },
		Upstreams: map[string]upstreams.Factory{"acp": upstream.New},
	}
}
