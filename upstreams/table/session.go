package table

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/bytedance/sonic"
	"github.com/google/uuid"

	"github.com/dragoman/dragoman/mapping"
)

// session is what outlives a turn. The core stores it as the agent's id of the
// conversation: the bare ID if that is all, and otherwise as JSON.
type session struct {
	ID     string `json:"id"`
	Opened bool   `json:"opened,omitempty"`
	// Model is the one that the session was opened with, if that mattered.
	Model  string                     `json:"model,omitempty"`
	Kept   map[string]json.RawMessage `json:"kept,omitempty"`
	Parked *parked                    `json:"parked,omitempty"`

	// isNew is true if it was opened for this turn.
	isNew bool
}

// loadSession reads what an earlier turn stored, which may be nothing, and puts its values in kept.
func loadSession(stored, model string, kept *mapping.Kept) session {
	var s session
	if !strings.HasPrefix(stored, "{") || sonic.UnmarshalString(stored, &s) != nil {
		s = session{ID: stored}
	}
	if s.Opened && s.Model != model {
		s = session{}
	}
	s.ID, s.Model = cmp.Or(s.ID, uuid.NewString()), model
	for name, value := range s.Kept {
		kept.Restore(name, value)
	}
	return s
}

// stored encodes the session with the present values of the lasting names.
func (s session) stored(kept *mapping.Kept, lasting []string, waiting *parked) string {
	s.Kept, s.Parked = keptValues(kept), waiting
	maps.DeleteFunc(s.Kept, func(name string, _ json.RawMessage) bool { return !slices.Contains(lasting, name) })
	if !s.Opened && len(s.Kept) == 0 && waiting == nil {
		return s.ID
	}
	text, _ := sonic.ConfigStd.MarshalToString(s) // kept values are checked JSON
	return text
}

func keptValues(kept *mapping.Kept) (values map[string]json.RawMessage) {
	_ = sonic.Unmarshal(kept.AppendJSON(nil), &values) // it is checked JSON
	return values
}
