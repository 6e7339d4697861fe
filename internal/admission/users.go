package admission

import (
	"math"
	"sync"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"

	"github.com/dragoman/dragoman/core"
)

// usersPaced bounds memory. A user who is forgotten has been idle longest and starts with a full allowance.
const usersPaced = 65536

// users counts what each user has open and has started, on this replica.
type users struct {
	mu      sync.Mutex
	streams map[core.Principal]int
	starts  *simplelru.LRU[core.Principal, *rate.Limiter]
}

func newUsers() *users {
	starts, _ := simplelru.NewLRU[core.Principal, *rate.Limiter](usersPaced, nil) // Fails only for a size below 1.
	return &users{streams: map[core.Principal]int{}, starts: starts}
}

// OpenStream counts a stream against its user's limit until release is called. Calling release again does nothing.
func (a *Controller) OpenStream(who core.Principal) (release func(), err error) {
	limit, u := a.Limits().StreamsPerUser, a.users
	u.mu.Lock()
	defer u.mu.Unlock()
	if limit > 0 && u.streams[who] >= limit {
		return nil, refuse(fiber.StatusTooManyRequests, CodeRateLimit,
			"too many open streams: limits.streams_per_user is %d", limit).retryAfter(time.Second)
	}
	u.streams[who]++
	return sync.OnceFunc(func() {
		u.mu.Lock()
		defer u.mu.Unlock()
		if u.streams[who]--; u.streams[who] == 0 {
			delete(u.streams, who)
		}
	}), nil
}

// AllowStart says whether a user may start a run now. A second's worth of starts may come at once.
func (a *Controller) AllowStart(who core.Principal) error {
	if a.Draining() {
		return refuse(fiber.StatusServiceUnavailable, CodeDraining,
			"the server is shutting down and starts no new runs").retryAfter(time.Second)
	}
	perSecond := a.Limits().StartsPerSecond
	if perSecond <= 0 {
		return nil
	}
	if wait := a.users.pace(who, perSecond); wait > 0 {
		return refuse(fiber.StatusTooManyRequests, CodeRateLimit,
			"runs are started too fast: limits.starts_per_second is %v", perSecond).retryAfter(wait)
	}
	return nil
}

// pace takes one start from the user's allowance, or returns how long it is until there is one.
func (u *users) pace(who core.Principal, perSecond float64) time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	limiter, known := u.starts.Get(who)
	if !known || limiter.Limit() != rate.Limit(perSecond) {
		limiter = rate.NewLimiter(rate.Limit(perSecond), int(min(math.Ceil(perSecond), math.MaxInt32)))
		u.starts.Add(who, limiter)
	}
	now := time.Now()
	if limiter.AllowN(now, 1) {
		return 0
	}
	seconds := (1 - limiter.TokensAt(now)) / perSecond
	return max(time.Millisecond, time.Duration(min(seconds, math.MaxInt32)*float64(time.Second)))
}
