package koder

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"mime"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
)

type createBody struct {
	Prompt      string       `json:"prompt"`
	Session     string       `json:"session_id"`
	Agent       string       `json:"agent"`
	Gate        string       `json:"planning_gate"`
	Attachments []attachment `json:"attachments"`
}

func isBlank(text string) bool { return strings.TrimSpace(text) == "" }

func (b *createBody) request() (core.Request, error) {
	request := core.Request{Dialect: dialect, Session: b.Session, Agent: b.Agent, Prompt: b.Prompt}
	if isBlank(b.Prompt) && len(b.Attachments) == 0 {
		return request, downstreams.Invalid(`a run needs a "prompt"`)
	}
	switch b.Gate {
	case "required", "preview":
		request.Gate = b.Gate
	case "", "none", "off":
	default:
		return request, downstreams.Invalid(`"planning_gate" must be required, preview or none`)
	}
	for i, a := range b.Attachments {
		file, err := a.file(i)
		if err != nil {
			return request, downstreams.Invalid("attachments[%d]: %v", i, err)
		}
		request.Files = append(request.Files, file)
	}
	return request, nil
}

// attachment is {name, mime, data} or {name, mime, url}. The spec names no form, so common spellings are taken too.
type attachment struct {
	Name        string  `json:"name"`
	Filename    string  `json:"filename"`
	Mime        string  `json:"mime"`
	MimeType    string  `json:"mime_type"`
	ContentType string  `json:"content_type"`
	Data        *string `json:"data"`
	Base64      *string `json:"base64"`
	Content     *string `json:"content_base64"`
	URL         string  `json:"url"`
}

func (a *attachment) file(index int) (file event.File, err error) {
	file.Name = cmp.Or(a.Name, a.Filename, fmt.Sprintf("attachment-%d", index+1))
	var inlineType string
	switch data := cmp.Or(a.Data, a.Base64, a.Content); {
	case data != nil && (*data != "" || a.URL == ""):
		file.Data, inlineType, err = decodeData(*data)
	case strings.HasPrefix(a.URL, "data:"):
		file.Data, inlineType, err = decodeData(a.URL)
	case a.URL == "":
		err = errors.New(`it needs "data" in base64, or a "url"`)
	default:
		if parsed, bad := url.Parse(a.URL); bad != nil || !parsed.IsAbs() {
			err = errors.New(`its "url" is not an absolute URL`)
		}
		file.URL = a.URL
	}
	byName, _, _ := strings.Cut(mime.TypeByExtension(path.Ext(file.Name)), ";")
	file.Mime, file.Size = cmp.Or(a.Mime, a.MimeType, a.ContentType, inlineType, byName, "application/octet-stream"), len(file.Data)
	return file, err
}

var standardAlphabet = strings.NewReplacer("-", "+", "_", "/", " ", "")

// decodeData reads base64 in either alphabet, padded or not, alone or in a data URL.
func decodeData(text string) (data []byte, mimeType string, err error) {
	if rest, isURL := strings.CutPrefix(text, "data:"); isURL {
		var found bool
		if mimeType, text, found = strings.Cut(rest, ";base64,"); !found {
			return nil, "", errors.New("its data URL is not base64")
		}
	}
	if data, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(standardAlphabet.Replace(text), "=\r\n")); err != nil {
		return nil, "", fmt.Errorf("its data is not base64: %w", err)
	}
	return data, mimeType, nil
}

// approvalBody is {approved?, answer?, plan_id?}. plan_id makes sure that the answer is to the plan that the client saw.
type approvalBody map[string]json.RawMessage

// answer approves if "approved" is true, or else if "answer" is a clear yes, or
// if the body says nothing. A key that may be a misspelt refusal is an error.
func (b approvalBody) answer() (core.Answer, error) {
	plan, value := translators.Cleaned(b["plan_id"]), translators.Cleaned(b["answer"])
	if !translators.IsNull(plan) && !translators.IsString(plan) {
		return core.Answer{}, downstreams.Invalid(`"plan_id" must be a string`)
	}
	answer := core.Answer{Prompt: translators.Text(plan), Text: translators.Text(value)}
	if !translators.IsNull(value) && !translators.IsString(value) {
		answer.Value = value
	}
	if verdict, given := b["approved"]; given {
		if json.Unmarshal(verdict, &answer.Approved) != nil || translators.IsNull(translators.Cleaned(verdict)) {
			return answer, downstreams.Invalid(`"approved" must be true or false`)
		}
		return answer, nil
	}
	for _, key := range slices.Sorted(maps.Keys(b)) {
		if key != "answer" && key != "plan_id" {
			return answer, downstreams.Invalid(`unknown key %.40q: say "approved": true or false`, key)
		}
	}
	_, answered := b["answer"]
	answer.Approved = !answered || core.Reply(answer.Text).Approved
	return answer, nil
}
