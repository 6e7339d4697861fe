package koder

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators/koder/agentpb"
	"github.com/dragoman/dragoman/upstreams"
)

// NewGRPC returns the client of a gateway that is read over gRPC, on the host and port of its URL.
func NewGRPC(o upstreams.Options) (core.Upstream, error) { return &upstream{o, openGRPC}, nil }

// openGRPC dials a connection for each stream, as the other transports do, so that a reload leaves none behind.
func openGRPC(ctx context.Context, l *link, after int64) (upstreams.Source, error) {
	security := insecure.NewCredentials()
	if config := l.Client.TLSConfig(); config != nil {
		security = credentials.NewTLS(config)
	}
	conn, err := grpc.NewClient("passthrough:///"+l.Client.Address(),
		grpc.WithTransportCredentials(security), grpc.WithDisableRetry(),
		grpc.WithNoProxy(), // the client's dialer knows the way
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return l.Client.Dial(ctx) }),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(l.Client.EventSize())))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", upstreams.ErrUnreachable, err)
	}
	headers := metadata.MD{}
	for name, values := range l.Client.Header(&l.caller) {
		headers.Append(name, values...)
	}
	source := &rpcSource{conn: conn, limit: l.Client.EventSize(), beforeRead: func() {}}
	request := &agentpb.StreamRequest{RunId: l.handle.Run, LastSeq: after, Detail: "full"}
	if source.stream, err = agentpb.NewAgentRunClient(conn).Stream(metadata.NewOutgoingContext(ctx, headers), request); err != nil {
		_ = conn.Close()
		return nil, source.explain(err, upstreams.ErrUnreachable)
	}
	return source, nil
}

type rpcSource struct {
	conn       *grpc.ClientConn
	stream     grpc.ServerStreamingClient[agentpb.Event]
	limit      int
	beforeRead func()
	data       []byte
}

func (s *rpcSource) BeforeRead(hook func()) { s.beforeRead = hook }

func (s *rpcSource) Close() error { return s.conn.Close() }

func (s *rpcSource) Next(frame *event.Frame) error {
	s.beforeRead()
	message, err := s.stream.Recv()
	if errors.Is(err, io.EOF) {
		return io.EOF
	} else if err != nil {
		return s.explain(err, upstreams.ErrCut)
	}
	s.data = message.AppendJSON(s.data[:0])
	*frame = event.Frame{Data: s.data}
	return nil
}

// refusals holds the codes that another attempt would only get again.
var refusals = map[codes.Code]int{
	codes.InvalidArgument: http.StatusBadRequest, codes.FailedPrecondition: http.StatusBadRequest,
	codes.Unauthenticated: http.StatusUnauthorized, codes.PermissionDenied: http.StatusForbidden,
	codes.NotFound: http.StatusNotFound, codes.Unimplemented: http.StatusNotFound, codes.OutOfRange: http.StatusGone,
}

func (s *rpcSource) explain(err, otherwise error) error {
	failure := status.Convert(err)
	if failure.Code() == codes.ResourceExhausted && strings.Contains(failure.Message(), "larger than max") {
		return &upstreams.TooLargeError{Limit: s.limit} // only its wording tells this from the gateway's own limits
	}
	line, _, _ := strings.Cut(failure.Message(), "\n")
	err = fmt.Errorf("gRPC %v: %.200s", failure.Code(), line)
	if httpStatus, refused := refusals[failure.Code()]; refused {
		return refusal{err, httpStatus}
	}
	return fmt.Errorf("%w: %w", otherwise, err)
}
