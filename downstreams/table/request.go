package table

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/url"
	"regexp"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
)

var parameter = regexp.MustCompile(`\{(\w+)`)

// read finds the route's values in a request to one of its paths: in the body, or else in the path or the query.
func (r routes) read(c *downstreams.Call, path string) (core.Request, error) {
	body, err := r.body(c)
	if err != nil {
		return core.Request{}, err
	}
	fields, _ := url.ParseQuery(c.RawQuery()) // what is malformed counts as missing
	for _, match := range parameter.FindAllStringSubmatch(path, -1) {
		fields.Set(match[1], c.Param(match[1]))
	}
	address := object(fields)
	all := translators.AppendMerged(nil, body, address)
	value := func(name string) string {
		if translators.IsObject(body) || name == "message" {
			return r.route.Read(name, all)
		}
		return cmp.Or(r.route.Read(name, body), r.route.Read(name, address))
	}
	session, _ := url.PathUnescape(c.Header(downstreams.SessionHeader))
	return core.Request{
		Prompt: value("message"), Session: cmp.Or(value("session"), session), Run: value("run"), Agent: value("agent"), System: value("system"),
		Attached: r.route.CancelPath == "", // a client with no other way to stop a run hangs up
	}, nil
}

// body is JSON as it is, a form as an object, and plain text as a string.
func (r routes) body(c *downstreams.Call) ([]byte, error) {
	body, err := c.Body()
	if err != nil {
		return nil, err
	}
	// Scripts often send JSON without saying so.
	looksLikeJSON := bytes.HasPrefix(bytes.TrimLeft(body, "\uFEFF \t\r\n"), []byte("{"))
	switch mediaType := strings.ToLower(c.Header("Content-Type")); {
	case strings.HasPrefix(mediaType, "text/plain") && r.route.Read("message", []byte(`"text"`)) != "":
		return translators.AppendQuoted(nil, body), nil
	case strings.HasPrefix(mediaType, "application/x-www-form-urlencoded") && !looksLikeJSON:
		fields, err := url.ParseQuery(string(body))
		if err != nil {
			return nil, downstreams.Invalid("the form is malformed")
		}
		return object(fields), nil
	}
	var value json.RawMessage
	if err := r.Decode(body, &value); err != nil {
		return nil, err
	}
	return translators.Cleaned(value), nil
}

func object(fields url.Values) []byte {
	first := make(map[string]string, len(fields))
	for name := range fields {
		first[name] = fields.Get(name)
	}
	data, _ := sonic.ConfigStd.Marshal(first) // strings always marshal
	return data
}
