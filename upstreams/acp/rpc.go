package acp

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/translators"
)

// message is a JSON-RPC request, notification or reply.
type message struct {
	Version string          `json:"jsonrpc"`
	ID      json.RawMessage `json:"id,omitempty"`
	Method  string          `json:"method,omitempty"`
	Params  any             `json:"params,omitempty"`
	Result  any             `json:"result,omitempty"`
	Error   *rpcError       `json:"error,omitempty"`
}

type rpcError struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

func (e *rpcError) Error() string { return e.Message }

const codeNoMethod = -32601

func (a *agent) send(m message) error {
	m.Version = "2.0"
	line, err := sonic.ConfigStd.Marshal(m)
	if err != nil {
		return err
	}
	return a.write(line)
}

// request sends a request, whose reply the reading goroutine passes to onReply.
func (a *agent) request(method string, params any, onReply func(line []byte)) error {
	a.mu.Lock()
	a.lastID++
	id := strconv.Itoa(a.lastID)
	a.pending[id] = onReply
	a.mu.Unlock()
	return a.send(message{ID: json.RawMessage(id), Method: method, Params: params})
}

// call returns a request's result. The agent's refusal wraps an *rpcError.
func (a *agent) call(ctx context.Context, method string, params any) ([]byte, error) {
	replies := make(chan []byte, 1)
	// A failed write stops the program, which the wait below reports.
	_ = a.request(method, params, func(line []byte) { replies <- append([]byte(nil), line...) })
	select {
	case reply := <-replies:
		refusal := translators.Get(reply, "error")
		if translators.IsNull(refusal) {
			return translators.Get(reply, "result"), nil
		}
		said := strings.TrimSuffix(text(refusal, "message")+": "+text(refusal, "data", "details"), ": ")
		failure := a.failure(fmt.Sprintf("it refused %s: %s", method, said))
		failure.Cause = fmt.Errorf("%w; %w", &rpcError{Message: "code " + text(refusal, "code")}, failure.Cause)
		return nil, failure
	case <-a.exited:
		return nil, a.exitFailure()
	case <-ctx.Done():
		return nil, a.failure("it did not answer " + method + " in time")
	}
}

func text(value []byte, path ...string) string {
	return translators.Text(translators.Get(value, path...))
}

func isReply(line []byte) bool { return translators.Get(line, "method") == nil }
