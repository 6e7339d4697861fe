package main

import (
	"context"
	"io"
	"net"

	"github.com/dragoman/dragoman/internal/base/scratch"
	"github.com/dragoman/dragoman/internal/transport/rawio"
)

var relayBuffers scratch.Pool[[16 << 10]byte]

// serveRelay copies bytes as dragoman does, and neither parses nor stores
// them. Its cost is the part of dragoman's that no faster translation can save.
func serveRelay(ctx context.Context, listen, agent string) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", listen)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	for {
		client, err := listener.Accept()
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		go relayConnection(ctx, rawio.Wrap(client), agent)
	}
}

func relayConnection(ctx context.Context, client net.Conn, address string) {
	defer client.Close()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return
	}
	agent := rawio.Wrap(conn)
	go func() {
		defer agent.Close()
		_, _ = io.Copy(struct{ io.Writer }{agent}, struct{ io.Reader }{client}) // the structs hide splice
	}()
	rawio.Serve(agent, func() bool {
		buffer := relayBuffers.Take()
		defer relayBuffers.Give(buffer)
		for {
			n, err := agent.Read(buffer[:])
			if err != nil {
				return rawio.IsLater(err)
			}
			if _, err := client.Write(buffer[:n]); err != nil {
				return false
			}
		}
	})
}
