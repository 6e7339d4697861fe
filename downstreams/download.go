package downstreams

import (
	"cmp"
	"context"
	"errors"
	"mime"
	"net/http"
	"net/url"
	"regexp"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

// agentFileTimeout bounds the reading of a file from its agent.
const agentFileTimeout = time.Minute

const svg = "image/svg+xml"

// OpenFile returns a file of one of the caller's messages with its Data: from the
// store, from its data URL, or from the agent that made it in a run. A file on any other
// web server is never fetched, and comes back with its URL. Read the request's body first.
func (c *Call) OpenFile(session core.Session, run string, file event.File) (event.File, error) {
	if file.ID != "" {
		return c.host.Engine.Conversation(c.Who.Principal, session.ID).File(c.Context(), file.ID)
	}
	unpacked, err := file.Unpacked()
	if err != nil {
		return file, Refuse(http.StatusNotFound, "the file's data is malformed")
	}
	if unpacked.URL != file.URL {
		return unpacked, nil
	}
	if file, err = c.readFromAgent(session, run, unpacked); !errors.Is(err, core.ErrFileElsewhere) {
		return file, err
	}
	link, err := url.Parse(file.URL)
	if err != nil || link.Host == "" || link.Scheme != "http" && link.Scheme != "https" {
		return file, Refuse(http.StatusNotFound, "the file has no address from which it can be downloaded")
	}
	file.URL = link.String()
	return file, nil
}

func (c *Call) readFromAgent(session core.Session, run string, file event.File) (event.File, error) {
	if file.Item == nil { // a user named it
		return file, core.ErrFileElsewhere
	}
	name := session.Upstream // a run expires before its messages do
	if info, err := c.host.Engine.Run(c.Context(), c.Who.Principal, run); err == nil {
		name = info.Upstream
	}
	upstream, _ := c.host.Upstream(c.Who, name)
	source, ok := upstream.Upstream.(core.FileSource)
	if !ok {
		source = upstream.Files
	}
	if source == nil {
		return file, core.ErrFileElsewhere
	}
	ctx, cancel := context.WithTimeout(c.ClientContext(), agentFileTimeout)
	defer cancel()
	limit := c.host.Engine.Settings().AttachmentSize
	file, err := source.ReadFile(ctx, &c.Who.Caller, file, limit)
	switch {
	case err == nil || errors.Is(err, core.ErrFileElsewhere):
		return file, err
	case errors.Is(err, core.ErrFileTooLarge):
		return file, Refuse(http.StatusBadGateway, "the file is larger than the limit attachment_size of %d bytes", limit)
	}
	c.host.Log.Warn().Str("upstream", name).Err(err).Msg("an agent's file could not be read")
	return file, Refuse(http.StatusBadGateway, "upstream %s did not hand out the file", name)
}

// Download answers with a file's data, in a way that no browser runs as a page.
// An image or a player can still show it. For a file with a URL, as [Call.OpenFile] may return, it redirects.
func (c *Call) Download(file event.File) error {
	c.SetHeader("Content-Disposition", cmp.Or(mime.FormatMediaType("attachment", map[string]string{"filename": file.Name}), "attachment"))
	c.SetHeader("X-Content-Type-Options", "nosniff")
	c.SetHeader("Content-Security-Policy", "sandbox; default-src 'none'")
	c.SetHeader("Cache-Control", "private, no-store")
	if err := c.Reserve(len(file.Data)); err != nil {
		return err
	}
	if file.URL == "" && file.Mime == svg { // as an attachment it is safe, and an image element needs the type
		return c.Send(svg, file.Data)
	} else if file.URL == "" {
		return c.Send(InertType(file.Mime), file.Data)
	}
	if c.Header("X-ID-Token") != "" { // of the credentials, this is the one that a browser takes along
		return Refuse(http.StatusForbidden, "the file is on another server, which a redirect would show your X-ID-Token")
	}
	c.SetHeader("Referrer-Policy", "no-referrer")
	c.SetHeader("Location", file.URL)
	return c.Status(http.StatusFound).Send("text/plain", nil)
}

// InertType is a file's media type, or application/octet-stream where a
// browser could run that type as a page or load it as code.
func InertType(mediaType string) string {
	if typ, _, err := mime.ParseMediaType(mediaType); err == nil && inertType.MatchString(typ) {
		return typ
	}
	return "application/octet-stream"
}

// No type with a suffix matches, so neither does SVG.
var inertType = regexp.MustCompile(`^((image|audio|video)/[\w.-]+|application/(pdf|json|zip)|text/(plain|csv|markdown))$`)
