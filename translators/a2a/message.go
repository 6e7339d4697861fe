package a2a

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

// Message is a user's message in either version.
type Message struct {
	Kind     string          `json:"kind,omitempty"`
	ID       string          `json:"messageId"`
	Role     string          `json:"role"`
	Context  string          `json:"contextId,omitempty"`
	Task     string          `json:"taskId,omitempty"`
	Parts    []Part          `json:"parts"`
	Metadata json.RawMessage `json:"metadata,omitempty"`
}

// Part is text, data or a file. Kind and File are of 0.3, and the last four of 1.0.
type Part struct {
	Kind string          `json:"kind,omitempty"`
	Text *string         `json:"text,omitempty"`
	Data json.RawMessage `json:"data,omitempty"`
	File *oldFile        `json:"file,omitempty"`

	Raw       *string `json:"raw,omitempty"`
	URL       string  `json:"url,omitempty"`
	Filename  string  `json:"filename,omitempty"`
	MediaType string  `json:"mediaType,omitempty"`
}

type oldFile struct {
	Bytes *string `json:"bytes,omitempty"`
	URI   string  `json:"uri,omitempty"`
	Name  string  `json:"name,omitempty"`
	Mime  string  `json:"mimeType,omitempty"`
}

// NewMessage returns a user's message with no parts yet.
func (v Version) NewMessage(id string) Message {
	if v == V03 {
		return Message{Kind: "message", ID: id, Role: "user"}
	}
	return Message{ID: id, Role: "ROLE_USER"}
}

func (v Version) kind(name string) string {
	if v == V03 {
		return name
	}
	return ""
}

// TextPart returns a part of text.
func (v Version) TextPart(text string) Part { return Part{Kind: v.kind("text"), Text: &text} }

// DataPart returns a part of JSON, which in 0.3 must be an object.
func (v Version) DataPart(data []byte) Part {
	if v == V03 && data[0] != '{' {
		data = []byte(`{"value":` + string(data) + "}")
	}
	return Part{Kind: v.kind("data"), Data: data}
}

// FilePart returns a part with a file's bytes, or else its URL.
func (v Version) FilePart(file event.File) Part {
	var content *string
	if file.URL == "" || len(file.Data) > 0 {
		content, file.URL = new(base64.StdEncoding.EncodeToString(file.Data)), ""
	}
	if v == V03 {
		return Part{Kind: "file", File: &oldFile{content, file.URL, file.Name, file.Mime}}
	}
	return Part{Raw: content, URL: file.URL, Filename: file.Name, MediaType: file.Mime}
}

// Attachment reads a part that is neither text nor data.
func (p Part) Attachment() (file event.File, err error) {
	given := cmp.Or(p.File, &oldFile{p.Raw, p.URL, p.Filename, p.MediaType})
	file = event.File{Name: given.Name, Mime: given.Mime}
	if given.Bytes == nil {
		if file.URL = given.URI; file.URL == "" {
			return file, errors.New("it has no text, data or file")
		}
		return file, nil
	}
	encoding := base64.RawStdEncoding
	if strings.ContainsAny(*given.Bytes, "-_") { // the JSON of protobuf allows both alphabets
		encoding = base64.RawURLEncoding
	}
	if file.Data, err = encoding.DecodeString(strings.TrimRight(*given.Bytes, "=\r\n")); err != nil {
		return file, errors.New("its bytes are not base64")
	}
	return file, nil
}

// Extra is what passes from an A2A client to an A2A agent beside a message's text and files.
type Extra struct {
	ID       string            `json:"id,omitempty"`
	Data     []json.RawMessage `json:"data,omitempty"`
	Metadata json.RawMessage   `json:"metadata,omitempty"`
}

// DataText is the data parts as the end of a prompt has them, for agents that take only text.
func (x Extra) DataText() string {
	texts := make([]string, len(x.Data))
	for i, data := range x.Data {
		texts[i] = string(data)
	}
	return strings.Join(texts, "\n\n")
}

// AnswerPart is the data with which one dragoman answers a prompt of another.
type AnswerPart struct {
	// Name is [AnswerName].
	Name  string `json:"name"`
	Value struct {
		ID       string          `json:"id"`
		Approved bool            `json:"approved"`
		Text     string          `json:"text,omitempty"`
		Choice   string          `json:"choice,omitempty"`
		Value    json.RawMessage `json:"value,omitempty"`
	} `json:"value"`
}

// AnswerName tells an [AnswerPart] from other data.
const AnswerName = "dragoman.answer"
