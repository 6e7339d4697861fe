package console

import (
	"bytes"
	"embed"
	"net/http"
	"path"
	"strings"

	"github.com/dragoman/dragoman/downstreams"
)

var (
	//go:embed static/*.css static/*.svg static/*.js static/*/*.css static/*/*.js static/*/*/*.js
	static embed.FS
	//go:embed pages/index.html
	indexPage []byte
	//go:embed pages/signin.html
	signInPage []byte
)

// contentTypes does not depend on the host's MIME tables, which can be wrong about scripts.
var contentTypes = map[string]string{
	".css": "text/css; charset=utf-8",
	".js":  "text/javascript; charset=utf-8",
	".svg": "image/svg+xml",
}

func (con *console) page(c *downstreams.Call) error {
	page := indexPage
	if err := c.Identify(downstreams.LoginCookie); err != nil {
		refusal := con.Refusal(err)
		if refusal.Status != http.StatusUnauthorized {
			return refusal
		}
		c.SetHeader("WWW-Authenticate", "Bearer")
		c.Status(refusal.Status)
		page = signInPage
	}
	// Links are relative, so that a proxy in front may add a path prefix.
	if !strings.HasSuffix(c.Path(), "/") {
		page = bytes.ReplaceAll(page, []byte(`="static/`), []byte(`="console/static/`))
	}
	return c.Send("text/html; charset=utf-8", page)
}

// serveStatic needs no credential: the files hold no data, and the sign-in page uses them.
func serveStatic(c *downstreams.Call) error {
	name := "static/" + c.Param("file")
	data, err := static.ReadFile(name)
	if err != nil {
		return downstreams.Refuse(http.StatusNotFound, "the console has no such file")
	}
	return c.Send(contentTypes[path.Ext(name)], data)
}
