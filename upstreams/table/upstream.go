// Package table is the client of an agent whose dialect a mapping table alone
// defines: one POST, whose response is the stream.
package table

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/bytedance/sonic"
	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/upstreams"
)

type upstream struct{ upstreams.Options }

// New returns the client of one agent.
func New(o upstreams.Options) (core.Upstream, error) {
	if !o.Table.HasRequest() {
		return nil, fmt.Errorf(`the table of %s has no "request", so it cannot start a turn`, o.Table.Name())
	}
	return &upstream{o}, nil
}

func (u *upstream) Traits() core.Traits {
	files := u.Table.RequestUses("files")
	return core.Traits{Stateless: u.Table.RequestUses("messages"), Files: files, FileURLs: files}
}

func (u *upstream) Start(_ context.Context, turn *core.Turn) (core.Link, error) {
	return &link{upstream: u, turn: turn, session: cmp.Or(turn.Session, uuid.NewString())}, nil
}

type link struct {
	*upstream
	turn    *core.Turn
	session string
}

func (l *link) Handle() core.Handle { return core.Handle{Session: l.session} }

// Cancel has nothing to send: the end of Read's context closes the connection.
func (*link) Cancel(context.Context) error { return nil }

func (l *link) Read(ctx context.Context, sink core.Sink) error {
	body, err := l.body(ctx)
	if err != nil {
		return err
	}
	stream, err := l.Client.StreamAs(ctx, upstreams.Request{Body: body, Caller: &l.turn.Caller}, l.Table.Framing())
	if err != nil {
		return upstreams.NotNow(err)
	}
	defer stream.Close()
	p := upstreams.NewPump(l.Table.NewDecoder(), sink, nil)
	err = p.Read(stream)
	if errors.Is(err, upstreams.ErrEarlyEnd) && l.Table.EndsAtClose() {
		return p.Succeed()
	}
	return p.End(err)
}

type values struct {
	Message  string    `json:"message"`
	Session  string    `json:"session"`
	Run      string    `json:"run"`
	Agent    string    `json:"agent,omitempty"`
	User     string    `json:"user,omitempty"`
	Tenant   string    `json:"tenant,omitempty"`
	Messages []message `json:"messages,omitempty"`
	Files    []file    `json:"files,omitempty"`
}

type message struct {
	Role    string `json:"role"`
	Content string `json:"content"`
}

type file struct {
	Name string `json:"name,omitempty"`
	Mime string `json:"mime,omitempty"`
	URL  string `json:"url,omitempty"`
	Data []byte `json:"data,omitempty"`
}

func (l *link) body(ctx context.Context) ([]byte, error) {
	turn := l.turn
	v := values{
		Message: turn.Prompt, Session: l.session, Run: turn.Key, Agent: cmp.Or(turn.Agent, l.Config.Model),
		User: turn.Principal.User, Tenant: turn.Principal.Tenant,
	}
	for _, f := range turn.Files {
		v.Files = append(v.Files, file{f.Name, f.Mime, f.URL, f.Data})
	}
	if l.Table.RequestUses("messages") {
		all, err := turn.Messages(ctx)
		if err != nil {
			return nil, err
		}
		for _, m := range all {
			if m.Text != "" && m.Role != event.RoleTool {
				v.Messages = append(v.Messages, message{m.Role, m.Text})
			}
		}
	}
	data, err := sonic.Marshal(v)
	if err != nil {
		return nil, fmt.Errorf("building the request: %w", err)
	}
	return l.Table.Request(data), nil
}
