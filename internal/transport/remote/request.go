package remote

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/bytedance/sonic"
	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"

	"github.com/dragoman/dragoman/core"
)

// Request is one call to the agent.
type Request struct {
	// Method defaults to POST with a body and to GET without.
	Method string
	// Path is added to the base URL's. It is in escaped form: pass ids through url.PathEscape.
	Path string
	// FromRoot puts Path in the place of the base URL's, on the same server.
	FromRoot bool
	// OpaqueSegments lets a segment of Path hold ".." between escaped slashes, as an id that the agent issued may.
	OpaqueSegments bool
	// Query is added to the base URL's.
	Query url.Values
	// Header overrides the client's headers.
	Header http.Header
	// Body is sent whole, with a Content-Length.
	Body []byte
	// JSON, if not nil, is encoded and takes the place of Body.
	JSON any
	// ContentType defaults to application/json when there is a body.
	ContentType string
	// Caller is the user on whose behalf the call is made. If it is nil, no cookies are sent or kept.
	Caller *core.Caller
	// KeepRedirects returns a redirect instead of following it, as a relay must.
	KeepRedirects bool
}

// outgoing is a request that is ready to send.
type outgoing struct {
	method    string
	url       *url.URL
	header    http.Header
	body      []byte
	cookies   userCookies
	forwarder *url.URL // as in link
}

func (c *Client) prepare(request Request) (*outgoing, error) {
	base := c
	if request.FromRoot {
		base = &Client{base: c.URL()}
		base.base.Path, base.base.RawPath = "", ""
	}
	target, err := base.resolve(request.Path, request.Query, request.OpaqueSegments)
	if err != nil {
		return nil, err
	}
	out := &outgoing{method: http.MethodGet, url: target, header: c.Header(request.Caller), body: request.Body, cookies: c.cookiesOf(request.Caller)}
	if request.JSON != nil {
		if out.body, err = sonic.Marshal(request.JSON); err != nil {
			return nil, fmt.Errorf("encoding the request: %w", err)
		}
	}
	for name, values := range request.Header {
		out.header[http.CanonicalHeaderKey(name)] = slices.Clone(values)
	}
	if len(request.Header) > 0 { // which may hold what a client sent
		c.nameCaller(out.header, request.Caller)
	}
	if request.ContentType != "" {
		out.header.Set("Content-Type", request.ContentType)
	}
	if len(out.body) > 0 {
		out.method = http.MethodPost
		out.setDefault("Content-Type", "application/json")
	}
	out.method = cmp.Or(request.Method, out.method)
	out.setDefault("User-Agent", userAgent)
	for _, name := range []string{"Content-Length", "Transfer-Encoding", "Connection", "Upgrade", "Expect"} {
		out.header.Del(name)
	}
	return out, checkHeader(out.header)
}

func (c *Client) resolve(path string, query url.Values, opaque bool) (*url.URL, error) {
	target := c.URL()
	if path != "" {
		escaped, err := cleanPath(path, opaque)
		if err != nil {
			return nil, err
		}
		target.RawPath = strings.TrimRight(target.EscapedPath(), "/") + escaped
		if target.Path, err = url.PathUnescape(target.RawPath); err != nil {
			return nil, fmt.Errorf("the request path is malformed: %w", err)
		}
	}
	target.Path = cmp.Or(target.Path, "/")
	if target.RawQuery != "" && len(query) > 0 {
		target.RawQuery += "&"
	}
	target.RawQuery += query.Encode()
	return target, nil
}

// cleanPath escapes what is still raw, and refuses a path that could climb out of the prefix.
func cleanPath(path string, opaque bool) (string, error) {
	var escaped strings.Builder
	for segment := range strings.SplitSeq(strings.TrimPrefix(path, "/"), "/") {
		text, err := url.PathUnescape(segment)
		if err != nil {
			return "", fmt.Errorf("the request path is malformed: %w", err)
		}
		parts := strings.FieldsFunc(text, func(c rune) bool { return c == '/' || c == '\\' })
		if slices.Contains(parts, "..") && !opaque || text == "." || text == ".." {
			return "", errors.New("the request path has a dot segment")
		}
		escaped.WriteString("/" + url.PathEscape(text))
	}
	return escaped.String(), nil
}

