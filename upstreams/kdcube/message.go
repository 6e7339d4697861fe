package kdcube

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"strings"
	"time"

	"github.com/bytedance/sonic"
	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/kdcube"
	"github.com/dragoman/dragoman/upstreams"
)

const (
	kindRegular = "regular"
	kindSteer   = "steer"
)

// message is something to send, in no generation's form yet.
type message struct {
	kind, text                         string
	conversation, turn, target, bundle string
	files                              []event.File
	extra                              translator.Extra
}

func newMessage(kind, text, conversation, bundle string) *message {
	return &message{kind: kind, text: text, conversation: conversation, turn: "turn_" + uuid.NewString(), bundle: bundle}
}

// address is what both generations of request say about where a message goes.
type address struct {
	Tenant       string          `json:"tenant,omitempty"`
	Project      string          `json:"project,omitempty"`
	Conversation string          `json:"conversation_id,omitempty"`
	Turn         string          `json:"turn_id,omitempty"`
	Bundle       string          `json:"bundle_id,omitempty"`
	Active       string          `json:"active_turn_id,omitempty"`
	Target       string          `json:"target_turn_id,omitempty"`
	History      json.RawMessage `json:"chat_history"`
	Payload      json.RawMessage `json:"payload,omitempty"`
}

// wrappedForm is the request of servers before June 2026.
type wrappedForm struct {
	Message struct {
		address
		Text         string `json:"message"`
		Kind         string `json:"message_kind"`
		Continuation string `json:"continuation_kind"`
		Steer        bool   `json:"steer,omitempty"`
	} `json:"message"`
	Files []fileMeta `json:"attachment_meta"`
}

// eventsForm is the request of later servers.
type eventsForm struct {
	address
	Events []any `json:"external_events"`
}

type fileMeta struct {
	Name  string `json:"filename"`
	Mime  string `json:"mime"`
	Size  int    `json:"size"`
	Index int    `json:"file_index"`
}

type externalEvent struct {
	Type     string  `json:"type"`
	Source   string  `json:"event_source_id"`
	Reactive bool    `json:"reactive"`
	Payload  payload `json:"payload"`
}

type payload struct {
	Mime  string `json:"mime"`
	Event any    `json:"event"`
}

func (p *peer) forms(m *message) (wrapped wrappedForm, events eventsForm) {
	events.address = address{
		Tenant: p.tenant, Project: p.project, Conversation: m.conversation, Turn: m.turn, Bundle: m.bundle,
		Active: m.target, Target: m.target, History: m.extra.History, Payload: m.extra.Payload,
	}
	if events.History == nil {
		events.History = json.RawMessage("[]")
	}
	inner, typ := &wrapped.Message, "event.user.prompt"
	inner.address, inner.Text, inner.Kind, inner.Continuation = events.address, m.text, m.kind, m.kind
	if inner.Steer = m.kind == kindSteer; inner.Steer {
		typ = "event.user.steer"
	}
	for _, other := range m.extra.Events {
		events.Events = append(events.Events, other)
	}
	text := struct {
		Text string `json:"text"`
	}{m.text}
	events.Events = append(events.Events, externalEvent{typ, "chat.message", true, payload{"text/plain", text}})
	wrapped.Files = []fileMeta{}
	for i, file := range m.files {
		meta := fileMeta{cmp.Or(file.Name, "file"), cmp.Or(file.Mime, "application/octet-stream"), len(file.Data), i}
		wrapped.Files = append(wrapped.Files, meta)
		events.Events = append(events.Events, externalEvent{"event.user.attachment.file", "chat.attachment", true, payload{meta.Mime, meta}})
	}
	return wrapped, events
}

var headerText = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\r", " ", "\n", " ")

// body holds both forms, of which each generation of server reads its own.
func (p *peer) body(m *message) (body []byte, contentType string, err error) {
	wrapped, events := p.forms(m)
	both, err := sonic.ConfigStd.Marshal(struct {
		wrappedForm
		eventsForm
	}{wrapped, events})
	if err != nil || len(m.files) == 0 {
		return both, "", err
	}
	// Writes to a buffer do not fail.
	var buffer bytes.Buffer
	form := multipart.NewWriter(&buffer)
	_ = form.WriteField("message", string(both))
	_ = form.WriteField("event_submission", string(both))
	_ = form.WriteField("attachment_meta", string(translators.Get(both, "attachment_meta")))
	for i, meta := range wrapped.Files {
		part, _ := form.CreatePart(textproto.MIMEHeader{
			"Content-Disposition": {fmt.Sprintf(`form-data; name="files"; filename="%s"`, headerText.Replace(meta.Name))},
			"Content-Type":        {headerText.Replace(meta.Mime)},
		})
		_, _ = part.Write(m.files[i].Data)
	}
	_ = form.Close()
	return buffer.Bytes(), form.FormDataContentType(), nil
}

// ack is the agent's reply to a message.
type ack struct {
	Status       string `json:"status"`
	Conversation string `json:"conversation_id"`
	Turn         string `json:"turn_id"`
	Active       string `json:"active_turn_id"`
	Queued       string `json:"queued_turn_id"`
	Continuation bool   `json:"is_continuation"`
	Delivered    bool   `json:"live_owner_detected"`
	Session      string `json:"session_id"`
}

// continues reports whether the message met a busy conversation.
func (a ack) continues() bool {
	return a.Continuation || a.Status == "followup_accepted" || a.Status == "steer_accepted" || a.Status == "external_event_accepted"
}

// withWait adds to a refusal the wait that KDCube states only in the body.
func withWait(err error) error {
	status, ok := errors.AsType[*upstreams.StatusError](err)
	if ok && status.RetryAfter == 0 && (status.Status == http.StatusTooManyRequests || status.Status == http.StatusServiceUnavailable) {
		body := translators.Cleaned(bytes.TrimSpace(status.Body))
		if detail := translators.Get(body, "detail"); translators.IsObject(detail) {
			body = detail
		}
		wait, _ := time.ParseDuration(string(translators.Get(body, "retry_after")) + "s")
		if translators.Says(translators.Get(body, "status"), "draining") {
			wait = max(wait, time.Second)
		}
		status.RetryAfter = max(wait, 0)
	}
	return err
}
