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

type socket struct {
	*upstreams.SocketIO
	peer *peer
}

func (p *peer) dialSocket(ctx context.Context) (channel, error) {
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
	client, err := upstreams.DialSocketIO(ctx, p.Client, upstreams.SocketIOOptions{Auth: auth, Caller: p.caller})
	if err != nil {
		return nil, err
	}
	return &socket{client, p}, nil
}

// send tries the form that last worked, and then the other. No body suits both
// generations here, but each refuses the other's without starting anything.
func (s *socket) send(ctx context.Context, m *message, read bool) (ack, error) {
	asEvents := s.peer.wantsEvents.Load()
	raw, err := s.emit(ctx, m, asEvents, read)
	if err == nil && refusesForm(raw, asEvents) {
		asEvents = !asEvents
		raw, err = s.emit(ctx, m, asEvents, read)
	}
	if err != nil {
		return ack{}, err
	}
	reply, err := readAck(raw)
	if err == nil {
		s.peer.wantsEvents.Store(asEvents)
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

func (s *socket) emit(ctx context.Context, m *message, asEvents, read bool) ([]byte, error) {
	wrapped, events := s.peer.forms(m)
	args := []any{wrapped}
	if asEvents {
		args[0] = events
	}
	for _, file := range m.files {
		args = append(args, upstreams.SocketIOBinary(file.Data))
	}
	if read {
		return s.Call(ctx, "chat_message", args...)
	}
	replies := make(chan []byte, 1)
	if err := s.Emit("chat_message", func(all [][]byte) { replies <- append(all, nil)[0] }, args...); err != nil {
		return nil, err
	}
	select {
	case raw := <-replies:
		return raw, nil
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
