package console

import (
	"bytes"
	"embed"
	"path"
	"strings"

	"github.com/gofiber/fiber/v2"
)

var (
	//go:embed static/*.css static/*.svg static/*.js static/dialects/*.js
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

func (con *console) page(c *fiber.Ctx) error {
	page := indexPage
	if _, err := con.identify(c); err != nil {
		refusal := con.Refusal(err)
		if refusal.Status != fiber.StatusUnauthorized {
			return refusal
		}
		refusal.SetHeaders(c.Set)
		c.Status(refusal.Status)
		page = signInPage
	}
	// Links are relative, so that a proxy in front may add a path prefix.
	if !strings.HasSuffix(c.Path(), "/") {
		page = bytes.ReplaceAll(page, []byte(`="static/`), []byte(`="console/static/`))
	}
	c.Set(fiber.HeaderContentType, fiber.MIMETextHTMLCharsetUTF8)
	return c.Send(page)
}

// serveStatic needs no credential: the files hold no data, and the sign-in page uses them.
func serveStatic(c *fiber.Ctx) error {
	name := "static/" + c.Params("*")
	data, err := static.ReadFile(name)
	if err != nil {
		return fiber.NewError(fiber.StatusNotFound, "the console has no such file")
	}
	c.Set(fiber.HeaderContentType, contentTypes[path.Ext(name)])
	return c.Send(data)
}
