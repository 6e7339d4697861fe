package acp

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

// block is one part of a prompt.
type block struct {
	Type     string    `json:"type"`
	Text     string    `json:"text,omitempty"`
	Name     string    `json:"name,omitempty"`
	URI      string    `json:"uri,omitempty"`
	Mime     string    `json:"mimeType,omitempty"`
	Data     []byte    `json:"data,omitempty"`
	Resource *resource `json:"resource,omitempty"`
}

type resource struct {
	URI  string  `json:"uri"`
	Mime string  `json:"mimeType,omitempty"`
	Text *string `json:"text,omitempty"`
	Blob []byte  `json:"blob,omitempty"`
}

// blocks gives each file in the best form that the agent takes.
func (a *agent) blocks(words string, files []event.File) ([]block, error) {
	all := []block{{Type: "text", Text: cmp.Or(words, " ")}}
	for _, file := range files {
		name := cmp.Or(file.Name, "attachment")
		class, _, _ := strings.Cut(file.Mime, "/")
		switch isText := utf8.Valid(file.Data); {
		case file.URL != "":
			all = append(all, block{Type: "resource_link", Name: name, URI: file.URL, Mime: file.Mime})
		case (class == "image" || class == "audio") && a.can("promptCapabilities", class):
			all = append(all, block{Type: class, Mime: file.Mime, Data: file.Data})
		case a.can("promptCapabilities", "embeddedContext"):
			embedded := &resource{URI: "attachment:///" + url.PathEscape(name), Mime: file.Mime, Blob: file.Data}
			if isText {
				embedded.Text, embedded.Blob = new(string(file.Data)), nil
			}
			all = append(all, block{Type: "resource", Resource: embedded})
		case isText:
			all = append(all, block{Type: "text", Text: fmt.Sprintf("The attachment %q:\n\n%s", name, file.Data)})
		default:
			return nil, &core.Failure{Kind: core.FailureRefused, Code: string(core.CodeUnsupported), Message: fmt.Sprintf("it cannot take the attachment %q", name)}
		}
	}
	return all, nil
}
