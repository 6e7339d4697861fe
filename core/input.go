package core

import (
	"cmp"
	"context"
	"fmt"
	"mime"
	"slices"

	"github.com/dragoman/dragoman/core/event"
)

// maxInput bounds the new messages of one turn.
const maxInput = 1000

// readInput settles what a run is asked, and checks that the agent can take its files.
func (e *Engine) readInput(ctx context.Context, doc *runDoc, session *sessionDoc, settings *Settings, route Route) error {
	if err := e.transcripts.readMessages(ctx, doc, session); err != nil {
		return err
	}
	return settings.checkFiles(doc.Request.Files, route)
}

// readMessages turns [Request.Messages] or [Request.Regenerate] into the turn's input, prompt and files.
func (s *transcriptStore) readMessages(ctx context.Context, doc *runDoc, session *sessionDoc) error {
	request := doc.Request
	if request.Messages == nil && !request.Regenerate {
		return nil
	}
	if request.Mode == ModeAside || request.Mode == ModeBackground || len(request.History) > 0 {
		return refuse(CodeInvalid, "a request with History or a hidden session cannot have Messages or Regenerate")
	}
	load := s.outline
	if request.Messages == nil {
		load = s.whole
	}
	c, err := load(ctx, doc.sessionKey(), session)
	if err != nil {
		return err
	}
	if request.Revision != "" && request.Revision != revisionOf(c.messages) {
		return stale()
	}
	given := request.Messages
	if given == nil {
		last := lastIndex(c.messages, isUsers)
		if last < 0 {
			return refuse(CodeInvalid, "there is no message to send again")
		}
		given = c.messages[last : last+1]
	}
	m := mergeInto(c, &session.Session, given, request.Regenerate)
	if len(m.input) > maxInput {
		return refuse(CodeInvalid, "%d new messages are more than the limit of %d in one turn", len(m.input), maxInput)
	}
	doc.Merge, request.Input, request.Prompt, request.Files = m, m.input, m.prompt, nil
	for i := range m.Imported {
		m.Imported[i].ID = cmp.Or(m.Imported[i].ID, messageID(doc.ID, i-len(m.Imported)))
		m.Imported[i].Files, _ = unpacked(m.Imported[i].Files) // only the new message is worth a refusal
	}
	for i := range m.input {
		if m.input[i].Files, err = unpacked(m.input[i].Files); err != nil {
			return err
		}
		m.input[i].Time, m.input[i].Refused = doc.Created.UnixMilli(), false
		request.Files = append(request.Files, m.input[i].Files...)
	}
	return nil
}

// unpacked returns files with bytes in place of data URLs, and with names. A malformed one stays as it is.
func unpacked(given []event.File) (files []event.File, failure error) {
	for i, file := range given {
		if unpacked, err := file.Unpacked(); err != nil {
			failure = refuse(CodeInvalid, "%v", err)
		} else if file = unpacked; file.Name == "" {
			file.Name = fmt.Sprintf("attachment-%d%s", i+1, extension(file.Mime))
		}
		files = append(files, file)
	}
	return files, failure
}

// extension is one that agents recognise a nameless file by, or empty.
func extension(mimeType string) string {
	if usual, ok := map[string]string{"text/plain": ".txt", "image/jpeg": ".jpg", "audio/mpeg": ".mp3", "audio/wav": ".wav"}[mimeType]; ok {
		return usual
	}
	if known, _ := mime.ExtensionsByType(mimeType); len(known) > 0 { // a bad type has none
		return known[0]
	}
	return ""
}

// input is the messages with which a run's turn begins.
func (d *runDoc) input() []event.Message {
	switch {
	case d.Request == nil:
		return nil
	case len(d.Request.Input) > 0 || d.Merge != nil:
		return d.Request.Input
	}
	return []event.Message{{Role: event.RoleUser, Text: d.Request.Prompt, Files: d.Request.Files, Time: d.Created.UnixMilli()}}
}

// own is a run's input and output as its transcript has them.
func (d *runDoc) own(output []event.Message) []event.Message {
	own := slices.Concat(d.input(), output)
	for i := range own {
		own[i].ID, own[i].Run = cmp.Or(own[i].ID, messageID(d.ID, i)), d.ID
	}
	return own
}

// imported is the earlier messages that a run brings to the conversation.
func (d *runDoc) imported() []event.Message {
	if d.Merge == nil {
		return nil
	}
	return d.Merge.Imported
}
