package client

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/gorilla/websocket"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/dragoman/dragoman/internal/agentpb"
)

const maxLine = 64 << 20

// events reads SSE whose frames have one line of data each, after their name.
type events struct {
	io.Closer
	lines *bufio.Scanner
	name  []byte
}

func (c *Client) openSSE(ctx context.Context, path, body string) (source, error) {
	stream, err := c.send(ctx, path, "text/event-stream", body)
	if err != nil {
		return nil, err
	}
	lines := bufio.NewScanner(stream)
	lines.Buffer(nil, maxLine)
	return &events{Closer: stream, lines: lines}, nil
}

func (e *events) next() (name, data []byte, err error) {
	e.name = e.name[:0]
	for e.lines.Scan() {
		field, value, _ := bytes.Cut(e.lines.Bytes(), []byte{':'})
		switch string(field) {
		case "event":
			e.name = append(e.name[:0], bytes.TrimSpace(value)...)
		case "data":
			return e.name, value, nil
		}
	}
	if err := e.lines.Err(); err != nil {
		return nil, nil, err
	}
	return nil, nil, io.ErrUnexpectedEOF
}

type socket struct {
	conn    *websocket.Conn
	release func() bool
	message bytes.Buffer
}

func (c *Client) openSocket(ctx context.Context, path string, subprotocols ...string) (*socket, error) {
	dialer := websocket.Dialer{Subprotocols: subprotocols}
	conn, response, err := dialer.DialContext(ctx, "ws"+strings.TrimPrefix(c.URL, "http")+path, c.header())
	if err != nil {
		return nil, err
	}
	_ = response.Body.Close()
	return &socket{conn: conn, release: context.AfterFunc(ctx, func() { _ = conn.Close() })}, nil
}

func (s *socket) next() (name, data []byte, err error) {
	_, reader, err := s.conn.NextReader()
	if err != nil {
		return nil, nil, err
	}
	s.message.Reset()
	_, err = s.message.ReadFrom(reader)
	return nil, s.message.Bytes(), err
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

func (c *Client) openSocketIO(ctx context.Context, message string) (source, error) {
	s, err := c.openSocket(ctx, "/socket.io/?EIO=4&transport=websocket")
	return socketIO{s, `421["chat_message",` + message + "]"}, err
}

func (s socketIO) next() (name, data []byte, err error) {
	write := func(packet string) error { return s.conn.WriteMessage(websocket.TextMessage, []byte(packet)) }
	for err == nil {
		if _, data, err = s.socket.next(); err != nil {
			break
		}
		switch kind := string(data[:min(2, len(data))]); {
		case kind == "42":
			name, data, _ = bytes.Cut(bytes.TrimPrefix(data, []byte(`42["`)), []byte{'"'})
			return name, data, nil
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
	return nil, nil, err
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

func (c *Client) openRPC(ctx context.Context, run string) (source, error) {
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
	return &rpcStream{stream: stream, cancel: cancel}, nil
}

func (r *rpcStream) next() (name, data []byte, err error) {
	message, err := r.stream.Recv()
	if err != nil {
		return nil, nil, err
	}
	r.data = message.AppendJSON(r.data[:0])
	return nil, r.data, nil
}

func (r *rpcStream) Close() error {
	r.cancel()
	return nil
}
