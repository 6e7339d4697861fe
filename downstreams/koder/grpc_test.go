package koder_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	health "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	reflection "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/translators/koder/agentpb"
)

func (c client) rpc() (context.Context, *grpc.ClientConn) {
	conn, err := grpc.NewClient("passthrough:///"+strings.TrimPrefix(c.URL, "http://"),
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(), grpc.WithStaticStreamWindowSize(64<<10))
	c.must(err)
	ctx, cancel := context.WithTimeout(c.Context(), patience)
	c.Cleanup(func() {
		cancel()
		conn.Close()
	})
	return ctx, conn
}

func (c client) readRPC(token string, request *agentpb.StreamRequest) (events []envelope, err error) {
	ctx, conn := c.rpc()
	stream, err := agentpb.NewAgentRunClient(conn).Stream(metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token), request)
	c.must(err)
	for {
		message, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return events, nil
		} else if err != nil {
			return events, err
		}
		var e envelope
		c.must(json.Unmarshal(message.AppendJSON(nil), &e))
		events = append(events, e)
	}
}

func TestGRPCMatchesSSE(t *testing.T) {
	c := serve(t, fullTurn, withUsers)
	run := c.start("Authorization", "Bearer ann-token")
	for _, detail := range []string{"", "full"} {
		got, err := c.readRPC("ann-token", &agentpb.StreamRequest{RunId: run[1:], LastSeq: 1, Detail: detail})
		c.must(err)
		if want := c.watch(run + "/stream?bearer_token=ann-token&detail=" + detail).until("")[1:]; !reflect.DeepEqual(got, want) {
			t.Errorf("detail %q: got %+v\nwant %+v", detail, got, want)
		}
	}
	for _, refused := range []struct {
		token, run string
		after      int64
		code       codes.Code
		cause      string
	}{
		{"wrong", run[1:], 0, codes.Unauthenticated, "unauthorized"},
		{"bob-token", run[1:], 0, codes.NotFound, "not_found"},
		{"ann-token", "expired", 3, codes.NotFound, "KAI-STREAM-CONN-0002"},
		{"ann-token", "", 0, codes.InvalidArgument, "run_id"},
	} {
		_, err := c.readRPC(refused.token, &agentpb.StreamRequest{RunId: refused.run, LastSeq: refused.after})
		if status.Code(err) != refused.code || !strings.Contains(err.Error(), refused.cause) {
			t.Errorf("%+v: got %v", refused, err)
		}
	}
}

func (c client) awaitNoWatchers() {
	for deadline := time.Now().Add(patience / 2); c.Host().Engine.Stats().Watchers > 0; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.Fatal("the stream is still held")
		}
	}
}

func TestGRPCCutsAClientThatStopsReading(t *testing.T) {
	begin := make(chan struct{})
	c := serve(t, func(s *scripted.Stage) {
		s.Await(begin)
		for range 64 {
			s.Text(strings.Repeat("x", 16<<10))
		}
		s.Hang()
	}, func(cfg *config.Config) { cfg.Timeouts.Stall = time.Second })
	ctx, conn := c.rpc()
	stream, err := agentpb.NewAgentRunClient(conn).Stream(ctx, &agentpb.StreamRequest{RunId: c.start()[1:], Detail: "full"})
	c.must(err)
	_, err = stream.Recv()
	c.must(err)
	close(begin)
	c.awaitNoWatchers()
	for err == nil {
		_, err = stream.Recv()
	}
	if errors.Is(err, io.EOF) {
		t.Error("a cut stream ended with OK")
	}
}

func TestGRPCNoticesAClientThatLeaves(t *testing.T) {
	c := serve(t, (*scripted.Stage).Hang)
	ctx, conn := c.rpc()
	stream, err := agentpb.NewAgentRunClient(conn).Stream(ctx, &agentpb.StreamRequest{RunId: c.start()[1:]})
	c.must(err)
	_, err = stream.Recv()
	c.must(err)
	conn.Close()
	c.awaitNoWatchers()
}

func TestGRPCHealthAndReflection(t *testing.T) {
	c := serve(t, fullTurn)
	ctx, conn := c.rpc()
	info, err := reflection.NewServerReflectionClient(conn).ServerReflectionInfo(ctx)
	c.must(err)
	c.must(info.Send(&reflection.ServerReflectionRequest{MessageRequest: &reflection.ServerReflectionRequest_ListServices{}}))
	services, err := info.Recv()
	c.must(err)
	equal(t, "the service is listed", strings.Contains(fmt.Sprint(services), "agent.v1.AgentRun"), true)

	watch, err := health.NewHealthClient(conn).Watch(ctx, &health.HealthCheckRequest{Service: "agent.v1.AgentRun"})
	c.must(err)
	for _, want := range []string{"SERVING", "NOT_SERVING"} {
		checked, err := health.NewHealthClient(conn).Check(ctx, &health.HealthCheckRequest{})
		c.must(err)
		watched, err := watch.Recv()
		c.must(err)
		equal(t, "health", checked.GetStatus().String()+" "+watched.GetStatus().String(), want+" "+want)
		c.Drain()
	}
}
