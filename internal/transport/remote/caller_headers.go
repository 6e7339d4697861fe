package remote

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/dragoman/dragoman/core"
)

// nameCaller sets the headers that say who is calling. Nothing else may, so a request for nobody goes without them.
func (c *Client) nameCaller(header http.Header, caller *core.Caller) {
	for name, template := range c.callerHeaders {
		if header.Del(name); caller == nil || caller.Principal == (core.Principal{}) {
			continue
		}
		header.Set(name, strings.NewReplacer(
			"{tenant}", escapeName(caller.Principal.Tenant), "{user}", escapeName(caller.Principal.User), "{roles}", escapeNames(caller.Roles),
		).Replace(template))
	}
}

// escapeName percent-encodes all that could end a value in a header or be taken for a separator.
func escapeName(name string) string {
	var out strings.Builder
	for _, b := range []byte(name) {
		if 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || strings.IndexByte("-._~@", b) >= 0 {
			out.WriteByte(b)
		} else {
			fmt.Fprintf(&out, "%%%02X", b)
		}
	}
	return out.String()
}

func escapeNames(names []string) string {
	escaped := make([]string, len(names))
	for i, name := range names {
		escaped[i] = escapeName(name)
	}
	return strings.Join(escaped, ",")
}
