//go:build unix

package main

import (
	"fmt"
	"os"

	"github.com/nats-io/nats-server/v2/server"
)

// natsVariable names a config file, and turns this program into a NATS node.
const natsVariable = "FAULT_NATS_CONFIG"

const natsConfig = `server_name: %s
listen: %s
http: %s
cluster { name: fault, listen: %s, routes: [nats://%s, nats://%s, nats://%s] }
`

func serveNATSIfAsked() {
	path := os.Getenv(natsVariable)
	if path == "" {
		return
	}
	if err := serveNATS(path); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func serveNATS(path string) error {
	config, err := server.ProcessConfigFile(path)
	if err != nil {
		return err
	}
	node, err := server.NewServer(config)
	if err != nil {
		return err
	}
	node.ConfigureLogger()
	node.Start()
	node.WaitForShutdown()
	return nil
}
