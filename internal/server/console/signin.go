package console

import (
	"net/http"
	"strings"

	"github.com/dragoman/dragoman/downstreams"
)

const (
	// jwtCookie holds a JWT, which is no password to log in with. It is verified on every request.
	jwtCookie = "dragoman_console"
	// longestJWT is what fits in a browser's cookie beside the name.
	longestJWT = 4096 - len(jwtCookie) - 1
)

func (con *console) login(c *downstreams.Call) error {
	var body struct {
		Secret string `json:"secret"`
	}
	if err := c.Decode(&body); err != nil {
		return err
	}
	if token := strings.TrimSpace(body.Secret); con.config().Auth.JWT.Enabled() && looksLikeJWT(token) {
		return con.loginWithJWT(c, token)
	}
	if err := c.Login(body.Secret); err != nil {
		return err
	}
	setJWTCookie(c, "")
	return c.NoContent()
}

func looksLikeJWT(text string) bool {
	return strings.HasPrefix(text, "ey") && strings.Count(text, ".") == 2
}

func (con *console) loginWithJWT(c *downstreams.Call, token string) error {
	if len(token) > longestJWT {
		return downstreams.Refuse(http.StatusBadRequest, "the token is longer than the %d bytes that a cookie holds", longestJWT)
	}
	if _, err := con.Verify(downstreams.Credentials{}.WithPayload(token, "")); err != nil {
		return err
	}
	setJWTCookie(c, token)
	return c.NoContent()
}

func (con *console) logout(c *downstreams.Call) error {
	if err := c.Logout(); err != nil {
		return err
	}
	setJWTCookie(c, "")
	return c.NoContent()
}

// setJWTCookie removes the cookie if the token is empty. It names no path, so
// that the browser keeps it for the console alone, under whatever prefix.
func setJWTCookie(c *downstreams.Call, token string) {
	cookie := http.Cookie{Name: jwtCookie, Value: token, HttpOnly: true, SameSite: http.SameSiteLaxMode}
	if token == "" {
		cookie.MaxAge = -1
	}
	c.SetCookie(cookie)
}
