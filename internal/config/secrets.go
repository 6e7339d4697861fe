package config

import (
	"cmp"
	"encoding/base64"
	"net/url"
	"slices"
	"strings"
)

// shortestSecret keeps the masking from blanking out ordinary words.
const shortestSecret = 6

// Secrets lists what the upstreams are sent and a failure must not repeat, the longest first.
func (c *Config) Secrets() []string {
	var all []string
	for _, upstream := range c.Upstreams {
		all = append(all, upstream.secrets()...)
	}
	all = slices.DeleteFunc(all, func(s string) bool { return len(s) < shortestSecret || strings.EqualFold(s, "Bearer") })
	slices.SortFunc(all, func(a, b string) int { return cmp.Or(len(b)-len(a), strings.Compare(a, b)) })
	return slices.Compact(all)
}

func (u *Upstream) secrets() []string {
	all := []string{u.Password}
	for _, value := range u.Headers {
		all = append(all, strings.FieldsFunc(value, func(c rune) bool { return strings.ContainsRune(" ;=", c) })...)
	}
	for name, value := range u.Env {
		if name != "PATH" && name != "HOME" {
			all = append(all, value)
		}
	}
	if address, err := url.Parse(u.URL); err == nil {
		if password, ok := address.User.Password(); ok {
			all = append(all, password, base64.RawStdEncoding.EncodeToString([]byte(address.User.Username()+":"+password)))
		}
		for _, values := range address.Query() {
			all = append(all, values...)
		}
	}
	for _, secret := range all {
		all = append(all, url.QueryEscape(secret))
	}
	return all
}
