package socketio

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/dragoman/dragoman/internal/transport/readbuf"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// goodbyeTime bounds the request by which a polling client says that it leaves.
const goodbyeTime = time.Second

// poller is a client's long-polling transport.
type poller struct {
	ctx        context.Context
	agent      *remote.Client
	request    remote.Request
	beforeRead func()

	response *remote.Response // the poll being read, or nil
	ended    bool
	meter    *readbuf.Meter
	input    readbuf.Buffer

	posting sync.Mutex // servers end a session whose POSTs overlap
}

func (p *poller) BeforeRead(hook func()) { p.beforeRead = hook }

func (p *poller) wait() {
	if p.beforeRead != nil {
		p.beforeRead()
	}
}

// Read returns the next packet. A response may hold many, so the size limit applies to each.
func (p *poller) Read() (data []byte, binary bool, err error) {
	if p.ended { // only now, since its last packet counted against the budget
		_ = p.response.Close()
		p.response, p.ended, p.input = nil, false, readbuf.Buffer{}
	}
	if p.response == nil {
		if err := p.poll(); err != nil {
			return nil, false, err
		}
	}
	for searched := 0; ; {
		held := p.input.Bytes()
		size := len(held)
		if i := bytes.IndexByte(held[searched:], separator); i >= 0 {
			size = searched + i
		}
		if size > p.agent.EventSize() {
			return nil, false, &sse.TooLargeError{Limit: p.agent.EventSize()}
		}
		if size < len(held) {
			p.input.Discard(size + 1)
			p.meter.EndFrame()
			return fromPolling(held[:size])
		}
		searched = size
		if err := p.input.Fill(p.meter); errors.Is(err, io.EOF) {
			p.ended = true
			return fromPolling(p.input.Bytes())
		} else if err != nil {
			return nil, false, err
		}
	}
}

func (p *poller) poll() error {
	p.wait()
	response, err := p.agent.Open(p.ctx, p.request)
	if err == nil {
		if err = response.Err(); err != nil {
			_ = response.Close()
		}
	}
	if err != nil {
		return p.cut(err)
	}
	response.BeforeRead(p.wait)
	p.response, p.meter = response, remote.Metered(response)
	return nil
}

// cut marks a failed request as the loss of the session, if there was one.
func (p *poller) cut(err error) error {
	if !p.request.Query.Has("sid") {
		return err
	}
	if errors.Is(err, remote.ErrUnreachable) {
		return fmt.Errorf("%w: %s", remote.ErrCut, err.Error()) // Not wrapped: earlier packets did arrive.
	}
	return fmt.Errorf("%w: %w", remote.ErrCut, err)
}

func (p *poller) WriteText(data []byte) error {
	p.posting.Lock()
	defer p.posting.Unlock()
	return p.post(p.ctx, data)
}

func (p *poller) WriteBinary(data []byte) error { return p.WriteText(appendBase64(nil, data)) }

func (p *poller) post(ctx context.Context, body []byte) error {
	request := p.request
	request.Body, request.ContentType = body, "text/plain;charset=UTF-8"
	if err := p.agent.Call(ctx, request, nil); err != nil {
		return p.cut(err)
	}
	return nil
}

// Close says goodbye, unless a POST is under way. The context ends the rest.
func (p *poller) Close() error {
	if !p.request.Query.Has("sid") || !p.posting.TryLock() {
		return nil
	}
	defer p.posting.Unlock()
	ctx, cancel := context.WithTimeout(p.ctx, goodbyeTime)
	defer cancel()
	return p.post(ctx, []byte{engineClose})
}
