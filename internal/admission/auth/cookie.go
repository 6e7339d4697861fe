package auth

import (
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"
)

// CookieLife is how long a login lasts.
const CookieLife = 30 * 24 * time.Hour

// keyRounds makes guessing a password from a stolen cookie slow. It is paid once for each credential.
const keyRounds = 100_000

// ErrWrongPassword is Login's answer to a password that is not configured.
var ErrWrongPassword = errors.New("the password is wrong")

var errStaleCookie = errors.New("the login has expired or is not valid")

// A cookie is HOLDER.EXPIRY.SIGNATURE. The signing key comes from the credential itself, so every replica with the
// same configuration accepts the cookie, and none does once the credential is removed or changed.
func newSecret(text string, grant Grant, cookieSecret string) *secret {
	name := sha256.Sum256(fmt.Appendf(nil, "%q %q", grant.Principal.Tenant, grant.Principal.User))
	holder := base64.RawURLEncoding.EncodeToString(name[:18])
	return &secret{
		grant:  grant,
		digest: sha256.Sum256([]byte(text)),
		holder: holder,
		cookieKey: sync.OnceValues(func() ([]byte, error) {
			return pbkdf2.Key(sha256.New, text, []byte("dragoman cookie "+holder+cookieSecret), keyRounds, sha256.Size)
		}),
	}
}

func (s *secret) cookie(expiry int64) (string, error) {
	key, err := s.cookieKey()
	if err != nil {
		return "", fmt.Errorf("derive the cookie key: %w", err)
	}
	claim := s.holder + "." + strconv.FormatInt(expiry, 10)
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(claim))
	return claim + "." + base64.RawURLEncoding.EncodeToString(mac.Sum(nil)), nil
}

// Login trades a password or a static token for a cookie.
func (a *Authenticator) Login(password string) (cookie string, err error) {
	s := find(a.logins, password)
	if s == nil {
		return "", ErrWrongPassword
	}
	return s.cookie(time.Now().Add(CookieLife).Unix())
}

// Cookie checks a cookie from Login.
func (a *Authenticator) Cookie(cookie string) (Grant, error) {
	holder, rest, _ := strings.Cut(cookie, ".")
	digits, _, _ := strings.Cut(rest, ".")
	expiry, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || expiry <= time.Now().Unix() {
		return Grant{}, errStaleCookie
	}
	for _, s := range a.logins {
		if s.holder != holder {
			continue
		}
		if genuine, err := s.cookie(expiry); err == nil && hmac.Equal([]byte(genuine), []byte(cookie)) {
			return s.grant, nil
		}
	}
	return Grant{}, errStaleCookie
}
