package openai

import (
	"bytes"
	"cmp"
	"net/url"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/chat"
	"github.com/dragoman/dragoman/translators/openai"
)

func (r *routes) complete(c *downstreams.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	var asked request
	if err := r.Decode(body, &asked); err != nil {
		return err
	}
	info, err := r.begin(c, &asked, bytes.TrimPrefix(body, []byte("\ufeff")))
	if err != nil {
		return err
	}
	c.Label(info)
	view := r.view(info, openai.Options{
		ID: info.Alias, Model: cmp.Or(asked.Model, info.Upstream), Usage: asked.StreamOptions.Usage || !asked.Stream, Tools: asked.offered(),
	})
	if !asked.Stream {
		return r.respond(c, info, view)
	}
	view.Shaped = r.Shaped(dialect, c.Detail())
	return c.Watch(info, view)
}

func (r *routes) view(info core.RunInfo, o openai.Options) core.View {
	table := r.Table(dialect, info)
	return core.View{Encoder: func(run *event.Run) event.Encoder { return openai.NewEncoder(table, run, o) }}
}

// begin starts the request's turn, or answers the prompt that its session waits on.
func (r *routes) begin(c *downstreams.Call, asked *request, body []byte) (core.RunInfo, error) {
	route := c.Upstream(asked.Model)
	messages, err := asked.conversation(route.Dialect == dialect)
	if err != nil {
		return core.RunInfo{}, err
	}
	turn, err := chat.NewRequest(chat.Split(messages))
	if err != nil {
		return core.RunInfo{}, err
	}
	turn.Dialect, turn.Agent, turn.Attached, turn.Extra = dialect, asked.Model, true, parameters(body)
	if named := c.Header(downstreams.SessionHeader); named != "" {
		if turn.Session, err = url.PathUnescape(named); err != nil {
			return core.RunInfo{}, downstreams.Invalid("%s must be percent-encoded", downstreams.SessionHeader)
		}
		return r.proceed(c, turn, route)
	}
	ctx, t := c.Context(), thread{r, c.Who.Principal, []string{route.Name, asked.Model, asked.User}}
	found, err := t.claim(ctx, turn.History)
	if err != nil {
		return core.RunInfo{}, err
	}
	turn.Session = found.Session
	info, err := r.proceed(c, turn, route)
	if err == nil {
		t.note(ctx, messages, response{info.Session, info.ID, info.Prompts})
	} else if found.Session != "" {
		t.note(ctx, turn.History[:len(turn.History)-1], found) // the client may try again
	}
	return info, err
}

func (r *routes) proceed(c *downstreams.Call, turn core.Request, route core.Route) (info core.RunInfo, err error) {
	ctx, active, known := c.Context(), "", false
	if turn.Session != "" {
		if active, known, err = chat.Active(ctx, r.Engine, c.Who.Principal, turn.Session); err != nil {
			return info, err
		}
	}
	asking, err := chat.Ask(ctx, r.Engine, c.Who.Principal, active)
	switch {
	case err != nil:
		return info, err
	case len(asking.Prompts) > 0:
		return asking.Reply(ctx, r.Engine, c.Who.Principal, turn)
	case !known:
		chat.Recap(&turn, route)
	}
	return c.Start(turn)
}

// respond answers a request that wants no stream.
func (r *routes) respond(c *downstreams.Call, info core.RunInfo, view core.View) error {
	// The official clients repeat a failed request, and the agent has had this one.
	c.SetHeader("X-Should-Retry", "false")
	var whole completion
	if err := r.Read(c.ClientContext(), info, view, whole.add); err != nil {
		return err
	}
	if whole.failure != nil {
		return &downstreams.Refusal{Status: statusOf(whole.failure), Code: cmp.Or(textAt(whole.failure, "code"), "upstream_error"), Message: textAt(whole.failure, "message")}
	}
	return c.JSON(whole.body())
}
