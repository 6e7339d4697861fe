package mapping

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// Call is a request that a table describes: its request, or one of its calls.
type Call struct {
	method               string
	path                 []pathPart
	query, headers, form []namedTemplate
	bodyForm             string // the key that gave the body, if any
	body                 template
	keep                 []keeper
	uses, readsKept      []string
}

// pathPart is literal text and, if it has a name, the placeholder after it.
type pathPart struct {
	before, name string
	value        ref
}

type namedTemplate struct {
	name  string
	value template
}

// Rendered is a [Call] with its values filled in, each escaped for its place.
type Rendered struct {
	Method, Path string
	Query        url.Values
	Header       http.Header
	Body         []byte
}

// Call returns "request", "open", "stream", "cancel", "steer" or "answer", or nil if the table lacks it.
func (t *Table) Call(name string) *Call { return t.calls[name] }

// HasRequest reports whether the table says how to start a turn.
func (t *Table) HasRequest() bool { return t.calls["request"] != nil }

// RequestUses reports whether the request reads a value, such as "messages".
func (t *Table) RequestUses(name string) bool { return t.calls["request"].Uses(name) }

// Request renders the body that starts a turn. values is as for [Call.Render].
func (t *Table) Request(values []byte) []byte {
	if !t.HasRequest() {
		return nil
	}
	body, _ := t.calls["request"].renderBody(document(jsonscan.Cleaned(values)))
	return body
}

// MeansForgotten reports whether the agent refuses with this status when it has lost a session.
func (t *Table) MeansForgotten(status int) bool { return slices.Contains(t.forgotten, status) }

// Uses reports whether the call, which may be nil, reads a value such as "files" or "kept.thread".
func (c *Call) Uses(name string) bool { return c != nil && slices.Contains(c.uses, name) }

// Needs reports whether the call, which may be nil, cannot be made without a value, since its path holds it.
func (c *Call) Needs(name string) bool {
	return c != nil && slices.ContainsFunc(c.path, func(part pathPart) bool { return part.name == name })
}

// ReadsKept lists the kept values that the call reads. It may be nil.
func (c *Call) ReadsKept() []string {
	if c == nil {
		return nil
	}
	return slices.Clone(c.readsKept)
}

// Keeps lists the names that the call, which may be nil, keeps from its reply.
func (c *Call) Keeps() (names []string) {
	if c != nil {
		for _, k := range c.keep {
			names = append(names, k.name)
		}
	}
	return names
}

// IsMessage reports whether the call is a message on the run's WebSocket.
func (c *Call) IsMessage() bool { return c.bodyForm == "send" }

// Keep saves the values that the call keeps from its JSON reply.
func (c *Call) Keep(reply []byte, into *Kept) error {
	from := document(jsonscan.Cleaned(reply))
	for i := range c.keep {
		if err := into.keep(&c.keep[i], c.keep[i].value.appendTo(nil, from)); err != nil {
			return err
		}
	}
	return nil
}

// Render fills the call in. values is a JSON object with those of the values in docs/tables.md that the call uses.
func (c *Call) Render(values []byte) (Rendered, error) {
	from := document(jsonscan.Cleaned(values))
	r := Rendered{Method: c.method, Header: http.Header{}}
	target, err := c.renderPath(from)
	if err != nil {
		return r, err
	}
	var query string
	r.Path, query, _ = strings.Cut(target, "?")
	if r.Query, err = url.ParseQuery(query); err != nil {
		return r, fmt.Errorf("the query in the table's path is malformed: %w", err)
	}
	addFields(r.Query, c.query, from)
	var contentType string
	if r.Body, contentType = c.renderBody(from); len(r.Body) > 0 {
		r.Header.Set("Content-Type", contentType)
	}
	for _, header := range c.headers {
		if value := header.value.appendTo(nil, from); !jsonscan.IsNull(value) {
			r.Header.Set(header.name, headerValue(jsonscan.Text(value)))
		}
	}
	return r, nil
}

func (c *Call) renderPath(from document) (string, error) {
	var target strings.Builder
	for _, part := range c.path {
		target.WriteString(part.before)
		if part.name == "" {
			continue
		}
		switch text := jsonscan.Text(part.value.in(from)); {
		case strings.Contains(target.String(), "?"):
			target.WriteString(url.QueryEscape(text))
		case text == "":
			return "", fmt.Errorf("there is no value for {%s} in the path of a call", part.name)
		case isDotSegment(text):
			return "", fmt.Errorf("the value of {%s} is %q, which cannot stand in a path", part.name, text)
		default:
			target.WriteString(url.PathEscape(text))
		}
	}
	return target.String(), nil
}

func (c *Call) renderBody(from document) (body []byte, contentType string) {
	switch c.bodyForm {
	case "form":
		fields := url.Values{}
		for _, field := range c.form {
			if value := field.value.appendTo(nil, from); !jsonscan.IsNull(value) {
				fields.Set(field.name, jsonscan.Text(value))
			}
		}
		return []byte(fields.Encode()), "application/x-www-form-urlencoded"
	case "text":
		return []byte(jsonscan.Text(c.body.appendTo(nil, from))), "text/plain; charset=utf-8"
	}
	return c.body.appendTo(nil, from), "application/json"
}

// addFields repeats a name for each item of a list.
func addFields(query url.Values, fields []namedTemplate, from document) {
	for _, field := range fields {
		value := field.value.appendTo(nil, from)
		if jsonscan.IsArray(value) {
			for items := jsonscan.Walk(value); items.Next(); {
				query.Add(field.name, jsonscan.Text(items.Value))
			}
		} else if !jsonscan.IsNull(value) {
			query.Add(field.name, jsonscan.Text(value))
		}
	}
}

// headerValue percent-encodes the control characters, which no header may hold.
func headerValue(text string) string {
	var value strings.Builder
	for _, c := range []byte(text) {
		if c < ' ' || c == 0x7F {
			fmt.Fprintf(&value, "%%%02X", c)
		} else {
			value.WriteByte(c)
		}
	}
	return value.String()
}

type document []byte

func (d document) value(int) []byte { return d }
