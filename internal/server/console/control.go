package console

import (
	"net/http"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

type upstream struct {
	Name    string `json:"name"`
	Dialect string `json:"dialect"`
}

func (con *console) setup(c *downstreams.Call) error {
	upstreams := []upstream{}
	for _, route := range con.Upstreams(c.Who) {
		upstreams = append(upstreams, upstream{route.Name, route.Dialect})
	}
	return c.JSON(struct {
		core.Principal
		Anonymous bool       `json:"anonymous"`
		Identity  string     `json:"identity"`
		Operator  bool       `json:"operator"`
		Upstreams []upstream `json:"upstreams"`
	}{c.Who.Principal, c.Who.Anonymous, identityOf(c), c.Who.HasRole(downstreams.Operator), upstreams})
}

func (con *console) start(c *downstreams.Call) error {
	var body struct {
		Message  string `json:"message"`
		Upstream string `json:"upstream"`
		Session  string `json:"session"`
	}
	if err := c.Decode(&body); err != nil {
		return err
	}
	if strings.TrimSpace(body.Message) == "" {
		return downstreams.Refuse(http.StatusBadRequest, "a run needs a message")
	}
	info, err := c.Start(core.Request{Upstream: body.Upstream, Session: body.Session, Prompt: body.Message})
	if err != nil {
		return err
	}
	return c.Status(http.StatusCreated).JSON(describe(info))
}

// command is the body of a control call. Each verb reads what it needs.
type command struct {
	Run      string `json:"run"`
	Session  string `json:"session"`
	Text     string `json:"text"`
	Prompt   string `json:"prompt"`
	Approved bool   `json:"approved"`
	Choice   string `json:"choice"`
}

func (con *console) control(c *downstreams.Call, apply func(command) error) error {
	var body command
	if err := c.Decode(&body); err != nil {
		return err
	}
	if err := apply(body); err != nil {
		return err
	}
	return c.NoContent()
}

func (con *console) steer(c *downstreams.Call) error {
	return con.control(c, func(body command) error {
		return con.Engine.Steer(c.Context(), c.Who.Principal, body.Run, body.Text, "")
	})
}

func (con *console) cancel(c *downstreams.Call) error {
	return con.control(c, func(body command) error {
		return con.Engine.Cancel(c.Context(), c.Who.Principal, body.Run)
	})
}

func (con *console) answer(c *downstreams.Call) error {
	return con.control(c, func(body command) error {
		answer := core.Answer{Prompt: body.Prompt, Approved: body.Approved, Text: body.Text, Choice: body.Choice}
		_, err := con.Answer(c.Context(), c.Who, body.Run, "", answer)
		return err
	})
}
