// Package client is a light chat client of five dialects, for the checker, the
// benchmarks and tests. It picks out the answer's text and the ending, and
// shares no code with the translators, so that it is a second opinion on them.
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"sync"
)

// The dialects. KAP is AG-UI with a shorter request.
const (
	AGUI   = "agui"
	KAP    = "kap"
	Hermes = "hermes"
	KDCube = "kdcube"
	Koder  = "koder"
	A2A    = "a2a"
)

// The transports besides SSE over HTTP/1.1. H2C goes with any dialect, SocketIO with KDCube, the rest with Koder.
const (
	H2C       = "h2c"
	SocketIO  = "socketio"
	WebSocket = "ws"
	GRPC      = "grpc"
	Shaped    = "shaped" // SSE with merged deltas; on the others a Koder client asks for every delta
)

// Options say where and how a client connects.
type Options struct {
	// URL is the base of the dialect's routes. Its query goes with every request.
	URL string
	// Endpoint says that URL is an AG-UI endpoint itself, or the base of one A2A agent.
	Endpoint           bool
	Dialect, Transport string
	// Token is a bearer token, Password logs in to Hermes, and Headers go with every request.
	Token, Password string
	Headers         map[string]string
	// Agent goes in the dialect's field that picks an agent, model or bundle.
	Agent string
	// Legacy makes it an AG-UI client from before 1.0.
	Legacy bool
	// Redial gives each request a new connection, so that net/http never sends one twice.
	Redial bool
}

// Client runs turns. It is safe for concurrent use.
type Client struct {
	Options
	dialect dialect
	http    *http.Client
	rpc     rpcConn

	loginMu sync.Mutex
	// login holds the headers that the dialect's login gave. It is nil before that.
	login http.Header
}

// Run names a run and its session.
type Run struct {
	Session, ID string
	// peer is the KDCube connection that started it.
	peer string
}

type dialect struct {
	// submit returns a stream where the dialect opens one before or with the turn.
	submit func(ctx context.Context, c *Client, session, prompt string) (Run, *Stream, error)
	watch  func(ctx context.Context, c *Client, run Run, cursor string) (*Stream, error)
	// cancel is nil where closing the connection is all there is.
	cancel func(ctx context.Context, c *Client, run Run) (confirmed bool, err error)
	read   func(Frame) (text []byte, err error)
}

var dialects = map[string]dialect{
	AGUI:   {submitAGUI, watchAGUI, nil, readAGUI},
	KAP:    {submitAGUI, watchAGUI, nil, readAGUI},
	Hermes: {submitHermes, watchHermes, cancelHermes, readHermes},
	KDCube: {submitKDCube, watchKDCube, cancelKDCube, readKDCube},
	Koder:  {submitKoder, watchKoder, cancelKoder, readKoder},
	A2A:    {submitA2A, watchA2A, cancelA2A, readA2A},
}

// New returns a client of one of the dialects. Close it after use.
func New(o Options) *Client {
	transport := &http.Transport{MaxIdleConnsPerHost: 32, DisableCompression: true, DisableKeepAlives: o.Redial, Protocols: new(http.Protocols)}
	transport.Protocols.SetHTTP1(o.Transport != H2C)
	transport.Protocols.SetUnencryptedHTTP2(o.Transport == H2C)
	jar, _ := cookiejar.New(nil) // for a login, and a load balancer's affinity; it never fails
	return &Client{Options: o, dialect: dialects[o.Dialect], http: &http.Client{Transport: transport, Jar: jar, CheckRedirect: sameOrigin}}
}

// Close ends the connections that no stream uses.
func (c *Client) Close() {
	c.http.CloseIdleConnections()
	c.rpc.close()
}

// BusyError is the refusal of a second turn in a session.
type BusyError struct {
	// How is the status or the word that said so, and Active the run that the server named.
	How, Active string
}

func (e *BusyError) Error() string { return "the session is busy: " + e.How }

// Submit sends a message in a session, or in a new one if that is empty. The
// stream is nil where the dialect leaves it to [Client.Watch]. After an error
// the run still names the session, if one was made.
func (c *Client) Submit(ctx context.Context, session, prompt string) (Run, *Stream, error) {
	run, stream, err := c.dialect.submit(ctx, c, session, prompt)
	if refusal, refused := errors.AsType[*StatusError](err); refused && refusal.Status == http.StatusConflict {
		active := cmp.Or(unescape(Member(refusal.Body, `"active_stream_id"`)), unescape(Member(refusal.Body, `"active_run_id"`)))
		err = &BusyError{How: "409", Active: active}
	}
	return run, c.adopt(stream, run), err
}

// Watch opens a run's stream: from its start, or in Hermes and Koder after the frame that cursor names.
func (c *Client) Watch(ctx context.Context, run Run, cursor string) (*Stream, error) {
	stream, err := c.dialect.watch(ctx, c, run, cursor)
	return c.adopt(stream, run), err
}

// Start submits a message and returns the stream of its run.
func (c *Client) Start(ctx context.Context, session, prompt string) (*Stream, error) {
	run, stream, err := c.Submit(ctx, session, prompt)
	if err == nil && stream == nil {
		stream, err = c.Watch(ctx, run, "")
	}
	if err != nil {
		return nil, fmt.Errorf("%s client: %w", c.Dialect, err)
	}
	return stream, nil
}

// Turn runs a whole turn and returns its answer, which after an error is the text so far.
func (c *Client) Turn(ctx context.Context, session, prompt string) (Run, string, error) {
	stream, err := c.Start(ctx, session, prompt)
	if err != nil {
		return Run{}, "", err
	}
	answer, err := stream.Answer()
	return stream.Run, answer, err
}

// CanCancel reports whether the dialect has a request that cancels.
func (c *Client) CanCancel() bool { return c.dialect.cancel != nil }

// Cancel asks for a run's end, and reports whether the server said that it stopped a running turn.
func (c *Client) Cancel(ctx context.Context, run Run) (confirmed bool, err error) {
	return c.dialect.cancel(ctx, c, run)
}

func (c *Client) adopt(stream *Stream, run Run) *Stream {
	if stream != nil {
		stream.Run, stream.read = run, c.dialect.read
	}
	return stream
}

// logIn runs the dialect's login until it has once succeeded.
func (c *Client) logIn(login func() (http.Header, error)) (http.Header, error) {
	c.loginMu.Lock()
	defer c.loginMu.Unlock()
	if c.login == nil {
		header, err := login()
		if err != nil {
			return nil, err
		}
		c.login = header
	}
	return c.login, nil
}
