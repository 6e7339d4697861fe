package koder

import (
	"context"

	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/dragoman/dragoman/translators/koder/agentpb"
)

// drainingHealth stops serving when the drain starts. It looks on each call, so that it needs no goroutine.
type drainingHealth struct {
	*health.Server
	draining <-chan struct{}
}

func (s server) mountHealth() {
	h := drainingHealth{health.NewServer(), s.DrainStarted()}
	h.SetServingStatus(agentpb.AgentRun_ServiceDesc.ServiceName, grpc_health_v1.HealthCheckResponse_SERVING)
	grpc_health_v1.RegisterHealthServer(s.GRPC, h)
}

func (h drainingHealth) refresh() {
	select {
	case <-h.draining:
		h.Shutdown()
	default:
	}
}

func (h drainingHealth) Check(ctx context.Context, r *grpc_health_v1.HealthCheckRequest) (*grpc_health_v1.HealthCheckResponse, error) {
	h.refresh()
	return h.Server.Check(ctx, r)
}

func (h drainingHealth) List(ctx context.Context, r *grpc_health_v1.HealthListRequest) (*grpc_health_v1.HealthListResponse, error) {
	h.refresh()
	return h.Server.List(ctx, r)
}

func (h drainingHealth) Watch(r *grpc_health_v1.HealthCheckRequest, stream grpc_health_v1.Health_WatchServer) error {
	h.refresh()
	go func() {
		select {
		case <-h.draining:
			h.Shutdown()
		case <-stream.Context().Done():
		}
	}()
	return h.Server.Watch(r, stream)
}
