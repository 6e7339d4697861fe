// Package vercel serves the routes that the AI SDK's useChat calls.
package vercel

import (
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

const dialect = "vercel"

type routes struct{ *downstreams.Host }

// Mount adds the routes.
func Mount(h *downstreams.Host) {
	r := routes{h}
	h.Add(downstreams.API{Name: dialect, Refuse: refuse, Routes: []downstreams.Route{
		{Method: "POST", Path: "/api/chat", Handle: r.send, Streams: true, Summary: "Send a message or an approval, and stream the reply"},
		{Method: "GET", Path: "/api/chat/{id}/stream", Handle: r.resume, Streams: true, Summary: "Stream a chat's live reply again"},
		{Method: "DELETE", Path: "/api/chat/{id}/stream", Handle: r.cancel, Summary: "Cancel a chat's live run"},
	}})
}

func (r routes) send(c *downstreams.Call) error {
	var asked request
	if err := c.Decode(&asked); err != nil {
		return err
	}
	if err := asked.check(); err != nil {
		return err
	}
	waiting, err := c.Waiting(asked.ID)
	if err != nil {
		return err
	}
	var info core.RunInfo
	switch continued := asked.continued(); {
	case continued == nil:
		info, err = c.StartOrAnswer(waiting, asked.turn())
	case slices.ContainsFunc(waiting.Shown, func(prompt *event.Event) bool { return continued.answer(prompt).Status == "" }):
		if info, err = c.Answer(waiting, continued.answer); err == nil {
			return r.stream(c, info, continued.ID)
		}
	case continued.hasPageResults():
		info, err = c.Start(asked.turn())
	default:
		err = &core.Error{Code: core.CodeNoQuestion, Message: "the last message is the assistant's, and has neither the result of a page's tool nor an answer to an open approval"}
	}
	if err != nil {
		return err
	}
	return r.stream(c, info, info.Alias)
}

func (r routes) cancel(c *downstreams.Call) error {
	waiting, err := c.Waiting(c.Param("id"))
	if waiting.Run != "" {
		err = r.Engine.Cancel(c.Context(), c.Who.Principal, waiting.Run)
	}
	if err != nil && core.CodeOf(err) != core.CodeNotRunning {
		return err
	}
	return c.NoContent()
}
