// Package chat is what the dialects share whose requests carry the whole
// conversation, and whose users answer a prompt with their next message.
package chat

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"path"
	"strings"
	"unicode/utf8"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

// Unpack turns a file with a data URL into one with bytes, and fills in its type where it can.
func Unpack(file event.File) (event.File, error) {
	if rest, inline := strings.CutPrefix(file.URL, "data:"); inline {
		head, content, found := strings.Cut(rest, ",")
		var err error
		if strings.HasSuffix(head, ";base64") {
			file.Data, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(content, "=\r\n"))
		} else {
			content, err = url.PathUnescape(content)
			file.Data = []byte(content)
		}
		if !found || err != nil {
			return file, errors.New("an attachment's data URL is malformed")
		}
		file.URL, file.Mime = "", cmp.Or(file.Mime, strings.TrimSuffix(head, ";base64"))
	}
	if file.Mime == "" || file.Mime == "application/octet-stream" {
		address, _, _ := strings.Cut(file.URL, "?")
		file.Mime = mime.TypeByExtension(path.Ext(cmp.Or(file.Name, address)))
	}
	if file.Mime == "" && len(file.Data) > 0 {
		file.Mime = http.DetectContentType(file.Data)
	}
	file.Mime, _, _ = strings.Cut(strings.ToLower(file.Mime), ";")
	return file, nil
}

// Attachments returns the files of some messages as a request takes them.
func Attachments(messages []event.Message) (files []event.File, err error) {
	for _, message := range messages {
		for _, file := range message.Files {
			if file, err = Unpack(file); err != nil {
				return nil, downstreams.Invalid("%v", err)
			}
			if file.Name == "" {
				_, subtype, _ := strings.Cut(file.Mime, "/")
				file.Name = fmt.Sprintf("attachment-%d.%s", len(files)+1, cmp.Or(strings.Trim(subtype, "*"), "bin"))
			}
			files = append(files, file)
		}
	}
	return files, nil
}

// DataURL holds a file's bytes.
func DataURL(file event.File) string {
	return "data:" + cmp.Or(file.Mime, "application/octet-stream") + ";base64," + base64.StdEncoding.EncodeToString(file.Data)
}

// IsText reports whether a file's bytes can be given to a model as text.
func IsText(file event.File) bool {
	return file.URL == "" && file.Mime != "application/pdf" && utf8.Valid(file.Data) && !strings.ContainsRune(string(file.Data), 0)
}

// Mention is the text that stands for a file which a model cannot be given.
func Mention(file event.File) string {
	return "[Attachment: " + strings.TrimSpace(file.Name+" "+file.URL) + "]"
}
