package hermes

import (
	"cmp"
	"mime"
	"path"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
)

const (
	maxAttachments = 20
	// uploads starts the path of an upload, which goes on with its id and its name. It is no place on any disk.
	uploads     = "/uploads/"
	unknownType = "application/octet-stream"
)

func (r *routes) upload(c *downstreams.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	session, file, err := readUpload(c.Header("Content-Type"), body)
	switch {
	case err != nil:
		return downstreams.Invalid("the upload is not a whole multipart form")
	case file.Name == "":
		return downstreams.Invalid("No file field in request")
	}
	stored, err := r.outline(c, session)
	if err != nil {
		return err
	}
	file.Name = withPending(stored).FreeLabel(file.Name) // the page asks for a file by this name
	if file, err = r.Engine.Upload(c.Context(), c.Who.Principal, session, file); err != nil {
		return err
	}
	return c.JSON(struct {
		Filename string `json:"filename"`
		Path     string `json:"path"`
		Size     int    `json:"size"`
		Mime     string `json:"mime"`
		IsImage  bool   `json:"is_image"`
	}{file.Name, uploads + file.ID + "/" + file.Name, file.Size, file.Mime, strings.HasPrefix(file.Mime, "image/")})
}

func readUpload(contentType string, body []byte) (session string, file event.File, err error) {
	parts, err := downstreams.ReadForm(contentType, body)
	for _, part := range parts {
		switch part.Name {
		case "session_id":
			session = string(part.Data)
		case "file":
			name := strings.ToValidUTF8(part.FileName, "_")
			file = event.File{Name: name, Mime: typeOf(name, part.Type), Data: part.Data}
		}
	}
	return session, file, err
}

func typeOf(name, declared string) string {
	if mediaType, _, err := mime.ParseMediaType(declared); err == nil && mediaType != unknownType {
		return mediaType
	}
	guessed, _, _ := strings.Cut(mime.TypeByExtension(path.Ext(name)), ";")
	return cmp.Or(guessed, unknownType)
}

// attachment is the path of an upload. Clients send it in an object, and older ones bare.
type attachment string

func (a *attachment) UnmarshalJSON(data []byte) error {
	var object struct {
		Path string `json:"path"`
	}
	var target any = &object
	if translators.IsString(data) {
		target = &object.Path
	}
	err := sonic.Unmarshal(data, target)
	*a = attachment(object.Path)
	return err
}

// uploaded turns paths into references. The engine refuses one that is another session's.
func uploaded(attachments []attachment) (files []event.File, err error) {
	if len(attachments) > maxAttachments {
		return nil, downstreams.Invalid("%d attachments are more than the limit of %d", len(attachments), maxAttachments)
	}
	for i, attached := range attachments {
		rest, ours := strings.CutPrefix(string(attached), uploads)
		id, _, _ := strings.Cut(rest, "/")
		if !ours || id == "" {
			return nil, downstreams.Invalid("attachment %d was not uploaded to this session; give the path from /api/upload", i+1)
		}
		files = append(files, event.File{ID: id})
	}
	return files, nil
}

// withoutFileNote removes the paths that clients add to a message, which no agent could open.
func withoutFileNote(message string) string {
	if i := strings.LastIndex(message, "\n\n[Attached files: "+uploads); i > 0 && strings.HasSuffix(message, "]") {
		return message[:i]
	}
	return message
}
