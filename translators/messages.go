package translators

import (
	"cmp"
	"encoding/base64"
	"errors"
	"mime"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

// IsInstruction reports whether a role is that of a system prompt.
func IsInstruction(role string) bool { return role == "system" || role == "developer" }

// Arguments is a call's arguments as a JSON object.
func Arguments(call event.Call) []byte {
	args := Cleaned([]byte(strings.TrimSpace(call.Args)))
	switch {
	case IsObject(args):
		return args
	case strings.TrimSpace(call.Args) == "":
		return []byte("{}")
	case args == nil:
		args = AppendQuoted(nil, call.Args)
	}
	return slices.Concat([]byte(`{"value":`), args, []byte("}"))
}

// UnpackFile turns a file with a data URL into one with bytes, and fills in its type where it can.
func UnpackFile(file event.File) (event.File, error) {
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

// DataURL holds a file's bytes.
func DataURL(file event.File) string {
	return "data:" + cmp.Or(file.Mime, "application/octet-stream") + ";base64," + base64.StdEncoding.EncodeToString(file.Data)
}
