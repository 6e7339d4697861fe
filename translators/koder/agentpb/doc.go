// Package agentpb is the gRPC form of the Koder stream: the code generated from
// proto/agent/v1/agent.proto, and the conversion of its events from and to JSON.
package agentpb

//go:generate go run github.com/bufbuild/buf/cmd/buf@v1.75.0 generate --timeout 0 --template ../../../proto/buf.gen.yaml ../../../proto
