package acp_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/upstreams"
)

const addressVariable = "FAKE_AGENT"

// With addressVariable set, the test binary is the agent's program: it joins its pipes to a fake in the test's process.
func TestMain(m *testing.M) {
	address := os.Getenv(addressVariable)
	if address == "" {
		leaks.Main(m)
	}
	conn, err := net.Dial("tcp", address)
	if err != nil {
		panic(err)
	}
	cwd, _ := os.Getwd()
	_ = json.NewEncoder(conn).Encode(identity{cwd, os.Environ()})
	go func() { _, _ = io.Copy(conn, os.Stdin) }()
	_, _ = io.Copy(os.Stdout, conn)
	fmt.Fprintln(os.Stderr, "out of memory")
	os.Exit(3)
}

type identity struct {
	Cwd string
	Env []string
}

// program is one process of the fake.
type program struct {
	identity
	conn net.Conn
	// gone is closed when the process has exited.
	gone    chan struct{}
	replies chan string
}

func (p *program) send(format string, args ...any) {
	fmt.Fprintf(p.conn, `{"jsonrpc":"2.0",`+format+"}\n", args...)
}

type turn struct {
	*program
	ctx              context.Context
	session, message string
}

func (t turn) say(text string) {
	quoted, _ := json.Marshal(text)
	t.send(`"method":"session/update","params":{"sessionId":%q,"update":{"sessionUpdate":"agent_message_chunk","content":{"type":"text","text":%s}}}`, t.session, quoted)
}

const endTurn = `"result":{"stopReason":"end_turn"}`

type fake struct {
	capabilities string
	// play returns the members of the reply to a prompt.
	play     func(turn) string
	started  chan *program
	sessions atomic.Int64
	loads    atomic.Int64
}

func (f *fake) start(t *testing.T) upstreams.Config {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	f.started = make(chan *program, 16)
	var serving sync.WaitGroup
	t.Cleanup(func() { listener.Close(); serving.Wait() })
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			serving.Go(func() { f.serve(&program{conn: conn, gone: make(chan struct{}), replies: make(chan string, 4)}) })
		}
	})
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	return upstreams.Config{Name: "coder", Dialect: "acp", Command: []string{self}, Env: map[string]string{addressVariable: listener.Addr().String()}}
}

func (f *fake) serve(p *program) {
	defer close(p.gone)
	defer p.conn.Close()
	ctx, exit := context.WithCancel(context.Background())
	defer exit()
	lines := json.NewDecoder(bufio.NewReader(p.conn))
	if lines.Decode(&p.identity) != nil {
		return
	}
	f.started <- p
	cancels := map[string]func(){}
	for {
		var m struct {
			ID, Result, Error json.RawMessage
			Method            string
			Params            struct {
				SessionID string
				Prompt    []struct{ Text string }
			}
		}
		if lines.Decode(&m) != nil {
			return
		}
		t := turn{program: p, session: m.Params.SessionID}
		switch m.Method {
		case "":
			p.replies <- string(m.Result) + string(m.Error)
		case "initialize":
			p.send(`"id":%s,"result":{"protocolVersion":1,"agentCapabilities":{%s}}`, m.ID, f.capabilities)
		case "session/new":
			p.send(`"id":%s,"result":{"sessionId":"s%d"}`, m.ID, f.sessions.Add(1))
		case "session/load":
			f.loads.Add(1)
			t.say("A REPLAY")
			p.send(`"id":%s,"result":{}`, m.ID)
		case "session/cancel":
			cancels[t.session]()
		case "session/prompt":
			var parts []string
			for _, part := range m.Params.Prompt {
				parts = append(parts, part.Text)
			}
			t.message = strings.Join(parts, "|")
			t.ctx, cancels[t.session] = context.WithCancel(ctx)
			go func() { p.send(`"id":%s,%s`, m.ID, f.play(t)) }()
		}
	}
}
