package remote

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
)

func TestARefusalShowsUsersOnlyTheAgentsOwnMessage(t *testing.T) {
	request := &outgoing{url: &url.URL{}, header: http.Header{}}
	for body, want := range map[string]core.Failure{
		`{"error":{"message":"Used up.","code":"quota"}}`: {Status: 429, Code: "quota", Message: "the agent answered 429 Too Many Requests: Used up."},
		`{"error":{"message":"Busy.","type":"full"}}`:     {Status: 529, Code: "full", Kind: core.FailureOutage, Message: "the agent answered 529: Busy."},
		`{"detail":[{"msg":"Too long."}]}`:                {Status: 400, Kind: core.FailureRefused, Message: "the agent answered 400 Bad Request: Too long."},
		`{"error":"Key sk-...abcd is wrong"}`:             {Status: 401, Message: "the agent answered 401 Unauthorized"},
		`{"detail":"KeyError: 'x'","code":"no word"}`:     {Status: 500, Kind: core.FailureOutage, Message: "the agent answered 500 Internal Server Error"},
		`the vault said no`:                               {Status: 404, Message: "the agent answered 404 Not Found"},
	} {
		got, _ := errors.AsType[*core.Failure](fmt.Errorf("POST /run: %w", request.statusError(want.Status, nil, []byte(body))))
		if got == nil || *got != want {
			t.Errorf("%s gave %#v, want %#v", body, got, want)
		}
	}
}

func TestTheWaitThatARefusalNames(t *testing.T) {
	for want, header := range map[time.Duration]http.Header{
		600 * time.Millisecond:  {"Retry-After-Ms": {"600"}, "Retry-After": {"1"}},
		1500 * time.Millisecond: {"Retry-After-Ms": {"NaN"}, "Retry-After": {"1.5"}},
		1:                       {"Retry-After": {"0"}},
		0:                       {"Retry-After": {"-3"}},
	} {
		if got := retryAfter(header); got != want {
			t.Errorf("%v gave %v, want %v", header, got, want)
		}
	}
}
