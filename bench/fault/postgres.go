//go:build unix

package main

import (
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/dragoman/dragoman/internal/testkit/pgtest"
)

func postgresProcess(server *pgtest.Server, dir string, found *report) *process {
	return &process{
		name: "postgres", log: filepath.Join(dir, "postgres.log"), report: found,
		command: server.Command, ready: server.Ping, forks: true,
		stopSignal: syscall.SIGINT, // after SIGTERM it would wait for its clients
	}
}

// childrenOf finds the processes that PostgreSQL has started, each of which leaves its process group.
func childrenOf(parent int) (ids []int) {
	list, _ := exec.Command("pgrep", "-P", strconv.Itoa(parent)).Output() // it fails if there are none
	for field := range strings.FieldsSeq(string(list)) {
		if id, err := strconv.Atoi(field); err == nil {
			ids = append(ids, id)
		}
	}
	return ids
}
