package hermes

import (
	"net/http"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

// Clients match some of these texts, so they are a Hermes server's own.
const (
	noSession   = "Session not found"
	noStream    = "stream not found"
	noIdentity  = "Authentication required"
	badPassword = "Invalid password"
)

type errorReply struct {
	Error  string `json:"error"`
	Code   string `json:"code,omitempty"`
	Active string `json:"active_stream_id,omitempty"`
	Status string `json:"status,omitempty"`
}

func refuse(c *downstreams.Call, refusal *downstreams.Refusal) error {
	reply := errorReply{Error: refusal.Message, Active: refusal.ActiveRun, Status: refusal.Draining()}
	switch {
	case core.CodeOf(refusal) == core.CodeNotFound:
		reply.Error = noSession // the routes that take a stream id answer for it themselves
	case core.CodeOf(refusal) == core.CodeStale:
		reply.Code = "stale_regeneration_revision"
	case refusal.Status == http.StatusUnauthorized && c.Path() == loginPath:
		reply.Error = badPassword
	case refusal.Status == http.StatusUnauthorized:
		reply.Error = noIdentity
	}
	return c.JSON(reply)
}

func noSuchRoute(*downstreams.Call) error {
	return downstreams.Refuse(http.StatusNotFound, "not found")
}

func missing(field string) error { return downstreams.Invalid("Missing required field(s): %s", field) }
