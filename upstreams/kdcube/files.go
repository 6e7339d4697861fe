package kdcube

import (
	"context"
	"net/url"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/upstreams"
)

const resources = "/api/cb/resources/"

// ReadFile implements [core.FileSource]. It asks the server where the file of a resource name is.
func (u *upstream) ReadFile(ctx context.Context, caller *core.Caller, file event.File, limit int) (event.File, error) {
	var question struct {
		Name string `json:"rn"`
	}
	if question.Name = translators.Text(translators.Get(file.Item, "rn")); question.Name == "" {
		return u.Client.ReadFile(ctx, caller, file, limit)
	}
	var reply struct {
		Metadata struct {
			URL string `json:"download_url"`
		} `json:"metadata"`
	}
	if err := u.Client.Call(ctx, upstreams.Request{Path: resources + "by-rn", JSON: question, Caller: caller}, &reply); err != nil {
		return file, err
	}
	// The credential goes only to the routes of resources, under the configured URL.
	link, err := url.Parse(reply.Metadata.URL)
	if err != nil || link.Host != "" || !strings.HasPrefix(link.EscapedPath(), resources) {
		file.URL = reply.Metadata.URL
		return u.Client.ReadFile(ctx, caller, file, limit)
	}
	response, err := u.Client.Open(ctx, upstreams.Request{Path: link.EscapedPath(), Query: link.Query(), Caller: caller})
	if err != nil {
		return file, err
	}
	return response.File(ctx, file, limit)
}

var _ core.FileSource = (*upstream)(nil)
