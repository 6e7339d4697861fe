package upstreams

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// NewModelServer returns the client of a model's API, which keeps no session and
// takes files and tools. route is its endpoint under /v1, and read runs one turn.
func NewModelServer(o Options, route string, read func(context.Context, *ModelTurn) error) core.Upstream {
	return &modelServer{o, endpoint(o.Client, route), read}
}

// ModelTurn is one turn at a model server.
type ModelTurn struct {
	*core.Turn
	// Model is the one that the client named, or else the configured one.
	Model string
	// History is the whole conversation.
	History []event.Message
	Sink    core.Sink

	server *modelServer
}

type modelServer struct {
	Options
	path string
	read func(context.Context, *ModelTurn) error
}

var versioned = regexp.MustCompile(`/v\d[a-z0-9]*(/|$)|/deployments/`)

// endpoint is what a server's URL lacks of /v1 and the route.
func endpoint(client *Client, route string) string {
	switch base := strings.TrimRight(client.URL().Path, "/"); {
	case strings.HasSuffix(base, route):
		return ""
	case versioned.MatchString(base):
		return route
	}
	return "/v1" + route
}

func (*modelServer) Traits() core.Traits {
	return core.Traits{Stateless: true, Files: true, FileURLs: true, Tools: true}
}

func (s *modelServer) Start(_ context.Context, turn *core.Turn) (core.Link, error) {
	return modelLink{s, turn}, nil
}

type modelLink struct {
	server *modelServer
	turn   *core.Turn
}

func (modelLink) Handle() core.Handle { return core.Handle{} }

// Cancel has nothing to send: the end of Read's context closes the connection.
func (modelLink) Cancel(context.Context) error { return nil }

func (l modelLink) Read(ctx context.Context, sink core.Sink) error {
	history, err := l.turn.Messages(ctx)
	if err != nil {
		return err
	}
	return l.server.read(ctx, &ModelTurn{l.turn, cmp.Or(l.turn.Agent, l.server.Config.Model), history, sink, l.server})
}

// Post sends own as JSON, with whatever it lacks of the client's parameters, the
// table's request and the defaults, in that order. It passes the response to the
// pump, and returns nil if that ended the run or the pump's Until stopped it.
func (t *ModelTurn) Post(ctx context.Context, own any, defaults string, header http.Header, p *Pump) error {
	body, err := t.body(own, defaults)
	if err != nil {
		return err
	}
	stream, err := t.server.Client.Stream(ctx, Request{Path: t.server.path, Header: header, Body: body, Caller: &t.Caller})
	if err != nil {
		return NotNow(err)
	}
	defer stream.Close()
	if err := p.Read(stream); err != nil {
		return p.End(err)
	}
	return nil
}

func (t *ModelTurn) body(own any, defaults string) ([]byte, error) {
	body, err := sonic.ConfigStd.Marshal(own)
	if err != nil {
		return nil, fmt.Errorf("building the request: %w", err)
	}
	var configured []byte
	if table := t.server.Table; table.HasRequest() {
		configured = table.Request(event.New(event.Signal).SetString(event.FieldAgent, t.Model).AppendJSON(nil))
	}
	// A page's tools join those that the table gives the model.
	if standing := translators.Items(translators.Get(configured, "tools")); standing != nil {
		if offered := translators.Items(translators.Get(body, "tools")); offered != nil {
			body = translators.AppendMerged(nil, slices.Concat([]byte(`{"tools":`), translators.Array(append(standing, offered...)), []byte("}")), body)
		}
	}
	for _, more := range [][]byte{translators.Cleaned(t.Extra), configured, []byte(defaults)} {
		if translators.IsObject(more) {
			body = translators.AppendMerged(nil, body, more)
		}
	}
	return body, nil
}
