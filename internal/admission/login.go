package admission

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/admission/auth"
)

// Login makes the checks of Browser, and sets the Hermes cookie if the password is right. With no auth configured,
// any password succeeds and no cookie is needed.
func (a *Controller) Login(c *fiber.Ctx, password string) error {
	p := a.policy.Load()
	if err := p.checkBrowser(c, true); err != nil || p.auth == nil {
		return err
	}
	var (
		cookie string
		err    error
	)
	client := p.clientAddress(c)
	wait := a.logins.Try(client, func() bool {
		cookie, err = p.auth.Login(password)
		return err == nil
	})
	switch {
	case wait > 0:
		return refuse(fiber.StatusTooManyRequests, CodeRateLimit, "too many failed logins; try again in a minute").retryAfter(wait)
	case errors.Is(err, auth.ErrWrongPassword):
		a.log.Warn().Stringer("client", client).Msg("login failed")
		return refuse(fiber.StatusUnauthorized, CodeUnauthorized, "%v", err)
	case err != nil:
		return err
	}
	setLoginCookie(c, &fiber.Cookie{Value: cookie, MaxAge: int(auth.CookieLife / time.Second)})
	return nil
}

// Logout makes the checks of Browser, and tells the client to forget its cookie.
func (a *Controller) Logout(c *fiber.Ctx) error {
	if err := a.policy.Load().checkBrowser(c, true); err != nil {
		return err
	}
	setLoginCookie(c, &fiber.Cookie{Expires: time.Unix(1, 0)})
	return nil
}

func setLoginCookie(c *fiber.Ctx, cookie *fiber.Cookie) {
	cookie.Name, cookie.Path = loginCookie, "/"
	cookie.HTTPOnly, cookie.SameSite = true, fiber.CookieSameSiteLaxMode
	cookie.Secure = c.Protocol() == "https"
	c.Cookie(cookie)
}

// clientAddress follows X-Forwarded-For from its end for as long as the hops are trusted. The rest is the client's
// own claim.
func (p *policy) clientAddress(c *fiber.Ctx) netip.Addr {
	peer, _ := netip.AddrFromSlice(c.Context().RemoteIP())
	client := peer.Unmap()
	forwarded := bytes.Join(c.Request().Header.PeekAll(fiber.HeaderXForwardedFor), []byte(","))
	for _, hop := range slices.Backward(strings.Split(string(forwarded), ",")) {
		trusted := slices.ContainsFunc(p.proxies, func(proxy netip.Prefix) bool { return proxy.Contains(client) })
		next, err := netip.ParseAddr(strings.TrimSpace(hop))
		if !trusted || err != nil {
			break
		}
		client = next.Unmap()
	}
	return client
}
