package remote

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
)

// ReadFile implements [core.FileSource] for a file whose URL is on the agent's own origin.
// A model may have chosen that URL, so the request has no credential but the caller's own.
func (c *Client) ReadFile(ctx context.Context, caller *core.Caller, file event.File, limit int) (event.File, error) {
	target, err := c.base.Parse(file.URL)
	if err != nil || file.URL == "" || target.Scheme != c.base.Scheme || !strings.EqualFold(address(target), c.Address()) {
		return file, core.ErrFileElsewhere
	}
	target.User, target.RawQuery = nil, strings.ReplaceAll(target.RawQuery, " ", "%20")
	response, err := c.open(ctx, Request{}, func(out *outgoing) {
		out.url, out.header = target, http.Header{"User-Agent": {userAgent}}
		c.forwardTokens(out.header, caller)
	})
	if err != nil {
		return file, err
	}
	return response.File(ctx, file, limit)
}

// File reads a successful response as the data of a file, of at most limit bytes, and closes it.
func (r *Response) File(ctx context.Context, file event.File, limit int) (event.File, error) {
	defer r.Close()
	if err := r.Err(); err != nil {
		return file, err
	}
	const copies = 3 // the data, and its way out as base64
	data, err := r.link.meter.Hold.ReadAll(ctx, r.Body, limit, copies)
	if errors.Is(err, budget.ErrTooLarge) {
		return file, core.ErrFileTooLarge
	} else if err != nil {
		return file, r.request.wrap(r.link.explain(err))
	}
	file.URL, file.Data, file.Mime = "", data, cmp.Or(file.Mime, r.Header.Get("Content-Type"))
	return file, nil
}

var _ core.FileSource = (*Client)(nil)
