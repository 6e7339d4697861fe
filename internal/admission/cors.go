package admission

import "github.com/gofiber/fiber/v2"

const (
	allowedMethods = "GET, HEAD, POST, PUT, PATCH, DELETE"
	exposedHeaders = "X-Session-ID, X-User-Type, Retry-After, Content-Disposition"
	preflightLife  = "600"
)

// CORS is middleware for the whole app. It answers preflight requests, which carry no credentials, and lets listed
// origins read every other response, errors included.
func (a *Controller) CORS(c *fiber.Ctx) error {
	listed := a.policy.Load().allowOrigin(c)
	if c.Method() != fiber.MethodOptions || c.Get(fiber.HeaderAccessControlRequestMethod) == "" {
		return c.Next()
	}
	if !listed {
		return c.Status(fiber.StatusForbidden).SendString("this origin is not allowed; allow it with --origin URL, or in cors.origins\n")
	}
	c.Set(fiber.HeaderAccessControlAllowMethods, allowedMethods)
	// A listed origin is trusted with credentials, so it may send any header.
	if asked := c.Get(fiber.HeaderAccessControlRequestHeaders); asked != "" {
		c.Set(fiber.HeaderAccessControlAllowHeaders, asked)
	}
	if c.Get("Access-Control-Request-Private-Network") == "true" {
		c.Set("Access-Control-Allow-Private-Network", "true")
	}
	c.Set(fiber.HeaderAccessControlMaxAge, preflightLife)
	c.Vary(fiber.HeaderAccessControlRequestHeaders)
	return c.SendStatus(fiber.StatusNoContent)
}

// allowOrigin sets the CORS headers of the response and reports whether the request's origin is listed.
func (p *policy) allowOrigin(c *fiber.Ctx) bool {
	if len(p.origins) == 0 {
		return false
	}
	c.Vary(fiber.HeaderOrigin)
	origin := c.Get(fiber.HeaderOrigin)
	if !p.origins[origin] {
		return false
	}
	c.Set(fiber.HeaderAccessControlAllowOrigin, origin)
	c.Set(fiber.HeaderAccessControlAllowCredentials, "true")
	c.Set(fiber.HeaderAccessControlExposeHeaders, exposedHeaders)
	return true
}
