package remote

import (
	"crypto/sha256"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"path"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/dragoman/dragoman/core"
)

const (
	maxJars    = 4096
	maxJarSize = 8 << 10
)

// User is a caller as the agent can tell them from others. Whatever the agent
// issues to one User must not serve another.
type User struct {
	principal core.Principal
	// tokens is a digest of those that are forwarded. Without auth, they are all that sets callers apart.
	tokens [sha256.Size]byte
	// roles are set if the agent may be told them.
	roles string
}

// User says who a caller is to this agent.
func (c *Client) User(caller *core.Caller) User {
	user := User{principal: caller.Principal}
	if len(c.callerHeaders) > 0 {
		user.roles = escapeNames(caller.Roles)
	}
	if c.forwardToken && caller.Token+caller.IDToken != "" {
		user.tokens = sha256.Sum256([]byte(caller.Token + "\n" + caller.IDToken))
	}
	return user
}

// userCookies is one user's view of an agent's cookies. The zero value keeps none.
type userCookies struct {
	jars *lru.Cache[User, *jar]
	user User
}

// cookiesOf keeps nothing for a request that names no user, since any user may be behind it.
func (c *Client) cookiesOf(caller *core.Caller) userCookies {
	if caller == nil || c.User(caller) == (User{}) {
		return userCookies{}
	}
	return userCookies{c.jars, c.User(caller)}
}

func (u userCookies) get(target *url.URL) []*http.Cookie {
	if u.jars == nil {
		return nil
	}
	j, found := u.jars.Get(u.user)
	if !found {
		return nil
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.cookies == nil {
		return nil
	}
	return j.cookies.Cookies(target)
}

func (u userCookies) keep(target *url.URL, header http.Header) {
	if u.jars == nil || len(header["Set-Cookie"]) == 0 {
		return
	}
	j := new(jar)
	if known, found, _ := u.jars.PeekOrAdd(u.user, j); found {
		j = known
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, cookie := range (&http.Response{Header: header}).Cookies() {
		j.set(target, cookie)
	}
}

// jar starts afresh when it outgrows maxJarSize: the library's has no bound, and cannot be listed.
type jar struct {
	mu      sync.Mutex
	cookies *cookiejar.Jar
	sizes   map[cookieID]int
	size    int
}

type cookieID struct{ name, domain, path string }

func (j *jar) set(target *url.URL, cookie *http.Cookie) {
	id := cookieID{cookie.Name, cookie.Domain, cookie.Path}
	if len(id.path) == 0 || id.path[0] != '/' {
		id.path = path.Dir(target.Path)
	}
	size := len(cookie.Raw) + len(id.path)
	if size > maxJarSize {
		return
	}
	if j.cookies == nil || j.size-j.sizes[id]+size > maxJarSize {
		j.cookies, _ = cookiejar.New(nil) // it cannot fail
		j.sizes, j.size = map[cookieID]int{}, 0
	}
	j.size += size - j.sizes[id]
	j.sizes[id] = size
	j.cookies.SetCookies(target, []*http.Cookie{cookie})
}
