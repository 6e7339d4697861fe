package downstreams

import (
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/config"
)

// Profile is what the configuration tells clients about an upstream. Do not change its lists.
type Profile struct {
	Description string
	Skills      []Skill
}

// Skill is something that an agent is good at: an ID, and maybe a Name, a Description, Tags and Examples.
type Skill = config.Skill

// Profile describes one of [Host.Upstreams].
func (h *Host) Profile(upstream core.Route) Profile {
	for _, configured := range h.parts.Config().Upstreams {
		if configured.Name == upstream.Name {
			return Profile{configured.Description, configured.Skills}
		}
	}
	return Profile{}
}

// PublicURL is the proxy's address for this caller, with no slash at its end: public_url, or else
// where the request was sent. X-Forwarded headers count only from one of trusted_proxies.
func (c *Call) PublicURL() string {
	if configured := c.host.parts.Config().PublicURL; configured != "" {
		return strings.TrimRight(configured, "/")
	}
	return c.host.parts.Admission.RequestedURL(c.fiber)
}
