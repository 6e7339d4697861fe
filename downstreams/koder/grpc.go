package koder

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators/koder/agentpb"
)

type agentRun struct {
	agentpb.UnimplementedAgentRunServer
	server
}

func (s server) mountGRPC() {
	agentpb.RegisterAgentRunServer(s.GRPC, agentRun{server: s})
	reflection.Register(s.GRPC)
	s.mountHealth()
}

func (s agentRun) Stream(request *agentpb.StreamRequest, stream grpc.ServerStreamingServer[agentpb.Event]) error {
	ctx := stream.Context()
	header := func(name string) string {
		if values := metadata.ValueFromIncomingContext(ctx, name); len(values) > 0 {
			return values[0]
		}
		return ""
	}
	who, err := s.Verify(downstreams.CredentialsIn(header))
	if err != nil {
		return s.rpcError(err)
	}
	after, detail := request.GetLastSeq(), request.GetDetail()
	if request.GetRunId() == "" || after < 0 || after >= 1<<seqBits {
		return s.rpcError(downstreams.Invalid("the request needs a run_id, and last_seq must be the seq of an event or 0"))
	}
	info, err := s.find(ctx, who.Principal, request.GetRunId(), after > 0)
	if err != nil {
		return s.rpcError(err)
	}
	release, err := s.OpenStream(who)
	if err != nil {
		return s.rpcError(err)
	}
	defer release()
	if err := stream.SendHeader(nil); err != nil {
		return err
	}
	if detail == "" {
		detail = header("detail")
	}
	client := newRPCClient(ctx)
	defer s.watch(info, s.liveView(info, after, detail), client, client.Abort)()
	return client.serve(stream)
}

var rpcCodes = map[int]codes.Code{
	http.StatusBadRequest: codes.InvalidArgument, http.StatusUnauthorized: codes.Unauthenticated,
	http.StatusForbidden: codes.PermissionDenied, http.StatusNotFound: codes.NotFound,
	http.StatusTooManyRequests: codes.ResourceExhausted, http.StatusServiceUnavailable: codes.Unavailable,
}

func (s server) rpcError(err error) error {
	refusal := s.Refusal(err)
	code, known := rpcCodes[refusal.Status]
	if !known {
		code = codes.Internal
	}
	return status.Errorf(code, "%s: %s", refusal.Code, refusal.Message)
}

// rpcClient hands a watcher's frames to the call's goroutine, which alone may
// use the stream. The watcher waits in Flush after each batch, which bounds
// the queue, and the port cuts a call whose client has stalled.
type rpcClient struct {
	ctx     context.Context
	end     context.CancelCauseFunc
	flushes chan chan struct{}

	mu    sync.Mutex
	queue [][]byte
}

// errComplete is the cause that ends a call with OK.
var errComplete = errors.New("the run has ended")

func newRPCClient(ctx context.Context) *rpcClient {
	c := &rpcClient{flushes: make(chan chan struct{})}
	c.ctx, c.end = context.WithCancelCause(ctx)
	return c
}

func (c *rpcClient) Send(frame *event.Frame) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue = append(c.queue, bytes.Clone(frame.Data))
}

// FrameCopies counts the queue's, the message's and gRPC's, for limits.memory.
func (*rpcClient) FrameCopies() int { return 3 }

func (c *rpcClient) TryFlush() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.queue) == 0
}

func (c *rpcClient) Flush() error {
	sent := make(chan struct{})
	select {
	case c.flushes <- sent:
		<-sent
	case <-c.ctx.Done():
	}
	return context.Cause(c.ctx)
}

func (c *rpcClient) Close() { c.end(errComplete) }

func (c *rpcClient) Abort() {
	c.end(status.Error(codes.Unavailable, "the stream was cut; call again with last_seq"))
}

// serve sends until the watcher or the client ends the call.
func (c *rpcClient) serve(stream grpc.ServerStreamingServer[agentpb.Event]) error {
	for {
		select {
		case sent := <-c.flushes:
			if err := c.sendQueue(stream); err != nil {
				c.end(err)
			}
			close(sent)
		case <-c.ctx.Done():
			if cause := context.Cause(c.ctx); !errors.Is(cause, errComplete) {
				return cause
			}
			return c.sendQueue(stream)
		}
	}
}

func (c *rpcClient) sendQueue(stream grpc.ServerStreamingServer[agentpb.Event]) error {
	c.mu.Lock()
	queue := c.queue
	c.queue = nil
	c.mu.Unlock()
	for _, data := range queue {
		if err := stream.Send(agentpb.FromJSON(data)); err != nil {
			return err
		}
	}
	return nil
}
