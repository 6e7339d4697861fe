package console

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/dragoman/dragoman/downstreams"
)

const (
	// jwtCookie holds a JWT, which is no password to log in with. It is verified on every request.
	jwtCookie = "dragoman_console"
	// longestJWT is what fits in a browser's cookie beside the name.
	longestJWT = 4096 - len(jwtCookie) - 1
	// identityHeader names the user that a page was loaded for.
	identityHeader = "Dragoman-Console-User"
)

// signIn is the body of login and logout.
type signIn struct {
	Secret string `json:"secret"`
	// AdminPath is where the page finds the admin routes, with any prefix of a proxy in front.
	AdminPath string `json:"adminPath"`
}

func (con *console) login(c *downstreams.Call) error {
	var body signIn
	if err := c.Decode(&body); err != nil {
		return err
	}
	secret := strings.TrimSpace(body.Secret)
	if con.config().Auth.JWT.Enabled() && looksLikeJWT(secret) {
		return con.loginWithJWT(c, secret, body.AdminPath)
	}
	isWrong := func(err error) bool { return err != nil && con.Refusal(err).Status == http.StatusUnauthorized }
	err := c.Login(secret)
	if isWrong(err) && secret != body.Secret {
		err = c.Login(body.Secret) // a password may begin or end with a space
	}
	if isWrong(err) {
		return downstreams.Refuse(http.StatusUnauthorized, "this is no token or password that the proxy accepts")
	} else if err != nil {
		return err
	}
	setJWTCookies(c, "", body.AdminPath)
	return c.NoContent()
}

func looksLikeJWT(text string) bool {
	return strings.HasPrefix(text, "ey") && strings.Count(text, ".") == 2
}

func (con *console) loginWithJWT(c *downstreams.Call, token, adminPath string) error {
	if len(token) > longestJWT {
		return downstreams.Refuse(http.StatusBadRequest, "the token is longer than the %d bytes that a cookie holds", longestJWT)
	}
	if _, err := con.Verify(downstreams.Credentials{}.WithPayload(token, "")); err != nil {
		return err
	}
	setJWTCookies(c, token, adminPath)
	return c.NoContent()
}

func (con *console) logout(c *downstreams.Call) error {
	var body signIn
	_ = c.Decode(&body) // no body keeps a user signed in
	if err := c.Logout(); err != nil {
		return err
	}
	setJWTCookies(c, "", body.AdminPath)
	return c.NoContent()
}

// setJWTCookies removes the cookies if the token is empty. The browser keeps one
// that names no path for the console alone, under whatever prefix.
func setJWTCookies(c *downstreams.Call, token, adminPath string) {
	for _, path := range []string{"", cmp.Or(adminPath, "/admin/v1")} {
		cookie := http.Cookie{Name: jwtCookie, Value: token, Path: path, HttpOnly: true, SameSite: http.SameSiteLaxMode}
		if token == "" {
			cookie.MaxAge = -1
		}
		c.SetCookie(cookie)
	}
}

func identityOf(c *downstreams.Call) string {
	return url.QueryEscape(c.Who.Tenant) + "/" + url.QueryEscape(c.Who.User)
}

// forSameUser keeps a page from acting as whoever has since signed in, in another tab.
func forSameUser(handle func(*downstreams.Call) error) func(*downstreams.Call) error {
	return func(c *downstreams.Call) error {
		if expected := c.Header(identityHeader); expected != "" && expected != identityOf(c) {
			return downstreams.Refuse(http.StatusUnauthorized, "another user has signed in since this page was loaded")
		}
		return handle(c)
	}
}
