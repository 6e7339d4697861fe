// Package openai serves the routes that clients of Chat Completions call.
package openai

import (
	"net/http"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

const dialect = "openai"

type routes struct {
	*downstreams.Host
	mounted time.Time
}

// Mount adds the routes.
func Mount(h *downstreams.Host) {
	r := &routes{h, time.Now()}
	h.Add(downstreams.API{Name: dialect, Refuse: refuse, UserDocuments: []core.Key{notes}, Routes: []downstreams.Route{
		{Method: "POST", Path: "/v1/chat/completions", Handle: r.complete, Streams: true, Summary: "Run a turn, streamed or whole"},
		{Method: "GET", Path: "/v1/models", Handle: r.listModels, Summary: "List the upstreams as models"},
		{Method: "GET", Path: "/v1/models/{name...}", Handle: r.showModel, Summary: "Describe one upstream as a model"},
	}})
	h.Go(r.sweepForever)
}

type model struct {
	ID      string `json:"id"`
	Object  string `json:"object"`
	Created int64  `json:"created"`
	Owner   string `json:"owned_by"`
}

func (r *routes) model(name string) model { return model{name, "model", r.mounted.Unix(), "dragoman"} }

func (r *routes) listModels(c *downstreams.Call) error {
	models := []model{}
	for _, route := range r.Upstreams(c.Who) {
		models = append(models, r.model(route.Name))
	}
	return c.JSON(struct {
		Object string  `json:"object"`
		Data   []model `json:"data"`
	}{"list", models})
}

func (r *routes) showModel(c *downstreams.Call) error {
	upstream, found := r.Upstream(c.Who, c.Param("name"))
	if !found {
		return &downstreams.Refusal{Status: http.StatusNotFound, Code: "model_not_found", Message: "there is no upstream of that name"}
	}
	return c.JSON(r.model(upstream.Name))
}
