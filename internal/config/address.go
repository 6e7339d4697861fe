package config

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
)

// ParseOrigin returns an origin as browsers send it: in lower case, with no default port and no final slash.
func ParseOrigin(text string) (string, error) {
	if strings.Contains(text, "*") {
		return "", errors.New("* cannot be allowed together with credentials; list each origin")
	}
	parsed, err := url.Parse(strings.ToLower(text))
	if err != nil || parsed.Scheme == "" || parsed.Host == "" ||
		strings.TrimSuffix(strings.ToLower(text), "/") != parsed.Scheme+"://"+parsed.Host {
		return "", fmt.Errorf("%q is not an origin such as https://app.example.com, with no path", text)
	}
	host := parsed.Host
	switch parsed.Scheme {
	case "http":
		host = strings.TrimSuffix(host, ":80")
	case "https":
		host = strings.TrimSuffix(host, ":443")
	}
	return parsed.Scheme + "://" + host, nil
}

// ParseRange reads a CIDR range, or one address as a range of its own.
func ParseRange(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(address, address.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%q is not an IP address or a range such as 10.0.0.0/8", text)
	}
	return prefix, nil
}
