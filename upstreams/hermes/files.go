package hermes

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"mime"
	"mime/multipart"
	"net/textproto"
	"strconv"
	"strings"
	"unicode"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/upstreams"
)

// maxAttachments is how many a server takes. It drops the rest without a word.
const maxAttachments = 20

type attachment struct {
	Name    string `json:"name"`
	Path    string `json:"path"`
	Mime    string `json:"mime"`
	Size    int    `json:"size"`
	IsImage bool   `json:"is_image"`
}

// upload sends the files that the server does not have yet.
func (l *link) upload(ctx context.Context, ready *preparation) error {
	if len(l.turn.Files) > maxAttachments {
		return fmt.Errorf("it takes at most %d attachments", maxAttachments)
	}
	for i := len(ready.uploads); i < len(l.turn.Files); i++ {
		file := l.turn.Files[i]
		file.Name = fileName(file, i)
		request, err := uploadRequest(l.Handle().Session, file)
		var reply struct {
			Filename string `json:"filename"`
			attachment
		}
		if err == nil {
			err = l.logins.call(ctx, l.turn, request, &reply)
		}
		if err == nil && reply.Path == "" {
			err = errors.New("its reply has no path")
		}
		if err != nil {
			return fmt.Errorf("uploading attachment %d: %w", i+1, err)
		}
		reply.Name, reply.Mime, reply.Size = cmp.Or(reply.Filename, file.Name), cmp.Or(file.Mime, reply.Mime), len(file.Data)
		reply.IsImage = reply.IsImage || strings.HasPrefix(reply.Mime, "image/")
		ready.uploads = append(ready.uploads, reply.attachment)
	}
	return nil
}

// fileName is safe in a header. A file without a name gets an extension, from which the server tells its type.
func fileName(file event.File, index int) string {
	if file.Name != "" {
		return strings.Map(func(r rune) rune {
			if unicode.IsControl(r) || r == '"' || r == '\\' {
				return '_'
			}
			return r
		}, file.Name)
	}
	name := "attachment-" + strconv.Itoa(index+1)
	if extensions, _ := mime.ExtensionsByType(file.Mime); len(extensions) > 0 {
		name += extensions[len(extensions)-1]
	}
	return name
}

func uploadRequest(session string, file event.File) (upstreams.Request, error) {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	header := textproto.MIMEHeader{"Content-Disposition": {multipart.FileContentDisposition("file", file.Name)}}
	mediaType, _, _ := mime.ParseMediaType(file.Mime)
	header.Set("Content-Type", cmp.Or(mediaType, "application/octet-stream"))
	if err := form.WriteField("session_id", session); err != nil {
		return upstreams.Request{}, err
	}
	part, err := form.CreatePart(header)
	if err == nil {
		_, err = part.Write(file.Data)
	}
	err = errors.Join(err, form.Close())
	return upstreams.Request{Path: "/api/upload", Body: body.Bytes(), ContentType: form.FormDataContentType()}, err
}

// withFileNote names the uploads in the message, which is how the agent learns of those that are no images.
func withFileNote(text string, files []attachment) string {
	if len(files) == 0 {
		return text
	}
	paths := make([]string, len(files))
	for i, file := range files {
		paths[i] = file.Path
	}
	return strings.TrimLeft(text+"\n\n[Attached files: "+strings.Join(paths, ", ")+"]", "\n")
}
