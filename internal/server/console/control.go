package console

import (
	"strings"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/plug"
)

// clientName stands for the dialect of runs that the console starts.
const clientName = "console"

type upstream struct {
	Name    string `json:"name"`
	Dialect string `json:"dialect"`
}

func (con *console) setup(c *fiber.Ctx, who admission.Identity) error {
	upstreams := []upstream{}
	for _, route := range con.Engine.Settings().Routes {
		upstreams = append(upstreams, upstream{route.Name, route.Dialect})
	}
	return reply(c, struct {
		core.Principal
		Anonymous bool       `json:"anonymous"`
		Upstreams []upstream `json:"upstreams"`
	}{who.Principal, who.Anonymous, upstreams})
}

func (con *console) start(c *fiber.Ctx, who admission.Identity) error {
	var body struct {
		Message  string `json:"message"`
		Upstream string `json:"upstream"`
		Session  string `json:"session"`
	}
	if err := con.Decode(c, &body); err != nil {
		return err
	}
	if strings.TrimSpace(body.Message) == "" {
		return badRequest("a run needs a message")
	}
	if body.Upstream != "" {
		c.Request().Header.Set(plug.UpstreamHeader, body.Upstream)
	}
	info, err := con.Start(c, who, core.Request{Dialect: clientName, Session: body.Session, Prompt: body.Message})
	if err != nil {
		return err
	}
	return reply(c.Status(fiber.StatusCreated), describe(info))
}

// command is the body of a control call. Each verb reads what it needs.
type command struct {
	Run      string `json:"run"`
	Text     string `json:"text"`
	Prompt   string `json:"prompt"`
	Approved bool   `json:"approved"`
	Choice   string `json:"choice"`
}

func (con *console) control(c *fiber.Ctx, apply func(command) error) error {
	var body command
	if err := con.Decode(c, &body); err != nil {
		return err
	}
	if err := apply(body); err != nil {
		return err
	}
	return c.SendStatus(fiber.StatusNoContent)
}

func (con *console) steer(c *fiber.Ctx, who admission.Identity) error {
	return con.control(c, func(body command) error {
		return con.Engine.Steer(c.UserContext(), who.Principal, body.Run, body.Text, "")
	})
}

func (con *console) cancel(c *fiber.Ctx, who admission.Identity) error {
	return con.control(c, func(body command) error {
		return con.Engine.Cancel(c.UserContext(), who.Principal, body.Run)
	})
}

func (con *console) answer(c *fiber.Ctx, who admission.Identity) error {
	return con.control(c, func(body command) error {
		answer := core.Answer{Prompt: body.Prompt, Approved: body.Approved, Text: body.Text, Choice: body.Choice}
		_, err := con.Engine.Answer(c.UserContext(), who.Principal, body.Run, "", answer)
		return err
	})
}
