package hermes

import (
	"bytes"
	"fmt"
	"html/template"
	"math"
	"net/http"
	"slices"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	translator "github.com/dragoman/dragoman/translators/hermes"
)

// withPending is a conversation with the messages that began its active run.
func withPending(stored *core.Outline) *translator.Conversation {
	return translator.NewConversation(append(slices.Clip(stored.Messages), stored.Input...))
}

// rawFile sends a download, even if the query asks for the file inline.
func (r *routes) rawFile(c *downstreams.Call) error {
	stored, err := r.outline(c, c.Query("session_id"))
	if err != nil {
		return err
	}
	label := c.Query("path")
	file, err := r.openFile(c, stored, label)
	if err != nil {
		return err
	}
	file.Name = label
	return c.Download(file)
}

func (r *routes) openFile(c *downstreams.Call, stored *core.Outline, label string) (event.File, error) {
	at, file, sent := withPending(stored).File(label)
	if !sent {
		return r.unsentUpload(c, stored, label)
	}
	if pending := at - len(stored.Messages); pending >= 0 {
		return c.OpenFile(stored.Session, stored.Active, stored.Input[pending].Files[file])
	}
	messages, err := stored.Whole(c.Context(), at, at+1)
	if err != nil {
		return event.File{}, err
	}
	return c.OpenFile(stored.Session, messages[0].Run, messages[0].Files[file])
}

// unsentUpload finds an upload that no message has yet: the page shows a message before it sends it.
func (r *routes) unsentUpload(c *downstreams.Call, stored *core.Outline, name string) (event.File, error) {
	conversation := r.Engine.Conversation(c.Who.Principal, stored.ID)
	ids, err := conversation.FileIDs(c.Context())
	if err != nil {
		return event.File{}, err
	}
	for _, id := range slices.Backward(ids[max(0, len(ids)-maxAttachments):]) {
		if file, err := conversation.File(c.Context(), id); err != nil || file.Name == name {
			return file, err
		}
	}
	return event.File{}, downstreams.Refuse(http.StatusNotFound, "File not found")
}

func (r *routes) export(c *downstreams.Call) error {
	stored, err := r.outline(c, c.Query("session_id"))
	if err != nil {
		return err
	}
	whole, err := r.withRows(c, stored, math.MaxInt, 0)
	if err != nil {
		return err
	}
	file := event.File{Name: "hermes-" + stored.ID + ".json", Mime: "application/json"}
	if c.Query("format") == "html" {
		var page bytes.Buffer
		err = exportPage.Execute(&page, whole)
		file = event.File{Name: "hermes-" + stored.ID + ".html", Mime: "text/html", Data: page.Bytes()}
	} else {
		file.Data, err = sonic.Marshal(whole)
	}
	if err != nil {
		return fmt.Errorf("exporting a session: %w", err)
	}
	return c.Download(file)
}

var exportPage = template.Must(template.New("").Parse(`<!doctype html>
<meta charset="utf-8">
<title>{{.Title}}</title>
<style>body { font: 1rem/1.5 sans-serif; max-width: 48rem; margin: auto } p { white-space: pre-wrap }</style>
<h1>{{.Title}}</h1>
{{range .Messages}}<h2>{{.Role}}</h2>
<p>{{.Content}}</p>
{{range .Calls}}<p><code>{{.Function.Name}} {{.Function.Arguments}}</code></p>
{{end}}{{range .Attachments}}<p>Attachment: {{.}}</p>
{{end}}{{end}}`))
