package event

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"mime"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// The roles of messages. A client's own history may hold others.
const (
	RoleUser      = "user"
	RoleAssistant = "assistant"
	RoleTool      = "tool"
	RoleSystem    = "system"
	RoleDeveloper = "developer"
	// RoleError is the failure with which a run ended. It is for users, and no agent gets it.
	RoleError = "error"
)

// Message is one entry of a session's transcript.
type Message struct {
	ID        string `json:"id,omitempty"`
	Role      string `json:"role"`
	Text      string `json:"text,omitempty"`
	Reasoning string `json:"reasoning,omitempty"`
	// Gap is the line breaks that set Text apart within its turn.
	Gap   string `json:"gap,omitempty"`
	Calls []Call `json:"calls,omitempty"`
	// CallID and Failed belong to a tool message, whose Text is the result.
	CallID string `json:"call_id,omitempty"`
	Failed bool   `json:"failed,omitempty"`
	Files  []File `json:"files,omitempty"`
	// Time is in Unix milliseconds.
	Time int64 `json:"time,omitempty"`
	// Partial marks text that a cancel, an error or a limit cut short.
	Partial bool `json:"partial,omitempty"`
	// Run is the run that the message belongs to. It is empty for history that a client brought along.
	Run string `json:"run,omitempty"`
	// Code is the code of an error.
	Code string `json:"code,omitempty"`
	// Refused marks a message that an agent refused for good. No agent gets it again.
	Refused bool `json:"refused,omitempty"`
	// Citations and Followups are the items of those events, on the last message of their run.
	Citations json.RawMessage `json:"citations,omitempty"`
	Followups json.RawMessage `json:"followups,omitempty"`
	// Raw is the message as a client sent it, for an agent of the same Dialect.
	Raw     json.RawMessage `json:"raw,omitempty"`
	Dialect string          `json:"dialect,omitempty"`
	// Provider is what the agent that wrote the message needs back with it. Read it with [Message.StateFor].
	Provider []ProviderState `json:"provider,omitempty"`
}

// Call is a tool call in a [Message]. Args is JSON text.
type Call struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	Args string `json:"args,omitempty"`
}

// File is an attachment: bytes that the proxy stores under ID, or only a URL.
type File struct {
	ID   string `json:"id,omitempty"`
	Name string `json:"name,omitempty"`
	Mime string `json:"mime,omitempty"`
	Size int    `json:"size,omitempty"`
	URL  string `json:"url,omitempty"`
	// Item is set on a file that an agent made: its entry in the [Files] event.
	Item json.RawMessage `json:"item,omitempty"`
	// Data is set on the way in from a client and on the way out to an agent.
	Data []byte `json:"-"`
}

// FileOf is the file that an item of a [Files] event describes. It keeps the item.
func FileOf(item []byte) File {
	text := func(name string) string { return jsonscan.Text(jsonscan.Get(item, name)) }
	return File{Name: text("filename"), Mime: text("mime"), URL: text("hosted_uri"), Item: item}
}

// DisplayName is the file's name, or else one made from its URL or its type.
func (f File) DisplayName() string {
	if f.Name != "" {
		return f.Name
	}
	if link, err := url.Parse(f.URL); err == nil && strings.Trim(link.Path, "/") != "" {
		return path.Base(link.Path)
	}
	mediaType, _, _ := strings.Cut(f.Mime, ";")
	if kind, format, _ := strings.Cut(mediaType, "/"); format != "" && (kind == "image" || kind == "audio" || kind == "video" || format == "pdf") {
		format, _, _ = strings.Cut(format, "+")
		return "file." + format
	}
	return "file"
}

// Unpacked returns the file with bytes in place of a data URL, and fills in its type where it can.
func (f File) Unpacked() (File, error) {
	if rest, inline := strings.CutPrefix(f.URL, "data:"); inline {
		head, content, found := strings.Cut(rest, ",")
		var err error
		if strings.HasSuffix(head, ";base64") {
			f.Data, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(content, "=\r\n"))
		} else {
			content, err = url.PathUnescape(content)
			f.Data = []byte(content)
		}
		if !found || err != nil {
			return f, errors.New("an attachment's data URL is malformed")
		}
		f.URL, f.Mime = "", cmp.Or(f.Mime, strings.TrimSuffix(head, ";base64"))
	}
	if f.Mime == "" || f.Mime == "application/octet-stream" {
		address, _, _ := strings.Cut(f.URL, "?")
		f.Mime = mime.TypeByExtension(path.Ext(cmp.Or(f.Name, address)))
	}
	if f.Mime == "" && len(f.Data) > 0 {
		f.Mime = http.DetectContentType(f.Data)
	}
	f.Mime, _, _ = strings.Cut(strings.ToLower(f.Mime), ";")
	return f, nil
}

// DataURL holds the file's bytes.
func (f File) DataURL() string {
	return "data:" + cmp.Or(f.Mime, "application/octet-stream") + ";base64," + base64.StdEncoding.EncodeToString(f.Data)
}
