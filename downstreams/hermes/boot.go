package hermes

import (
	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/admission"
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
	return func(c *fiber.Ctx, _ admission.Identity) error { return c.Type("json").SendString(body) }
}

// health answers any Host, as the other probes do.
func (*routes) health(c *fiber.Ctx) error { return c.Type("json").SendString(`{"status":"ok"}`) }

func (r *routes) authStatus(c *fiber.Ctx) error {
	_, err := r.Admission.Identify(c, admission.HermesCookie)
	if err != nil && r.Refusal(err).Status != fiber.StatusUnauthorized {
		return err
	}
	enabled := r.Admission.AuthEnabled()
	return c.JSON(struct {
		Enabled  bool `json:"auth_enabled"`
		Password bool `json:"password_auth_enabled"`
		LoggedIn bool `json:"logged_in"`
	}{enabled, enabled, err == nil})
}

func (r *routes) login(c *fiber.Ctx) error {
	var body struct {
		Password string `json:"password"`
	}
	if err := r.Decode(c, &body); err != nil {
		return err
	}
	if err := r.Admission.Login(c, body.Password); err != nil {
		return r.reworded(err, "Invalid password")
	}
	return c.JSON(okReply{true})
}

func (r *routes) logout(c *fiber.Ctx) error {
	if err := r.Admission.Logout(c); err != nil {
		return err
	}
	return c.JSON(okReply{true})
}

func (r *routes) defaultModel() string {
	if all := r.Engine.Settings().Routes; len(all) > 0 {
		return all[0].Name
	}
	return ""
}

// models lists the upstreams, so that a client's model picker chooses among them.
func (r *routes) models(c *fiber.Ctx, _ admission.Identity) error {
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
	for _, route := range r.Engine.Settings().Routes {
		models = append(models, model{route.Name, route.Name})
	}
	return c.JSON(struct {
		Provider string  `json:"active_provider"`
		Default  string  `json:"default_model"`
		Groups   []group `json:"groups"`
	}{provider, r.defaultModel(), []group{{provider, provider, models}}})
}
