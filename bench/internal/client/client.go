// Package client has light chat clients of four dialects. They pick out the answer's text and the ending,
// and share no code with the translators.
package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/bytedance/sonic"
)

// The dialects.
const (
	AGUI   = "agui"
	Hermes = "hermes"
	KDCube = "kdcube"
	Koder  = "koder"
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
	URL                string // the base URL
	Dialect, Transport string
	AGUIPath           string // if it is not dragoman's
	Token              string
}

// Client opens streams. It is safe for concurrent use.
type Client struct {
	Options
	dialect dialect
	http    *http.Client
	rpc     rpcConn
}

// Run names a run and its session.
type Run struct{ Session, ID string }

type dialect struct {
	start func(ctx context.Context, c *Client, session, prompt string) (Run, source, error)
	watch func(ctx context.Context, c *Client, run Run) (source, error)
	// read returns a frame's answer text, or io.EOF for a good ending, or another error for a bad one.
	read func(name, data []byte) ([]byte, error)
}

var dialects = map[string]dialect{
	AGUI:   {startAGUI, watchAGUI, readAGUI},
	Hermes: {startHermes, watchHermes, readHermes},
	KDCube: {startKDCube, watchKDCube, readKDCube},
	Koder:  {startKoder, watchKoder, readKoder},
}

// New returns a client of one of the dialects. Close it after use.
func New(o Options) *Client {
	transport := &http.Transport{MaxIdleConnsPerHost: 32, DisableCompression: true, Protocols: new(http.Protocols)}
	transport.Protocols.SetHTTP1(o.Transport != H2C)
	transport.Protocols.SetUnencryptedHTTP2(o.Transport == H2C)
	return &Client{Options: o, dialect: dialects[o.Dialect], http: &http.Client{Transport: transport}}
}

// Close ends the connections that no stream uses.
func (c *Client) Close() {
	c.http.CloseIdleConnections()
	c.rpc.close()
}

// Start sends a message in a session, or in a new one if that is empty.
func (c *Client) Start(ctx context.Context, session, prompt string) (*Stream, error) {
	run, from, err := c.dialect.start(ctx, c, session, prompt)
	return c.stream(run, from, err)
}

// Watch follows a run from its start.
func (c *Client) Watch(ctx context.Context, run Run) (*Stream, error) {
	from, err := c.dialect.watch(ctx, c, run)
	return c.stream(run, from, err)
}

func (c *Client) stream(run Run, from source, err error) (*Stream, error) {
	if err != nil {
		return nil, fmt.Errorf("%s client: %w", c.Dialect, err)
	}
	return &Stream{Run: run, from: from, read: c.dialect.read}, nil
}

// source yields frames, which are valid until the next call.
type source interface {
	next() (name, data []byte, err error)
	Close() error
}

// Stream is one run as a client sees it.
type Stream struct {
	Run  Run
	from source
	read func(name, data []byte) ([]byte, error)
}

// Read passes each delta's text, still escaped, to see, and closes the stream. It returns nil after a good ending.
func (s *Stream) Read(see func(text []byte) error) error {
	defer s.Close()
	for {
		name, data, err := s.from.next()
		if err != nil {
			return fmt.Errorf("the stream broke before its ending: %w", err)
		}
		text, err := s.read(name, data)
		if len(text) > 0 {
			err = see(text)
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// Close hangs up.
func (s *Stream) Close() { _ = s.from.Close() }

func (c *Client) header() http.Header {
	header := http.Header{}
	if c.Token != "" {
		header.Set("Authorization", "Bearer "+c.Token)
	}
	return header
}

// send is a GET if body is empty, and else a POST.
func (c *Client) send(ctx context.Context, path, accept, body string) (io.ReadCloser, error) {
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, bytes.NewReader([]byte(body)))
	if err != nil {
		return nil, err
	}
	request.Header = c.header()
	request.Header.Set("Accept", accept)
	request.Header.Set("Content-Type", "application/json")
	response, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		defer response.Body.Close()
		cause, _ := io.ReadAll(io.LimitReader(response.Body, 300))
		return nil, fmt.Errorf("%s %s: %s: %s", method, request.URL.Path, response.Status, bytes.TrimSpace(cause))
	}
	return response.Body, nil
}

func (c *Client) call(ctx context.Context, path, body string) ([]byte, error) {
	reply, err := c.send(ctx, path, "application/json", body)
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	return io.ReadAll(reply)
}

func quote(text string) string {
	quoted, _ := sonic.MarshalString(text) // a string always can be
	return quoted
}

func badEnding(data []byte) error { return fmt.Errorf("the run ended badly: %.600s", data) }
