package openai

import (
	"bytes"
	"cmp"
	"net/url"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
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
	options := openai.Options{ID: info.Alias, Model: cmp.Or(asked.Model, info.Upstream), Usage: asked.StreamOptions.Usage || !asked.Stream}
	for _, tool := range asked.offered() {
		options.Tools = append(options.Tools, tool.Name)
	}
	view := r.view(info, options)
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
	turn := core.Request{Messages: messages, Tools: asked.offered(), Agent: asked.Model, Attached: true, Extra: parameters(body)}
	named := c.Header(downstreams.SessionHeader)
	if named == "" {
		return thread{r, c.Who.Principal, []string{route.Name, asked.Model, asked.User}}.proceed(c, turn, asked.Stream)
	}
	if turn.Session, err = url.PathUnescape(named); err != nil {
		return core.RunInfo{}, downstreams.Invalid("%s must be percent-encoded", downstreams.SessionHeader)
	}
	waiting, err := c.Waiting(turn.Session)
	if err != nil {
		return core.RunInfo{}, err
	}
	if last := messages[len(messages)-1]; aboutTheChat.MatchString(last.Text) && isSideRequest(last, waiting, false) {
		turn.Session, waiting = "", downstreams.Waiting{}
	}
	return c.StartOrAnswer(waiting, turn)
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
