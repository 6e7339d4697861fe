package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

func (r routes) erase(c *downstreams.Call) error {
	var spaces []core.Key
	for _, api := range r.APIs() {
		spaces = append(spaces, api.UserDocuments...)
	}
	sessions, err := r.Engine.Erase(c.Context(), userOf(c), spaces...)
	if r.audit(c, "erase", err); err != nil {
		return err
	}
	return c.JSON(struct {
		Sessions int `json:"sessions"`
	}{sessions})
}

// export sends one session at a time. A failure cuts the response, so that a part does not pass for the whole.
func (r routes) export(c *downstreams.Call) error {
	who := userOf(c)
	sessions, err := r.Engine.Sessions(c.Context(), who)
	if r.audit(c, "export", err); err != nil {
		return err
	}
	body, out := io.Pipe()
	r.Go(func() {
		defer context.AfterFunc(r.Context(), func() { out.CloseWithError(context.Canceled) })()
		var err error
		for i := 0; i < len(sessions) && err == nil; i++ {
			err = r.writeSession(r.Context(), out, who, sessions[i].ID)
		}
		if out.CloseWithError(err); err != nil {
			r.Log.Warn().Str("tenant", who.Tenant).Str("user", who.User).Err(err).Msg("an export was cut short")
		}
	})
	c.OnDone(func() { _ = body.Close() })
	c.SetHeader("Content-Type", "application/x-ndjson")
	c.SetHeader("Content-Disposition", `attachment; filename="conversations.jsonl"`)
	return c.SendFrom(body)
}

type exportedSession struct {
	ID       string                   `json:"id"`
	Title    string                   `json:"title"`
	Agent    string                   `json:"agent"`
	Created  time.Time                `json:"created_at"`
	Updated  time.Time                `json:"updated_at"`
	Messages []event.Message          `json:"messages"`
	Feedback map[string]core.Feedback `json:"feedback,omitempty"`
}

// writeSession writes nothing for a session that has been deleted meanwhile.
func (r routes) writeSession(ctx context.Context, out io.Writer, who core.Principal, id string) error {
	conversation := r.Engine.Conversation(who, id)
	t, err := r.Engine.Transcript(ctx, who, id)
	feedback, feedbackErr := conversation.Feedback(ctx)
	files, filesErr := conversation.FileIDs(ctx)
	if err = cmp.Or(err, feedbackErr, filesErr); core.CodeOf(err) == core.CodeNotFound {
		return nil
	} else if err != nil {
		return err
	}
	messages := append([]event.Message{}, slices.Concat(t.Messages, t.Input)...)
	for i := range messages {
		// The message as a client sent it may hold an agent's private state too.
		messages[i].Provider, messages[i].Raw, messages[i].Dialect, messages[i].Gap = nil, nil, "", ""
	}
	head, err := json.Marshal(exportedSession{id, t.Title, cmp.Or(t.Upstream, t.Agent), t.Created.UTC(), t.Updated.UTC(), messages, feedback})
	if err != nil {
		return err
	}
	// The object stays open for the files, of which only one is in memory at a time.
	if _, err := out.Write(append(head[:len(head)-1], `,"files":[`...)); err != nil {
		return err
	}
	for i, id := range files {
		if err := writeFile(ctx, out, conversation, id, i > 0); err != nil {
			return err
		}
	}
	_, err = io.WriteString(out, "]}\n")
	return err
}

func writeFile(ctx context.Context, out io.Writer, conversation core.Conversation, id string, follows bool) error {
	file, err := conversation.File(ctx, id)
	data, marshalErr := json.Marshal(struct {
		event.File
		Data []byte `json:"data"`
	}{file, file.Data})
	if err = errors.Join(err, marshalErr); err == nil && follows {
		_, err = io.WriteString(out, ",")
	}
	if err == nil {
		_, err = out.Write(data)
	}
	return err
}
