package auth

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/dragoman/dragoman/internal/config"
)

const (
	// keyLife is how long keys are used before they are fetched again, so that a withdrawn key stops working.
	keyLife = 5 * time.Minute
	// Tokens with made-up key ids must not turn dragoman against the provider.
	fetchEvery = 5 * time.Second
	fetchBurst = 3
)

var errUnknownKey = errors.New("it is signed with a key that the identity provider does not list")

// keySet holds the provider's keys and fetches them on demand. Old keys stay in use while the provider is down.
type keySet struct {
	provider *provider
	log      zerolog.Logger
	current  atomic.Pointer[fetched]
	fetching sync.Mutex
	pace     *rate.Limiter
}

// fetched is the outcome of the latest fetch.
type fetched struct {
	keys   []jose.JSONWebKey
	at     time.Time
	failed bool
}

func newKeySet(settings config.JWT, log zerolog.Logger) (*keySet, error) {
	provider, err := newProvider(settings)
	if err != nil {
		return nil, fmt.Errorf("tls: %w", err)
	}
	s := &keySet{provider: provider, log: log, pace: rate.NewLimiter(rate.Every(fetchEvery), fetchBurst)}
	s.current.Store(&fetched{failed: true})
	return s, nil
}

// inherit takes over another set's keys as stale ones, so that a reload also refreshes them.
func (s *keySet) inherit(old *keySet) {
	if s.provider.issuer == old.provider.issuer && s.provider.keysURL == old.provider.keysURL {
		s.current.Store(&fetched{keys: old.current.Load().keys, failed: true})
	}
}

// find is a jwt.Keyfunc.
func (s *keySet) find(token *jwt.Token) (any, error) {
	known := s.current.Load()
	if len(known.match(token).Keys) == 0 {
		s.fetching.Lock()
		known = s.refresh(known)
		s.fetching.Unlock()
	} else if time.Since(known.at) > keyLife && s.fetching.TryLock() {
		// One request waits for fresh keys; the others go on with the old ones.
		known = s.refresh(known)
		s.fetching.Unlock()
	}
	if keys := known.match(token); len(keys.Keys) > 0 {
		return keys, nil
	}
	if known.failed {
		return nil, ErrUnavailable
	}
	return nil, errUnknownKey
}

// refresh fetches, unless another request has done so since the caller saw the keys. The caller holds s.fetching.
func (s *keySet) refresh(seen *fetched) *fetched {
	if latest := s.current.Load(); latest != seen || !s.pace.Allow() {
		return latest
	}
	keys, err := s.provider.fetchKeys()
	next := &fetched{keys: keys, at: time.Now()}
	if err != nil {
		s.log.Warn().Err(err).Msg("cannot fetch the identity provider's keys")
		next = &fetched{keys: seen.keys, at: seen.at, failed: true}
	}
	s.current.Store(next)
	return next
}

func (f *fetched) match(token *jwt.Token) jwt.VerificationKeySet {
	id, _ := token.Header["kid"].(string)
	var set jwt.VerificationKeySet
	for _, key := range f.keys {
		if (id == "" || key.KeyID == id) && (key.Algorithm == "" || key.Algorithm == token.Method.Alg()) {
			set.Keys = append(set.Keys, key.Key)
		}
	}
	return set
}
