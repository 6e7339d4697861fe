package console

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/admission"
)

const (
	// jwtCookie holds a JWT, for which the gate has no login. It is verified on every request.
	jwtCookie = "dragoman_console"
	// longestJWT is what fits in a browser's cookie beside the name.
	longestJWT = 4096 - len(jwtCookie) - 1
)

// identify makes no browser checks: public has made them.
func (con *console) identify(c *fiber.Ctx) (admission.Identity, error) {
	return con.Admission.Verify(admission.FromRequest(c, admission.HermesCookie).WithPayload(c.Cookies(jwtCookie), ""))
}

func (con *console) login(c *fiber.Ctx) error {
	var body struct {
		Secret string `json:"secret"`
	}
	if err := con.Decode(c, &body); err != nil {
		return err
	}
	if token := strings.TrimSpace(body.Secret); con.Config().Auth.JWT.Enabled() && looksLikeJWT(token) {
		return con.loginWithJWT(c, token)
	}
	if err := con.Admission.Login(c, body.Secret); err != nil {
		return err
	}
	setJWTCookie(c, "")
	return c.SendStatus(fiber.StatusNoContent)
}

func looksLikeJWT(text string) bool {
	return strings.HasPrefix(text, "ey") && strings.Count(text, ".") == 2
}

func (con *console) loginWithJWT(c *fiber.Ctx, token string) error {
	if len(token) > longestJWT {
		return badRequest("the token is longer than the " + strconv.Itoa(longestJWT) + " bytes that a cookie holds")
	}
	if _, err := con.Admission.Verify(admission.Credentials{}.WithPayload(token, "")); err != nil {
		return err
	}
	setJWTCookie(c, token)
	return c.SendStatus(fiber.StatusNoContent)
}

func (con *console) logout(c *fiber.Ctx) error {
	if err := con.Admission.Logout(c); err != nil {
		return err
	}
	setJWTCookie(c, "")
	return c.SendStatus(fiber.StatusNoContent)
}

// setJWTCookie removes the cookie if the token is empty. It names no path, so
// that the browser keeps it for the console alone, under whatever prefix.
func setJWTCookie(c *fiber.Ctx, token string) {
	cookie := http.Cookie{Name: jwtCookie, Value: token, HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: c.Protocol() == "https"}
	if token == "" {
		cookie.MaxAge = -1
	}
	c.Response().Header.Add(fiber.HeaderSetCookie, cookie.String())
}
