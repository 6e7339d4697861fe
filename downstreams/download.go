package downstreams

import (
	"cmp"
	"mime"
	"regexp"

	"github.com/dragoman/dragoman/core/event"
)

// Download answers with a file's data, in a way that no browser runs as a page.
// An image or a player can still show it.
func (c *Call) Download(file event.File) error {
	c.SetHeader("Content-Disposition", cmp.Or(mime.FormatMediaType("attachment", map[string]string{"filename": file.Name}), "attachment"))
	c.SetHeader("X-Content-Type-Options", "nosniff")
	c.SetHeader("Content-Security-Policy", "sandbox; default-src 'none'")
	c.SetHeader("Cache-Control", "private, no-store")
	// A script's type would let a page of this origin load the file as code.
	typ, _, err := mime.ParseMediaType(file.Mime)
	if err != nil || !inertType.MatchString(typ) {
		typ = "application/octet-stream"
	}
	return c.Send(typ, file.Data)
}

var inertType = regexp.MustCompile(`^((image|audio|video)/[\w.+-]+|application/(pdf|json|zip)|text/(plain|csv|markdown))$`)
