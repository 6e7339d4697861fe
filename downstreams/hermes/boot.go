package hermes

import (
	"net/http"

	"github.com/dragoman/dragoman/downstreams"
)

// Clients will not chat without a profile, a workspace and a provider, so the proxy has one of each.
const (
	profile   = "default"
	workspace = "/dragoman"
	provider  = "dragoman"
)

// fixtures are the replies about what the proxy has one of, or none.
var fixtures = map[string]string{
	"/api/projects":       `{"projects":[],"active_profile":"` + profile + `"}`,
	"/api/profiles":       `{"profiles":[{"name":"` + profile + `","is_default":true,"is_active":true,"visible":true}],"active":"` + profile + `","single_profile_mode":true}`,
	"/api/profile/active": `{"name":"` + profile + `","is_default":true}`,
	"/api/workspaces":     `{"workspaces":[{"path":"` + workspace + `","name":"dragoman"}],"last":"` + workspace + `"}`,
	"/api/reasoning":      `{"show_reasoning":true,"reasoning_effort":"","supported_efforts":[],"supports_reasoning_effort":false,"supports_thinking_toggle":false}`,
	"/api/commands":       `{"commands":[]}`,
	"/api/settings":       `{"default_workspace":"` + workspace + `","onboarding_completed":true,"show_thinking":true,"check_for_updates":false}`,
}

func fixture(body string) handler {
	return func(c *downstreams.Call) error { return sendJSON(c, body) }
}

func (r *routes) authStatus(c *downstreams.Call) error {
	err := c.Identify(downstreams.LoginCookie)
	if err != nil && r.Refusal(err).Status != http.StatusUnauthorized {
		return err
	}
	enabled := r.AuthEnabled()
	return c.JSON(struct {
		Enabled  bool `json:"auth_enabled"`
		Password bool `json:"password_auth_enabled"`
		LoggedIn bool `json:"logged_in"`
	}{enabled, enabled, err == nil})
}

const loginPath = "/api/auth/login"

func login(c *downstreams.Call) error {
	var body struct {
		Password string `json:"password"`
	}
	if err := c.Decode(&body); err != nil {
		return err
	}
	if err := c.Login(body.Password); err != nil {
		return err
	}
	return c.JSON(okReply{true})
}

func logout(c *downstreams.Call) error {
	if err := c.Logout(); err != nil {
		return err
	}
	return c.JSON(okReply{true})
}

func (r *routes) defaultModel(c *downstreams.Call) string {
	if all := r.Upstreams(c.Who); len(all) > 0 {
		return all[0].Name
	}
	return ""
}

// models lists the upstreams, so that a client's model picker chooses among them.
func (r *routes) models(c *downstreams.Call) error {
	type model struct {
		ID    string `json:"id"`
		Label string `json:"label"`
	}
	type group struct {
		Provider string  `json:"provider"`
		ID       string  `json:"provider_id"`
		Models   []model `json:"models"`
	}
	models := []model{}
	for _, route := range r.Upstreams(c.Who) {
		models = append(models, model{route.Name, route.Name})
	}
	return c.JSON(struct {
		Provider string  `json:"active_provider"`
		Default  string  `json:"default_model"`
		Groups   []group `json:"groups"`
	}{provider, r.defaultModel(c), []group{{provider, provider, models}}})
}
