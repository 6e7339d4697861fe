// Package agui serves AG-UI clients, and KAP's, on the one route that they call.
// A POST starts a run, reattaches to one, or answers its questions.
package agui

import (
	"slices"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/plug"
)

const dialect = "agui"

// Mount adds the route.
func Mount(host *plug.Host) {
	host.App.Post("/chat/agui/stream", func(c *fiber.Ctx) error {
		x := &exchange{host: host, c: c}
		if err := x.serve(); err != nil {
			return x.refuse(err)
		}
		return nil
	})
}

// exchange is one POST.
type exchange struct {
	host  *plug.Host
	c     *fiber.Ctx
	who   admission.Identity
	input *input
}

func (x *exchange) serve() (err error) {
	if x.who, err = x.host.Admission.Identify(x.c, admission.Headers); err != nil {
		return err
	}
	if x.input, err = readInput(x.host, x.c); err != nil {
		return err
	}
	if err = x.host.CountStream(x.c, x.who); err != nil {
		return err
	}
	if known, err := x.reattach(); known || err != nil {
		return err
	}
	if len(x.input.Resume) > 0 {
		return x.resume()
	}
	return x.start()
}

// reattach replays the run that the runId names, if there is one.
func (x *exchange) reattach() (known bool, err error) {
	if x.input.Run == "" {
		return false, nil
	}
	info, err := x.host.Engine.Run(x.c.UserContext(), x.who.Principal, x.input.Run)
	switch {
	case core.CodeOf(err) == core.CodeNotFound:
		return false, nil
	case err != nil:
		return false, err
	case x.input.Thread != "" && x.input.Thread != info.Session:
		return true, &core.Error{Code: core.CodeExists, Message: "this runId belongs to another thread"}
	case len(x.input.Resume) > 0 && info.Alias == "":
		return true, x.refuseResume("a resume needs a new runId")
	}
	after, err := cursor(x.c)
	if err != nil {
		return true, err
	}
	return true, x.stream(info, after)
}

func (x *exchange) start() error {
	request, err := x.input.request()
	if err != nil {
		return err
	}
	if len(request.Input) == 0 && request.Prompt == "" && (x.input.Messages == nil || !x.hasOwnAgent()) {
		return invalid("there is no message for the agent")
	}
	info, err := x.host.Start(x.c, x.who, request)
	switch core.CodeOf(err) {
	case core.CodeExists: // a retry has overtaken its original
		if known, failure := x.reattach(); known {
			return failure
		}
	case core.CodeBusy, core.CodeDraining:
		if answered, failure := x.reply(request); answered {
			return failure
		}
	}
	if err != nil {
		return err
	}
	return x.stream(info, 0)
}

// hasOwnAgent reports whether an AG-UI agent is configured. Only such a one can run without a message.
func (x *exchange) hasOwnAgent() bool {
	return slices.ContainsFunc(x.host.Engine.Settings().Routes, func(r core.Route) bool {
		return r.Dialect == dialect && r.Upstream.Traits().Stateless
	})
}
