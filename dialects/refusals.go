package dialects

import (
	"strings"

	"github.com/dragoman/dragoman/internal/admission"
)

type (
	kdcubeRefusal struct {
		Detail string `json:"detail"`
	}
	hermesRefusal struct {
		Error string `json:"error"`
	}
)

// RefusalBody is the body of a refusal that no route has rendered, such as an
// oversized request or an unknown path, in the dialect that the path belongs to.
// It is nil where clients read the usual {"error":{"code","message"}}.
func RefusalBody(path string, refusal *admission.Refusal) any {
	switch {
	case under(path, "/sse", "/socket.io", "/profile", "/api/cb", "/api/integrations"):
		return kdcubeRefusal{refusal.Message}
	case under(path, "/api", "/health"):
		return hermesRefusal{refusal.Message}
	}
	return nil
}

func under(path string, folders ...string) bool {
	for _, folder := range folders {
		if strings.HasPrefix(path+"/", folder+"/") {
			return true
		}
	}
	return false
}
