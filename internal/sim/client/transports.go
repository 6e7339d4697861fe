package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/url"
	"strings"
	"sync"

	"github.com/gorilla/websocket"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/dragoman/dragoman/translators/koder/agentpb"
)

const maxLine = 64 << 20

// events reads SSE whose frames have one line of data each.
type events struct {
	io.Closer
	stream *Stream
	lines  *bufio.Scanner
	frame  Frame
}

func (c *Client) openSSE(ctx context.Context, r request) (*Stream, error) {
	response, err := c.send(ctx, r, "text/event-stream") //nolint:bodyclose // the stream closes it
	if err != nil {
		return nil, err
	}
	stream := &Stream{Header: response.Header, Body: response.Body}
	stream.from = &events{Closer: response.Body, stream: stream}
	return stream, nil
}

func (e *events) next() (Frame, error) {
	if e.lines == nil {
		e.lines = bufio.NewScanner(e.stream.Body)
		e.lines.Buffer(nil, maxLine)
	}
	f := &e.frame
	f.ID, f.Name, f.Data = f.ID[:0], f.Name[:0], f.Data[:0]
	for e.lines.Scan() {
		field, value, _ := bytes.Cut(e.lines.Bytes(), []byte{':'})
		switch value = bytes.TrimPrefix(value, []byte{' '}); string(field) {
		case "id":
			f.ID = append(f.ID[:0], value...)
		case "event":
			f.Name = append(f.Name[:0], value...)
		case "data":
			f.Data = append(f.Data, value...)
		case "":
			if len(e.lines.Bytes()) == 0 && len(f.Data) > 0 {
				return *f, nil
			}
		}
	}
	return Frame{}, cmp.Or(e.lines.Err(), io.EOF)
}

type socket struct {
	conn    *websocket.Conn
	release func() bool
	message bytes.Buffer
}

func (c *Client) openSocket(ctx context.Context, r request, subprotocols ...string) (*socket, error) {
	dialer := websocket.Dialer{Subprotocols: subprotocols}
	conn, response, err := dialer.DialContext(ctx, "ws"+strings.TrimPrefix(c.address(r), "http"), c.header(r))
	if err != nil {
		return nil, err
	}
	_ = response.Body.Close()
	return &socket{conn: conn, release: context.AfterFunc(ctx, func() { _ = conn.Close() })}, nil
}

func (s *socket) next() (Frame, error) {
	_, reader, err := s.conn.NextReader()
	if err != nil {
		return Frame{}, err
	}
	s.message.Reset()
	_, err = s.message.ReadFrom(reader)
	return Frame{Data: s.message.Bytes()}, err
}

func (s *socket) Close() error {
	s.release()
	return s.conn.Close()
}

// socketIO answers the handshake and the pings as it reads, and sends its one message once it is connected.
type socketIO struct {
	*socket
	chat string
}

func (c *Client) openSocketIO(ctx context.Context, message any) (*Stream, error) {
	s, err := c.openSocket(ctx, request{path: "/socket.io/", query: url.Values{"EIO": {"4"}, "transport": {"websocket"}}})
	if err != nil {
		return nil, err
	}
	return &Stream{from: socketIO{s, `421["chat_message",` + string(marshal(message)) + "]"}}, nil
}

func (s socketIO) next() (packet Frame, err error) {
	write := func(packet string) error { return s.conn.WriteMessage(websocket.TextMessage, []byte(packet)) }
	for err == nil {
		if packet, err = s.socket.next(); err != nil {
			break
		}
		data := packet.Data
		switch kind := string(data[:min(2, len(data))]); {
		case kind == "42":
			name, data, _ := bytes.Cut(bytes.TrimPrefix(data, []byte(`42["`)), []byte{'"'})
			return Frame{Name: name, Data: data}, nil
		case kind == "0{":
			err = write("40{}")
		case kind == "40":
			err = write(s.chat)
		case kind == "2":
			err = write("3")
		case kind == "44", kind == "43" && bytes.Contains(data, []byte(`"ok":false`)):
			err = fmt.Errorf("refused: %.300s", data)
		}
	}
	return Frame{}, err
}

// rpcConn is the one connection that a client's gRPC streams share.
type rpcConn struct {
	once sync.Once
	conn *grpc.ClientConn
	err  error
}

func (r *rpcConn) close() {
	if r.conn != nil {
		_ = r.conn.Close()
	}
}

type rpcStream struct {
	stream agentpb.AgentRun_StreamClient
	cancel func()
	data   []byte
}

func (c *Client) openRPC(ctx context.Context, run string) (*Stream, error) {
	c.rpc.once.Do(func() {
		c.rpc.conn, c.rpc.err = grpc.NewClient("passthrough:///"+strings.TrimPrefix(c.URL, "http://"),
			grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	})
	if c.rpc.err != nil {
		return nil, c.rpc.err
	}
	ctx, cancel := context.WithCancel(ctx)
	stream, err := agentpb.NewAgentRunClient(c.rpc.conn).Stream(ctx, &agentpb.StreamRequest{RunId: run, Detail: "full"})
	if err != nil {
		cancel()
		return nil, err
	}
	return &Stream{from: &rpcStream{stream: stream, cancel: cancel}}, nil
}

func (r *rpcStream) next() (Frame, error) {
	message, err := r.stream.Recv()
	if err != nil {
		return Frame{}, err
	}
	r.data = message.AppendJSON(r.data[:0])
	return Frame{Data: r.data}, nil
}

func (r *rpcStream) Close() error {
	r.cancel()
	return nil
}
