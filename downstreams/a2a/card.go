package a2a

import (
	"cmp"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"net/http"
	"net/url"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators/a2a"
)

// card is an agent card. The last three members are of 0.3 alone.
type card struct {
	Name         string          `json:"name"`
	Description  string          `json:"description"`
	Version      string          `json:"version"`
	Interfaces   []cardInterface `json:"supportedInterfaces"`
	Capabilities struct {
		Streaming bool `json:"streaming"`
		Push      bool `json:"pushNotifications"`
	} `json:"capabilities"`
	InputModes  []string `json:"defaultInputModes"`
	OutputModes []string `json:"defaultOutputModes"`
	Skills      []skill  `json:"skills"`
	*security

	URL       string `json:"url,omitempty"`
	Transport string `json:"preferredTransport,omitempty"`
	Protocol  string `json:"protocolVersion,omitempty"`
}

type cardInterface struct {
	URL     string      `json:"url"`
	Binding string      `json:"protocolBinding"`
	Version a2a.Version `json:"protocolVersion"`
}

type skill struct {
	ID          string   `json:"id"`
	Name        string   `json:"name"`
	Description string   `json:"description"`
	Tags        []string `json:"tags"`
	Examples    []string `json:"examples,omitempty"`
}

// security asks for a bearer token. A client of 0.3 fails on the words of 1.0, so no card has both.
type security struct {
	Schemes      json.RawMessage `json:"securitySchemes"`
	Requirements json.RawMessage `json:"securityRequirements,omitempty"`
	Old          json.RawMessage `json:"security,omitempty"`
}

var bearer = map[a2a.Version]*security{
	a2a.V1:  {Schemes: []byte(`{"bearer":{"httpAuthSecurityScheme":{"scheme":"Bearer"}}}`), Requirements: []byte(`[{"schemes":{"bearer":{"list":[]}}}]`)},
	a2a.V03: {Schemes: []byte(`{"bearer":{"type":"http","scheme":"bearer"}}`), Old: []byte(`[{"bearer":[]}]`)},
}

// card needs no credential, since it is how a client learns which to bring. One that is brought may show more upstreams.
func (r routes) card(c *downstreams.Call) error {
	if !r.AuthEnabled() || c.Header("Authorization") != "" || c.Header("X-ID-Token") != "" {
		if err := c.Identify(downstreams.Bearer); err != nil {
			return err
		}
	}
	name := c.Param("name")
	if all := r.Upstreams(c.Who); name == "" && len(all) > 0 {
		name = all[0].Name
	}
	upstream, found := r.Upstream(c.Who, name)
	if !found {
		return noAgent(name)
	}
	version := a2a.V1
	if wanted := wantedVersion(c); wanted == "" || strings.HasPrefix(wanted, "0.") {
		version = a2a.V03
	}
	body, err := sonic.ConfigStd.Marshal(r.cardOf(upstream, c.PublicURL()+"/a2a/"+url.PathEscape(name)+"/", version))
	if err != nil {
		return err
	}
	hash := fnv.New64a()
	_, _ = hash.Write(body) // it never fails
	tag := fmt.Sprintf(`"%x"`, hash.Sum64())
	c.SetHeader("ETag", tag)
	c.SetHeader("Cache-Control", "private, max-age=60")
	c.SetHeader("Vary", a2a.VersionHeader+", Authorization, Origin")
	if c.Header("If-None-Match") == tag {
		c.Status(http.StatusNotModified)
		return nil
	}
	return c.Send("application/json", body)
}

func (r routes) cardOf(upstream core.Route, endpoint string, version a2a.Version) card {
	profile := r.Profile(upstream)
	made := card{
		Name: upstream.Name, Description: cmp.Or(profile.Description, "The agent "+upstream.Name+"."), Version: "1.0.0",
		Interfaces: []cardInterface{{endpoint, "JSONRPC", a2a.V1}, {endpoint, "JSONRPC", a2a.V03}},
		InputModes: []string{"text/plain", "application/json"}, OutputModes: []string{"text/plain", "application/json"},
	}
	if made.Capabilities.Streaming = true; upstream.Upstream.Traits().Files {
		made.InputModes = append(made.InputModes, "*/*")
	}
	if len(profile.Skills) == 0 {
		profile.Skills = []downstreams.Skill{{ID: "chat", Name: "Chat", Description: made.Description, Tags: []string{"chat"}}}
	}
	for _, s := range profile.Skills {
		name := cmp.Or(s.Name, s.ID)
		if len(s.Tags) == 0 {
			s.Tags = []string{s.ID}
		}
		made.Skills = append(made.Skills, skill{s.ID, name, cmp.Or(s.Description, name), s.Tags, s.Examples})
	}
	if r.AuthEnabled() {
		made.security = bearer[version]
	}
	if version == a2a.V03 {
		made.URL, made.Transport, made.Protocol = endpoint, "JSONRPC", "0.3.0"
	}
	return made
}
