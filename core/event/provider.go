package event

import "encoding/json"

// ProviderState is something that an agent issued with a message and needs back
// with it, such as a signature. It is for that upstream alone: neither another
// upstream nor a client's history may be given it.
type ProviderState struct {
	// Upstream is the name of the upstream that issued it.
	Upstream string `json:"upstream"`
	// Call is the id of the call that it belongs to, if it belongs to one.
	Call string `json:"call,omitempty"`
	// Data is in a form of the upstream's own choosing.
	Data json.RawMessage `json:"data,omitempty"`
	// Verbatim says that the agent's own record goes back in place of the
	// message. One record may span several messages: the first then has the Data.
	Verbatim bool `json:"verbatim,omitempty"`
}

const providerStateName = "dragoman.provider_state"

// Event returns the [Bookkeeping] event that files the state with the run's
// current message or, if it is verbatim, with all that have no such record yet.
// Data must be checked JSON.
func (s ProviderState) Event() *Event {
	return New(Bookkeeping).SetString(FieldName, providerStateName).Set(FieldValue, s.Data).
		SetString(FieldOrigin, s.Upstream).SetString(FieldTool, s.Call).SetBool(FieldVerbatim, s.Verbatim)
}

// ProviderState reads what [ProviderState.Event] made. Its Data is borrowed from the event.
func (e *Event) ProviderState() (state ProviderState, ok bool) {
	if e.Kind != Bookkeeping || !e.Is(FieldName, providerStateName) {
		return state, false
	}
	return ProviderState{e.Text(FieldOrigin), e.Text(FieldTool), e.Get(FieldValue), e.Bool(FieldVerbatim)}, true
}

// StateFor returns the part of the message's provider state that an upstream issued.
func (m *Message) StateFor(upstream string) (own []ProviderState) {
	for _, state := range m.Provider {
		if state.Upstream == upstream {
			own = append(own, state)
		}
	}
	return own
}
