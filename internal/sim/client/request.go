package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/bytedance/sonic"
)

// request is a POST if it has a body, and else a GET.
type request struct {
	url    string // if set, in place of the rest of the address
	path   string // escaped
	query  url.Values
	header http.Header
	body   any
}

// StatusError is a response that refuses a request.
type StatusError struct {
	Status int
	// Body is the start of the response.
	Body []byte
}

func (e *StatusError) Error() string {
	return strings.TrimSuffix(fmt.Sprintf("the server answered %d %s: %.300s", e.Status, http.StatusText(e.Status), bytes.TrimSpace(e.Body)), ": ")
}

// StatusOf returns the status of the [StatusError] in err, or zero.
func StatusOf(err error) int {
	if refusal, ok := errors.AsType[*StatusError](err); ok {
		return refusal.Status
	}
	return 0
}

// maxReply bounds a reply that is not a stream.
const maxReply = 16 << 20

// sameOrigin keeps credentials from following a redirect to another server.
func sameOrigin(next *http.Request, via []*http.Request) error {
	if first := via[0].URL; next.URL.Scheme != first.Scheme || next.URL.Host != first.Host || len(via) > 5 {
		return http.ErrUseLastResponse
	}
	return nil
}

func (c *Client) address(r request) string {
	base, query, _ := strings.Cut(cmp.Or(r.url, c.URL), "?")
	if r.path != "" {
		base = strings.TrimRight(base, "/") + r.path
	}
	return strings.TrimSuffix(base+"?"+strings.Trim(query+"&"+r.query.Encode(), "&"), "?")
}

func (c *Client) header(r request) http.Header {
	header := http.Header{}
	if c.Token != "" {
		header.Set("Authorization", "Bearer "+c.Token)
	}
	for name, value := range c.Headers {
		header.Set(name, value)
	}
	maps.Copy(header, r.header)
	return header
}

func (c *Client) send(ctx context.Context, r request, accept string) (*http.Response, error) {
	method, body := http.MethodGet, []byte(nil)
	if r.body != nil {
		method, body = http.MethodPost, marshal(r.body)
	}
	sent, err := http.NewRequestWithContext(ctx, method, c.address(r), bytes.NewReader(body))
	if err != nil {
		return nil, errors.Unwrap(err) // the wrapper repeats the URL, which may hold a secret
	}
	sent.Header = c.header(r)
	sent.Header.Set("Accept", accept)
	if r.body != nil {
		sent.Header.Set("Content-Type", "application/json")
	}
	response, err := c.http.Do(sent)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		defer response.Body.Close()
		cause, _ := io.ReadAll(io.LimitReader(response.Body, 4<<10)) // the status is the error either way
		return nil, &StatusError{response.StatusCode, cause}
	}
	return response, nil
}

func (c *Client) call(ctx context.Context, r request) ([]byte, error) {
	response, err := c.send(ctx, r, "application/json")
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(io.LimitReader(response.Body, maxReply))
}

// fetch makes a call whose reply must hold a string under each of the names.
func (c *Client) fetch(ctx context.Context, r request, names ...string) ([]string, error) {
	reply, err := c.call(ctx, r)
	if err != nil {
		return nil, err
	}
	values := make([]string, len(names))
	for i, name := range names {
		if values[i] = unescape(Member(reply, `"`+name+`"`)); values[i] == "" {
			return nil, fmt.Errorf("the reply to %s has no %s", r.path, name)
		}
	}
	return values, nil
}

func marshal(body any) []byte {
	data, _ := sonic.Marshal(body) // the package's own requests always can be
	return data
}
