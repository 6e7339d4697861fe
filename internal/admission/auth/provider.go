package auth

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/net/http/httpproxy"

	"github.com/dragoman/dragoman/internal/config"
)

const (
	fetchTimeout    = 5 * time.Second
	largestDocument = 1 << 20
	mostRedirects   = 5
)

// provider reads an identity provider's public documents.
type provider struct {
	issuer  string
	keysURL string // empty for discovery
	client  *http.Client
}

func newProvider(settings config.JWT) (*provider, error) {
	secure, err := settings.TLS.Build()
	if err != nil {
		return nil, err
	}
	proxyFor := httpproxy.FromEnvironment().ProxyFunc()
	proxy := func(r *http.Request) (*url.URL, error) { return proxyFor(r.URL) }
	return &provider{issuer: settings.Issuer, keysURL: settings.JWKSURL, client: &http.Client{
		Timeout:       fetchTimeout,
		CheckRedirect: stayOnHost,
		// Fetches are minutes apart, and a reload must leave no connection behind.
		Transport: &http.Transport{TLSClientConfig: secure, Proxy: proxy, DisableKeepAlives: true},
	}}, nil
}

func stayOnHost(next *http.Request, via []*http.Request) error {
	if first := via[0].URL; next.URL.Host != first.Host || next.URL.Scheme != first.Scheme {
		return errors.New("redirected to another host")
	}
	if len(via) > mostRedirects {
		return errors.New("too many redirects")
	}
	return nil
}

// fetchKeys returns the public signing keys, and skips those of a kind that it does not know.
func (p *provider) fetchKeys() ([]jose.JSONWebKey, error) {
	address, err := p.locateKeys()
	if err != nil {
		return nil, fmt.Errorf("discovery: %w", err)
	}
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := p.get(address, &document); err != nil {
		return nil, err
	}
	if document.Keys == nil {
		return nil, fmt.Errorf("%s is not a JWKS: it has no list of keys", address)
	}
	var keys []jose.JSONWebKey
	for _, raw := range document.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil && key.IsPublic() && (key.Use == "" || key.Use == "sig") {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

func (p *provider) locateKeys() (string, error) {
	if p.keysURL != "" {
		return p.keysURL, nil
	}
	var document struct {
		Issuer  string `json:"issuer"`
		KeysURL string `json:"jwks_uri"`
	}
	if err := p.get(strings.TrimSuffix(p.issuer, "/")+"/.well-known/openid-configuration", &document); err != nil {
		return "", err
	}
	if document.Issuer != p.issuer {
		return "", fmt.Errorf("the provider calls itself %q, but auth.jwt.issuer is %q", document.Issuer, p.issuer)
	}
	if strings.HasPrefix(p.issuer, "https:") && !strings.HasPrefix(document.KeysURL, "https:") {
		return "", fmt.Errorf("jwks_uri %q does not use HTTPS", document.KeysURL)
	}
	return document.KeysURL, nil
}

func (p *provider) get(address string, into any) error {
	response, err := p.client.Get(address)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	where := response.Request.URL.Redacted()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered %d", where, response.StatusCode)
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, largestDocument)).Decode(into); err != nil {
		return fmt.Errorf("read %s: %w", where, err)
	}
	return nil
}
