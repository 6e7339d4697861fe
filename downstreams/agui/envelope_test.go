package agui

import (
	"net/url"
	"testing"
)

func FuzzTheSingleEndpointFindsAnyThread(f *testing.F) {
	for _, seed := range []string{"t", "a/b?c", "%zz", "{thread}", "/threads/x/messages?limit=%"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		sent, call := envelope{Method: "resource/request"}, new(runtimeCall)
		sent.Params.HTTPMethod, sent.Params.Path = "POST", text
		if op, err := sent.resolve(call); err == nil && op.streams {
			t.Errorf("the path %q reaches %s", text, op.name)
		}
		sent.Params.Path = "/threads/" + url.PathEscape(text) + "/archive"
		if op, err := sent.resolve(call); err != nil || op.path != "/threads/{thread}/archive" || call.thread != text {
			t.Errorf("%q gave %q and the thread %q (%v)", sent.Params.Path, op.path, call.thread, err)
		}
	})
}
