package auth

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/internal/config"
)

const (
	tokensCached = 16384
	// recheckAfter bounds how long a cached token outlives the key that signed it.
	recheckAfter = time.Minute
)

type purpose int

const (
	accessToken purpose = iota
	identityToken
)

// verified is what a good token says. A static token has no subject.
type verified struct {
	grant   Grant
	subject string
	until   time.Time
}

func (v verified) sameUser(other verified) bool {
	if v.subject != "" {
		return v.subject == other.subject
	}
	return v.grant.Principal.User == other.grant.Principal.User
}

type cacheKey struct {
	digest  [sha256.Size]byte
	purpose purpose
}

// verifier checks the JWTs of one identity provider.
type verifier struct {
	settings config.JWT
	parser   *jwt.Parser
	keys     *keySet
	cache    *lru.Cache[cacheKey, verified]
}

func newVerifier(settings config.JWT, log zerolog.Logger) (*verifier, error) {
	if settings.Issuer == "" || len(settings.Audience) == 0 || len(settings.Algorithms) == 0 {
		// The library skips a check whose expectation is empty.
		return nil, errors.New("issuer, audience and algorithms are all needed")
	}
	keys, err := newKeySet(settings, log)
	if err != nil {
		return nil, err
	}
	cache, _ := lru.New[cacheKey, verified](tokensCached) // Fails only for a size below 1.
	if len(settings.IDAudience) == 0 {
		settings.IDAudience = settings.Audience
	}
	parser := jwt.NewParser(jwt.WithValidMethods(settings.Algorithms), jwt.WithIssuer(settings.Issuer),
		jwt.WithExpirationRequired(), jwt.WithLeeway(settings.Leeway), jwt.WithJSONNumber())
	return &verifier{settings: settings, parser: parser, keys: keys, cache: cache}, nil
}

// checkAudience judges an access token that has no aud, as Cognito's have none, by its client_id.
func (v *verifier) checkAudience(claims jwt.MapClaims, use purpose) error {
	named, err := claims.GetAudience()
	accepted := v.settings.Audience
	if use == identityToken {
		accepted = v.settings.IDAudience
	} else if client := text(claims["client_id"]); claims["aud"] == nil && client != "" {
		named = []string{client}
	}
	switch {
	case err == nil && len(named) == 0:
		return jwt.ErrTokenRequiredClaimMissing
	case !slices.ContainsFunc(named, func(name string) bool { return slices.Contains(accepted, name) }):
		return jwt.ErrTokenInvalidAudience
	}
	return nil
}

func (v *verifier) verify(token string, use purpose, into *verified) error {
	key := cacheKey{sha256.Sum256([]byte(token)), use}
	if cached, found := v.cache.Get(key); found && time.Now().Before(cached.until) {
		*into = cached
		return nil
	}
	claims := jwt.MapClaims{}
	_, err := v.parser.ParseWithClaims(token, claims, v.keys.find)
	if err == nil {
		err = v.checkAudience(claims, use)
	}
	if err != nil {
		return explain(err)
	}
	user, tenant := text(claim(claims, v.settings.UserClaim)), text(claim(claims, v.settings.TenantClaim))
	if use == accessToken && user == "" {
		return fmt.Errorf("it has no %q claim to name the user", v.settings.UserClaim)
	}
	if use == accessToken && tenant == "" && v.settings.TenantClaim != "" {
		return fmt.Errorf("it has no %q claim to name the tenant", v.settings.TenantClaim)
	}
	*into = verified{
		grant:   newGrant(tenant, user, texts(claim(claims, v.settings.RolesClaim)), texts(claim(claims, v.settings.TenantsClaim))),
		subject: text(claims["sub"]),
		until:   time.Now().Add(recheckAfter),
	}
	if expiry, _ := claims.GetExpirationTime(); expiry != nil && expiry.Before(into.until) {
		into.until = expiry.Time
	}
	v.cache.Add(key, *into)
	return nil
}

// explain reduces the library's error, which may quote parts of the token, to its cause.
func explain(err error) error {
	if errors.Is(err, jwt.ErrTokenRequiredClaimMissing) {
		return errors.New("it lacks one of the claims exp, iss and aud")
	}
	for _, cause := range []error{
		ErrUnavailable, errUnknownKey, jwt.ErrTokenExpired, jwt.ErrTokenNotValidYet, jwt.ErrTokenInvalidIssuer,
		jwt.ErrTokenInvalidAudience, jwt.ErrTokenInvalidClaims,
	} {
		if errors.Is(err, cause) {
			return cause
		}
	}
	if errors.Is(err, jwt.ErrTokenMalformed) {
		return errors.New("it is neither a known token nor a JWT")
	}
	return errors.New("its signature or algorithm is not accepted")
}

// claim looks for the whole name first, because namespaced claims are URLs with dots in them.
func claim(claims map[string]any, name string) any {
	if name == "" {
		return nil
	}
	if value, found := claims[name]; found {
		return value
	}
	for i := range len(name) {
		if inner, isObject := claims[name[:i]].(map[string]any); isObject && name[i] == '.' {
			return claim(inner, name[i+1:])
		}
	}
	return nil
}

func text(value any) string {
	switch value := value.(type) {
	case string:
		return value
	case json.Number:
		return value.String()
	}
	return ""
}

// texts reads a list, or words separated by spaces as in OAuth scopes.
func texts(value any) []string {
	list, isList := value.([]any)
	if !isList {
		return strings.Fields(text(value))
	}
	words := make([]string, len(list))
	for i, element := range list {
		words[i] = text(element)
	}
	return words
}
