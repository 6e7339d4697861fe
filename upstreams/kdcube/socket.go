package kdcube

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/kdcube"
	"github.com/dragoman/dragoman/upstreams"
)

func (p *peer) dialSocket(ctx context.Context) (upstreams.Source, error) {
	header := p.Client.Header(p.caller)
	token, isBearer := strings.CutPrefix(header.Get("Authorization"), "Bearer ")
	if !isBearer {
		token = ""
	}
	auth := struct {
		Session string `json:"user_session_id,omitempty"`
		Tenant  string `json:"tenant,omitempty"`
		Project string `json:"project,omitempty"`
		Token   string `json:"bearer_token,omitempty"`
		IDToken string `json:"id_token,omitempty"`
	}{p.session, p.tenant, p.project, token, header.Get("X-ID-Token")}
	return upstreams.DialSocketIO(ctx, p.Client, upstreams.SocketIOOptions{Auth: auth, Caller: p.caller})
}

// sendOnSocket tries the form that last worked, and then the other. No body suits both
// generations here, but each refuses the other's without starting anything.
func (p *peer) sendOnSocket(ctx context.Context, c *connection, m *message) (ack, error) {
	asEvents := p.wantsEvents.Load()
	raw, err := p.emit(ctx, c, m, asEvents)
	if err == nil && refusesForm(raw, asEvents) {
		asEvents = !asEvents
		raw, err = p.emit(ctx, c, m, asEvents)
	}
	if err != nil {
		return ack{}, err
	}
	reply, err := readAck(raw)
	if err == nil {
		p.wantsEvents.Store(asEvents)
	}
	return reply, err
}

func refusesForm(raw []byte, asEvents bool) bool {
	if !refuses(raw) {
		return false
	}
	cause := translators.Get(raw, "error_type")
	if asEvents {
		return statusOf(raw) == http.StatusBadRequest
	}
	return translators.Says(cause, "invalid_chat_message_payload") || translators.Says(cause, "missing_external_events")
}

func (p *peer) emit(ctx context.Context, c *connection, m *message, asEvents bool) ([]byte, error) {
	wrapped, events := p.forms(m)
	args := []any{wrapped}
	if asEvents {
		args[0] = events
	}
	for _, file := range m.files {
		args = append(args, upstreams.SocketIOBinary(file.Data))
	}
	replies := make(chan []byte, 1)
	if err := c.source.(*upstreams.SocketIO).Emit("chat_message", func(all [][]byte) { replies <- append(all, nil)[0] }, args...); err != nil {
		return nil, err
	}
	select {
	case raw := <-replies:
		return raw, nil
	case <-c.life.Done():
		if len(replies) > 0 {
			return <-replies, nil
		}
		return nil, fmt.Errorf("%w before it acknowledged the message", upstreams.ErrCut)
	case <-ctx.Done():
		return nil, fmt.Errorf("it did not acknowledge the message: %w", ctx.Err())
	}
}

func refuses(raw []byte) bool { return string(translators.Get(raw, "ok")) == "false" }

// statusOf reads a refusal's status, which is a number or a string.
func statusOf(raw []byte) int {
	if status, err := strconv.Atoi(translators.Text(translators.Get(raw, "status"))); err == nil {
		return status
	}
	if translators.Says(translators.Get(raw, "status"), "draining") {
		return http.StatusServiceUnavailable
	}
	return http.StatusBadRequest
}

const maxCause = 300

func readAck(raw []byte) (reply ack, err error) {
	if !translators.IsObject(raw) {
		return reply, errors.New("it failed to take the message, and gave no reason")
	}
	if refuses(raw) {
		cause := strings.Join(strings.Fields(translators.Text(translators.Get(translator.Scrub(raw), "error"))), " ")
		return reply, &upstreams.StatusError{Status: statusOf(raw), Body: raw, Cause: strings.ToValidUTF8(cause[:min(len(cause), maxCause)], "")}
	}
	if sonic.Unmarshal(raw, &reply) != nil {
		return reply, upstreams.ErrBadReply
	}
	return reply, nil
}
