package server

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/mapping"
)

// urlValue finds one of a turn's values, written as it would be in a table.
var urlValue = regexp.MustCompile(`\$(` + turnValues + `)\b|\{(` + turnValues + `)(\.\w+)?\}`)

const turnValues = "message|session|run|agent|model|user|tenant|kept"

// warnings lists what a configuration and its tables say that cannot work as it is
// meant. A server logs them and starts, since the rest of them may work.
func (o *Options) warnings(cfg *config.Config, tables *mapping.Set) []error {
	all, kinds := tables.Warnings(), o.upstreamKinds(tables)
	for i, upstream := range cfg.Upstreams {
		warn := func(key, format string, args ...any) {
			source := cmp.Or(cfg.Source(fmt.Sprintf("upstreams[%d].%s", i, key)), upstream.Source)
			all = append(all, fmt.Errorf("%s: the upstream %q %s", source, upstream.Name, fmt.Sprintf(format, args...)))
		}
		if word := urlValue.FindString(upstream.URL); word != "" {
			warn("url", `has %q in its URL, which is sent as it is written: values go in a table's request, as in path: "/chats/{session}"`, word)
		}
		table := tables.Table(kinds[upstream.Dialect].table)
		if table == nil || !table.HasRequest() {
			continue
		}
		scheme, _, _ := strings.Cut(strings.ToLower(upstream.URL), "://")
		switch {
		case strings.HasPrefix(scheme, "ws") && table.Framing().Kind != "websocket":
			warn("url", `has a "%s://" URL, but the table %s makes plain HTTP requests: use http or https, or give it "framing: websocket"`, scheme, table.Name())
		case strings.HasPrefix(scheme, "grpc"):
			warn("url", `has a "%s://" URL, but no table speaks gRPC: use http or https`, scheme)
		}
		if table.NeedsModel() && upstream.Model == "" && len(upstream.Models) == 0 {
			warn("dialect", `needs the name of what to run: set "model", or write --upstream %s:NAME=URL`, upstream.Dialect)
		}
	}
	return all
}
