package socketio

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/transport/remote"
)

const dialTimeout = 15 * time.Second

var errSilent = fmt.Errorf("%w: the Socket.IO server has gone silent", remote.ErrCut)

// DialOptions describe a connection to a server.
type DialOptions struct {
	// Path defaults to /socket.io/.
	Path string
	// Auth, if not nil, is encoded as the JSON object of the connect packet.
	Auth any
	// Header and Caller are as in remote.Request.
	Header http.Header
	Caller *core.Caller
}

// RefusedError is a server's answer to a connect packet that it does not accept.
type RefusedError struct{ Message string }

func (e *RefusedError) Error() string {
	return fmt.Sprintf("the Socket.IO server refused the connection: %.200q", e.Message)
}

// Dial connects over WebSocket, or by polling where that is refused. The
// connection ends with ctx. Events that precede the server's reply are kept for Next.
func Dial(ctx context.Context, agent *remote.Client, options DialOptions) (*Client, error) {
	c := &Client{packets: assembler{limit: agent.EventSize()}, acks: map[int64]func([][]byte){}}
	c.ctx, c.cancel = context.WithCancelCause(ctx)
	c.watchdog = time.AfterFunc(dialTimeout, func() { c.cancel(errSilent) })
	err := c.open(agent, options)
	if err == nil {
		err = c.connect(options.Auth)
	}
	if err != nil {
		err = c.explain(err)
		_ = c.Close()
		return nil, err
	}
	c.watchdog.Reset(c.patience)
	return c, nil
}

func (c *Client) open(agent *remote.Client, options DialOptions) error {
	request := remote.Request{
		Path:   cmp.Or(options.Path, "/socket.io/"),
		Query:  url.Values{"EIO": {"4"}, "transport": {"websocket"}},
		Header: options.Header,
		Caller: options.Caller,
	}
	ws, err := agent.WebSocket(c.ctx, request)
	switch status := remote.StatusOf(err); {
	case err == nil:
		c.transport = ws
	case errors.Is(err, remote.ErrUnreachable), status == http.StatusTooManyRequests, status == http.StatusServiceUnavailable:
		return err
	default:
		request.Query.Set("transport", "polling")
		c.transport = &poller{ctx: c.ctx, agent: agent, request: request}
	}
	data, _, err := c.transport.Read()
	if err != nil {
		return err
	}
	var open handshake
	if len(data) == 0 || data[0] != engineOpen || sonic.Unmarshal(data[1:], &open) != nil || open.SID == "" {
		return errors.New("the agent does not speak Engine.IO 4 at " + request.Path)
	}
	request.Query.Set("sid", open.SID) // The poller shares this query.
	c.maxPayload = open.MaxPayload
	c.patience = time.Duration(cmp.Or(open.PingInterval, 25e3)+cmp.Or(open.PingTimeout, 20e3)) * time.Millisecond
	return nil
}

func (c *Client) connect(auth any) error {
	hello := message{text: []byte{engineMessage, kindConnect}}
	if auth != nil {
		encoded, err := encodeJSON(auth)
		if err != nil {
			return err
		}
		hello.text = append(hello.text, encoded...)
	}
	if err := c.send(hello); err != nil {
		return err
	}
	return c.await(func() bool { return c.connected })
}

// refusalOf reads a connect error, which is an object or, from old servers, a string.
func refusalOf(data []byte) error {
	data = jsonscan.Cleaned(data)
	if jsonscan.IsObject(data) {
		data = jsonscan.Get(data, "message")
	}
	return &RefusedError{Message: jsonscan.Text(data)}
}