func checkHeader(header http.Header) error {
	for name, values := range header {
		if !httpguts.ValidHeaderFieldName(name) {
			return errors.New("a header name has a character that HTTP does not allow")
		}
		for _, value := range values {
			if !httpguts.ValidHeaderFieldValue(value) {
				return fmt.Errorf("the value of header %s has a line break or another control character", name)
			}
		}
	}
	return nil
}

func (o *outgoing) setDefault(name, value string) {
	if o.header.Get(name) == "" {
		o.header.Set(name, value)
	}
}

// wrap names the request in an error.
func (o *outgoing) wrap(err error) error {
	return fmt.Errorf("%s %s: %w", o.method, o.url.EscapedPath(), err)
}

// headerWithCookies returns the headers for the current URL.
func (o *outgoing) headerWithCookies() http.Header {
	header := o.header.Clone()
	cookies := header.Values("Cookie")
	own := &http.Request{Header: o.header}
	for _, cookie := range o.cookies.get(o.url) {
		if _, err := own.Cookie(cookie.Name); err != nil { // the request's own takes the place of the jar's
			cookies = append(cookies, cookie.String())
		}
	}
	if len(cookies) > 0 {
		header.Set("Cookie", strings.Join(cookies, "; "))
	}
	return header
}

// head returns the request line and the headers.
func (o *outgoing) head() []byte {
	var head fasthttp.RequestHeader
	head.SetNoDefaultContentType(true)
	head.SetMethod(o.method)
	head.SetRequestURI(o.url.RequestURI())
	head.SetHost(o.url.Host)
	if o.forwarder != nil {
		head.SetRequestURI("http://" + o.url.Host + o.url.RequestURI())
		if o.forwarder.User != nil {
			head.Set("Proxy-Authorization", basicAuthorization(o.forwarder.User))
		}
	}
	for name, values := range o.headerWithCookies() {
		for _, value := range values {
			head.Add(name, value)
		}
	}
	if len(o.body) > 0 || !o.isRead() {
		head.SetContentLength(len(o.body))
	}
	return head.AppendBytes(nil)
}

func (o *outgoing) isRead() bool { return o.method == http.MethodGet || o.method == http.MethodHead }

// redirect returns where a response sends the request, or nil if it must not
// go there: to another server, to cleartext, or with its body dropped.
func (o *outgoing) redirect(status int, header http.Header) *url.URL {
	keepsMethod := status == http.StatusTemporaryRedirect || status == http.StatusPermanentRedirect
	moved := status == http.StatusMovedPermanently || status == http.StatusFound || status == http.StatusSeeOther
	if !keepsMethod && (!moved || !o.isRead()) {
		return nil
	}
	location := header.Get("Location")
	next, err := o.url.Parse(location)
	if err != nil || location == "" || !strings.EqualFold(next.Hostname(), o.url.Hostname()) {
		return nil
	}
	sameServer := next.Scheme == o.url.Scheme && strings.EqualFold(address(next), address(o.url))
	toTLS := next.Scheme == "https" && next.Port() == "" && o.url.Port() == ""
	if !sameServer && !toTLS {
		return nil
	}
	next.User = nil
	return next
}

// secrets lists what an agent might echo and an error must not repeat.
func (o *outgoing) secrets() []string {
	secrets := []string{o.url.RawQuery}
	if o.forwarder != nil && o.forwarder.User != nil {
		password, _ := o.forwarder.User.Password()
		secrets = append(secrets, password, strings.TrimPrefix(basicAuthorization(o.forwarder.User), "Basic "))
	}
	for _, values := range o.url.Query() {
		secrets = append(secrets, values...)
	}
	for name, values := range o.headerWithCookies() {
		if name == "Accept" || name == "Content-Type" || name == "User-Agent" {
			continue
		}
		for _, value := range values {
			secrets = append(secrets, strings.FieldsFunc(value, func(c rune) bool { return strings.ContainsRune(" ;=", c) })...)
		}
	}
	const shortestSecret = 6 // shorter values would blank out ordinary words
	return slices.DeleteFunc(secrets, func(s string) bool { return len(s) < shortestSecret || s == "Bearer" })
}
