package proxytest

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/downstreams"
)

func (c *clientSide) routes() (routes []downstreams.Route) {
	for _, api := range c.proxy.Host().APIs() {
		if api.Name == c.Dialect.Name {
			routes = append(routes, api.Routes...)
		}
	}
	return routes
}

func (c *clientSide) declaresRoutes() error {
	c.start(play(echo))
	routes := c.routes()
	if !slices.ContainsFunc(routes, func(route downstreams.Route) bool { return route.Streams || route.MayStream }) {
		return fmt.Errorf("no API named %q has a route with Streams, so limits.streams_per_user cannot count its clients", c.Dialect.Name)
	}
	var problems []error
	for _, route := range routes {
		if route.Summary == "" {
			problems = append(problems, fmt.Errorf("%s %s has no summary", route.Method, route.Path))
		}
	}
	return errors.Join(problems...)
}

var (
	badBodies = []string{"", "{", "null", "[]", "7", `{"":{"":[null]}}`, "\xff\xfe\x00", strings.Repeat("[", 1000)}
	pathValue = regexp.MustCompile(`\{[^}]*\}`)
)

// refusesBadBodies does not ask for a refusal, since what is bad JSON may be good text.
func (c *clientSide) refusesBadBodies() error {
	c.start(play(echo))
	var problems []error
	for _, route := range c.routes() {
		if route.Method == http.MethodGet {
			continue
		}
		method, path := strings.Replace(route.Method, downstreams.AnyMethod, http.MethodPost, 1), pathValue.ReplaceAllString(route.Path, "agent")
		for _, body := range badBodies {
			if err := c.wantNoServerError(method, path, body); err != nil {
				problems = append(problems, fmt.Errorf("%s %s with the body %.20q: %w", method, path, body, err))
			}
		}
	}
	return errors.Join(append(problems, c.wantEcho("STILL THERE"))...)
}

func (c *clientSide) wantNoServerError(method, path, body string) error {
	request, err := http.NewRequestWithContext(patient(c.t), method, c.proxy.URL+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header = http.Header{"Authorization": {"Bearer " + bobToken}, "Content-Type": {"application/json"}}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode >= http.StatusInternalServerError {
		return errors.New(response.Status)
	}
	return nil
}
