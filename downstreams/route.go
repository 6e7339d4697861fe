// Package downstreams is the kit for serving a kind of chat client. A dialect
// declares its routes to a [Host], and each route's handler gets a [Call].
// Before a handler runs, the kit has checked the page's origin, the caller's
// credential and the limit of open streams. An error that it returns goes out
// in the dialect's own shape. The built-in downstreams, in the folders below,
// are written with it.
package downstreams

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
)

// API is the routes of one dialect, with what they have in common.
type API struct {
	Name   string
	Routes []Route
	// Access is added to that of each route.
	Access Access
	// TokenCookie, if set, names a cookie that may hold a bearer token.
	TokenCookie string
	// Header is set on each response before its handler runs.
	Header map[string]string
	// Refuse writes the body of an error. Its status and headers are already
	// set. If nil, the body is {"error":{"code","message"}}.
	Refuse func(*Call, *Refusal) error
	// Prefixes are folders, such as /api, in which Refuse also answers for
	// requests that reach no route. The longest of all dialects wins.
	Prefixes []string
	// UserDocuments are the starts of the dialect's keys in [Host.Journal] that go
	// on with a tenant and a user. Erasing a user removes what is below those.
	UserDocuments []core.Key
}

// Route declares one route.
type Route struct {
	// Method is an HTTP method, or [AnyMethod]. GET takes HEAD too.
	Method string
	// Path may have whole segments of the form {name}, and {name...} as its
	// last, which takes the rest. A slash at the end is optional for callers.
	Path string
	// Summary says in one line what the route does.
	Summary string
	Access  Access
	// Role, if set, is one that the caller must have, such as [Operator].
	Role string
	// Query names the query's parameters, for /openapi.json.
	Query []string
	// Streams counts a request against limits.streams_per_user until its response has ended.
	Streams bool
	// MayStream is for a route on which only some requests stream. Its handler counts those with [Call.CountStream].
	MayStream bool
	// Changes marks a GET that changes something. It gets the origin check of a POST, and takes no HEAD.
	Changes bool
	Handle  func(*Call) error
}

// Operator is the role of those who run the proxy.
const Operator = "operator"

// AnyMethod is the method of a route that takes them all.
const AnyMethod = "*"

// Access says which credentials a route takes. Combine values with |.
type Access uint8

const (
	// Bearer is the headers Authorization: Bearer and X-ID-Token, which every route takes.
	Bearer Access = 0
	// QueryToken adds the parameters bearer_token and id_token, for clients that cannot set headers.
	QueryToken Access = 1 << iota
	// KDCubeCookies adds the cookies __Secure-LATC and __Secure-LITC.
	KDCubeCookies
	// LoginCookie adds the cookie that [Call.Login] sets.
	LoginCookie
	// Public lets everyone in. [Call.Who] is empty, unless the handler calls [Call.Identify].
	Public
	// Probe is for health checks. It is public under any host name, and its responses are not counted.
	Probe
)

func (a Access) sources() (from admission.Sources) {
	if a&QueryToken != 0 {
		from |= admission.Query
	}
	if a&KDCubeCookies != 0 {
		from |= admission.KDCubeCookies
	}
	if a&LoginCookie != 0 {
		from |= admission.HermesCookie
	}
	return from
}

// route is a declaration that has been accepted.
type route struct {
	Route
	api *API
}

var wellFormedPath = regexp.MustCompile(`^(/([\w.~@!$&',;=:-]*|\{\w+\}))*(/\{\w+\.\.\.\})?$`)

func (r *route) check() error {
	switch {
	case r.Path == "" || !wellFormedPath.MatchString(r.Path):
		return fmt.Errorf("%v: a path starts with a slash, and each segment is plain text, {name} or, at the end, {name...}", r)
	case r.methods() == nil:
		return fmt.Errorf("%v: the method must be GET, POST, PUT, PATCH, DELETE or *", r)
	case r.Handle == nil:
		return fmt.Errorf("%v has no handler", r)
	}
	return nil
}

func (r *route) String() string {
	return fmt.Sprintf("the route %s %s of %s", r.Method, r.Path, r.api.Name)
}

func (r *route) methods() []string {
	switch r.Method {
	case AnyMethod:
		return []string{
			http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions,
		}
	case http.MethodGet:
		if !r.Changes {
			return []string{http.MethodGet, http.MethodHead}
		}
	case http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete:
	default:
		return nil
	}
	return []string{r.Method}
}

var (
	restSegment  = regexp.MustCompile(`\{\w+\.\.\.\}`)
	namedSegment = regexp.MustCompile(`\{(\w+)\}`)
)

func (r *route) fiberPath() string {
	path := strings.ReplaceAll(r.Path, ":", `\:`)
	return namedSegment.ReplaceAllString(restSegment.ReplaceAllString(path, "*"), ":$1")
}

// match reports whether a path is the route's, and passes on each value in it, still escaped.
func (r *route) match(path string, found func(name, value string)) bool {
	pattern := strings.TrimSuffix(r.Path, "/")
	for pattern != "" {
		var wanted, given string
		wanted, pattern, _ = strings.Cut(pattern, "/")
		if name, rest := strings.CutSuffix(wanted, "...}"); rest {
			found(name[1:], path)
			return true
		}
		given, path, _ = strings.Cut(path, "/")
		if strings.HasPrefix(wanted, "{") && given != "" {
			found(strings.Trim(wanted, "{}"), given)
		} else if wanted != given {
			return false
		}
	}
	return strings.Trim(path, "/") == ""
}

func (r *route) matches(path string) bool { return r.match(path, func(string, string) {}) }

// params decodes the values in a path that matches.
func (r *route) params(path string) (params map[string]string, err error) {
	r.match(path, func(name, escaped string) {
		value, malformed := url.PathUnescape(escaped)
		if malformed != nil {
			err = Invalid("the %s in the path has a malformed %% escape", name)
		}
		if params == nil {
			params = map[string]string{}
		}
		params[name] = value
	})
	return params, err
}
