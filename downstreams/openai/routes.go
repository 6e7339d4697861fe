// Package openai serves the routes that clients of Chat Completions call.
package openai

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/plug"
)

const dialect = "openai"

type routes struct {
	*plug.Host
	mounted time.Time
}

// Mount adds the routes.
func Mount(h *plug.Host) {
	r := &routes{h, time.Now()}
	h.App.Post("/v1/chat/completions", r.guarded(r.complete))
	h.App.Get("/v1/models", r.guarded(r.listModels))
	h.App.Get("/v1/models/+", r.guarded(r.showModel))

	ctx, stop := context.WithCancel(context.Background())
	swept := make(chan struct{})
	go func() {
		defer close(swept)
		r.sweepForever(ctx)
	}()
	h.OnClose(func() {
		stop()
		<-swept
	})
}

func (r *routes) guarded(handle func(*fiber.Ctx, admission.Identity) error) fiber.Handler {
	return func(c *fiber.Ctx) error {
		who, err := r.Admission.Identify(c, admission.Headers)
		if err == nil {
			err = handle(c, who)
		}
		if err != nil {
			return refuse(c, r.Refusal(err))
		}
		return nil
	}
}

type model struct {
	ID      string `json:"id"`
	Object  string `json:"object"`
	Created int64  `json:"created"`
	Owner   string `json:"owned_by"`
}

func (r *routes) model(name string) model { return model{name, "model", r.mounted.Unix(), "dragoman"} }

func (r *routes) listModels(c *fiber.Ctx, _ admission.Identity) error {
	models := []model{}
	for _, route := range r.Engine.Settings().Routes {
		models = append(models, r.model(route.Name))
	}
	return c.JSON(struct {
		Object string  `json:"object"`
		Data   []model `json:"data"`
	}{"list", models})
}

func (r *routes) showModel(c *fiber.Ctx, _ admission.Identity) error {
	name, err := url.PathUnescape(c.Params("+"))
	if err != nil || !slices.ContainsFunc(r.Engine.Settings().Routes, func(route core.Route) bool { return route.Name == name }) {
		return &admission.Refusal{Status: http.StatusNotFound, Code: "model_not_found", Message: "there is no upstream of that name"}
	}
	return c.JSON(r.model(name))
}
